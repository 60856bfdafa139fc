package gateway

import (
	"encoding/hex"
	"errors"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
)

func voice(port uint16) Rule {
	return Rule{QCI: 1, Filters: []Filter{{Remote: prefix("192.0.2.0/24"), Protocol: 17, RemotePorts: Ports{port, port + 1}}}}
}

// grant accepts a new bearer, with the eNB's TEID ten times its EBI.
func (p pdn) grant(ebi eps.EBI) *gtp.CreateBearerRequest {
	p.Helper()
	in, m := expect[*gtp.CreateBearerRequest](p.lab)
	check.NoError(p, in.Reply(p.Sender.TEID, &gtp.CreateBearerResponse{Cause: gtp.RequestAccepted,
		Bearers: []gtp.Bearer{{EBI: ebi, Cause: gtp.RequestAccepted, ENB: tunnel(10 * eps.TEID(ebi)), SGW: m.Bearers[0].SGW}}}))
	p.settle()
	return m
}

func (p pdn) updated() *gtp.UpdateBearerRequest {
	p.Helper()
	in, m := expect[*gtp.UpdateBearerRequest](p.lab)
	check.NoError(p, in.Reply(p.Sender.TEID, &gtp.UpdateBearerResponse{Cause: gtp.RequestAccepted, Bearers: []gtp.Bearer{{EBI: m.Bearers[0].EBI, Cause: gtp.RequestAccepted}}}))
	p.settle()
	return m
}

func (p pdn) deleted() *gtp.DeleteBearerRequest {
	p.Helper()
	in, m := expect[*gtp.DeleteBearerRequest](p.lab)
	check.NoError(p, in.Reply(p.Sender.TEID, &gtp.DeleteBearerResponse{Cause: gtp.RequestAccepted}))
	p.settle()
	return m
}

// routes checks which tunnel takes a packet from a remote port.
func (p pdn) routes(port uint16, enb eps.TEID) {
	p.Helper()
	p.down(port, "x")
	p.receiveText(enb, "x")
}

func TestBearersFromRulesAndCallers(t *testing.T) {
	c := testConfig()
	c.APNs[0].Bearers = []Rule{voice(5000)}
	l := newLab(t, c)
	p := l.attach(0, eps.IPv4)
	b := p.grant(6).Bearers[0]
	check.Equal(t, hex.EncodeToString(b.TFT), "21"+"300010"+"10c0000200ffffff00"+"3011"+"5113881389")
	check.Equal(t, b.QoS, eps.QoS{QCI: 1, ARP: eps.ARP{Priority: 8}})
	p.routes(5001, 60)
	p.routes(5002, 100)

	results := make(chan error)
	create := func() {
		ebi, err := l.CreateBearer(t.Context(), someone, "Internet", voice(5001))
		if err == nil && ebi != 7 {
			err = errors.New("not the EBI that the MME gave")
		}
		results <- err
	}
	go create()
	in, _ := expect[*gtp.CreateBearerRequest](l)
	in.Refuse(p.Sender.TEID, gtp.UERefuses)
	refused, _ := errors.AsType[*RefusedError](next(t, results))
	check.Equal(t, refused.Cause, gtp.UERefuses)
	l.holds(1, 2, 1, 0)
	go create()
	p.grant(7)
	check.NoError(t, next(t, results))
	p.routes(5001, 60) // the older filter goes first
	p.routes(5002, 70)

	go func() { results <- l.UpdateBearer(t.Context(), someone, 6, voice(6000)) }()
	p.updated()
	check.NoError(t, next(t, results))
	p.routes(5001, 70)
	p.routes(6000, 60)

	check.NoError(t, l.mme.Request(l.control, p.Sender.TEID, &gtp.DeleteBearerCommand{Bearers: []gtp.Bearer{{EBI: 7}}}, nil))
	check.Equal(t, p.deleted().EBIs[0], 7)
	p.routes(5001, 100)
	check.Equal(t, call[*gtp.DeleteBearerFailureIndication](l, p.Sender.TEID, &gtp.DeleteBearerCommand{Bearers: []gtp.Bearer{{EBI: 5}}}).Cause, gtp.ContextNotFound)

	go func() { results <- l.DeleteBearer(t.Context(), someone, 5) }()
	check.Equal(t, p.deleted().LinkedEBI, 5)
	check.NoError(t, next(t, results))
	l.holds(0, 0, 0, 0)
	check.Equal(t, errors.Is(l.DeleteBearer(t.Context(), someone, 5), ErrNotFound), true)
}

func TestBearersThatADeviceAsksFor(t *testing.T) {
	c := testConfig()
	c.APNs[0].Bearers = []Rule{{QCI: 2, Filters: []Filter{{RemotePorts: Ports{7, 8}}}, OnRequest: true}}
	l := newLab(t, c)
	p := l.attach(0, eps.IPv4)
	command := func(ebi eps.EBI, qci eps.QCI, tad string) *gtp.BearerResourceCommand {
		b := check.Hex(tad)
		return &gtp.BearerResourceCommand{LinkedEBI: 5, PTI: 9, EBI: ebi, QoS: eps.QoS{QCI: qci}, TAD: b}
	}
	send := func(m gtp.Message) { check.NoError(t, l.mme.Request(l.control, p.Sender.TEID, m, nil)) }

	send(command(0, 2, "21300503500007"))
	check.Equal(t, p.grant(6).PTI, 9)
	send(command(6, 0, "61300503500008"))
	check.Equal(t, hex.EncodeToString(p.updated().Bearers[0].TFT), "61310603500008") // a new identity and precedence
	send(command(6, 0, "a100"))
	p.updated()
	p.routes(7, 100)
	p.routes(8, 60)
	for tad, cause := range map[string]gtp.Cause{"a100": gtp.SemanticErrorInTAD, "6130050399": gtp.SyntacticErrorInTAD} {
		got := call[*gtp.BearerResourceFailureIndication](l, p.Sender.TEID, command(6, 0, tad))
		check.Equal(t, *got, gtp.BearerResourceFailureIndication{Cause: cause, LinkedEBI: 5, PTI: 9})
	}
	send(command(6, 0, "a101")) // the last filter
	check.Equal(t, p.deleted().PTI, 9)
	l.holds(1, 1, 1, 0)
}
