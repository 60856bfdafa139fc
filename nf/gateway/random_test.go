package gateway

import (
	"math/rand/v2"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
)

// Whatever an MME sends, in whatever order, nothing is left at the end.
func TestRandomSignalling(t *testing.T) {
	c := testConfig()
	c.IPv4Pool, c.APNs[0].Bearers = prefix("10.45.0.0/29"), []Rule{voice(1), voice(3)}
	l := newLab(t, c)
	random := rand.New(rand.NewPCG(1, 2))
	ebi := func() eps.EBI { return eps.EBI(5 + random.IntN(4)) }
	var devices [4]pdn
	for n := range devices {
		devices[n] = l.create(request(n, eps.IPv4))
	}
	for range 2000 {
		n := random.IntN(len(devices))
		teid, bearers := devices[n].Sender.TEID, []gtp.Bearer{{EBI: ebi(), Cause: gtp.RequestAccepted, ENB: tunnel(eps.TEID(random.IntN(9)))}}
		switch random.IntN(6) {
		case 0, 1:
			m := request(n, eps.PDNType(1+2*random.IntN(2)))
			m.Bearers[0].EBI = ebi()
			if random.IntN(4) == 0 {
				m.Address.IPv4 = devices[random.IntN(len(devices))].Address.IPv4
			}
			if r := call[*gtp.CreateSessionResponse](l, teid*eps.TEID(random.IntN(2)), m); r.Cause.Accepted() {
				devices[n].CreateSessionResponse = r
			}
		case 2:
			call[gtp.Message](l, teid, &gtp.ModifyBearerRequest{Bearers: bearers})
		case 3:
			call[gtp.Message](l, teid, &gtp.DeleteSessionRequest{LinkedEBI: ebi()})
		case 4:
			call[gtp.Message](l, teid, &gtp.ReleaseAccessBearersRequest{})
		case 5:
			devices[n].down(uint16(random.IntN(6)), "x")
		}
		for len(l.requests) > 0 {
			if in := <-l.requests; in.Type == gtp.TypeCreateBearerRequest {
				bearers[0].EBI = ebi()
				check.NoError(t, in.Reply(teid, &gtp.CreateBearerResponse{Cause: gtp.RequestAccepted, Bearers: bearers}))
			} else {
				in.Refuse(teid, gtp.Cause(16+74*random.IntN(2)))
			}
		}
	}
	for _, p := range devices {
		call[gtp.Message](l, p.Sender.TEID, &gtp.DeleteSessionRequest{})
	}
	l.holds(0, 0, 0, 0)
}
