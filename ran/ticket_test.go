package ran_test

import (
	"crypto/rand"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/group/tier2"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
)

// The gateway's round travels in its own Generic NAS Transport.
func TestMemberAttachesWithTheTicketOfARound(t *testing.T) {
	t.Parallel()
	r := newRig(t, lab.Config{MME: func(cfg *mme.Config) {
		cfg.Groups.Gateways = []mme.GatewayConfig{{IMSI: firstIMSI.Add(1), AnyGroup: true}}
	}})
	e, scheme, down := r.dial(r.ENB(1)), schemes.All().ByName("hgmaka"), make(chan []byte, 1024)
	modem := e.Add(ran.DeviceConfig{Card: card(1), OnEvent: func(e ran.Event) {
		if e.Kind == ran.Transported {
			down <- e.Data
		}
	}})
	r.do(modem, ran.Attach{})
	g, err := r.DB.Group(r.ctx, "g")
	check.NoError(r.t, err)
	settings := tier2.DefaultConfig()
	settings.Expected = 1
	gateway, err := tier2.New(time.Now(), settings, scheme, g.ID, group.LTE(lab.DefaultTAI.PLMN), rand.Reader)
	check.NoError(r.t, err)

	cfg := member(scheme)
	session := cfg.Member.Join(time.Now(), device.SessionConfig{})
	// Both ends say why they ignore a duplicate, which is no fault.
	check.NoError(r.t, lab.Until(r.ctx, func() bool {
		now := time.Now()
		for _, datagram := range session.Tick(now) {
			_ = gateway.FromMember(now, netip.MustParseAddrPort("127.0.0.1:1"), datagram)
		}
		for range len(down) {
			_ = gateway.FromNetwork(now, <-down)
		}
		out := gateway.Tick(now)
		for _, envelope := range out.ToNetwork {
			r.do(modem, ran.Transport{Envelope: envelope})
		}
		for _, datagram := range out.ToMembers {
			_ = session.Receive(now, datagram.Data)
		}
		return session.Status() != device.Joining
	}))

	d := e.Add(cfg)
	if method := r.do(d, ran.Attach{}).Method; method != ran.ByTicket {
		t.Errorf("the session is %v, and the key came by %s", session.Status(), method)
	}
	r.do(d, r.ping())
}
