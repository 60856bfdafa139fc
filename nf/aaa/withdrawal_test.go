package aaa_test

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/diameter/swx"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/hss"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran/wifi"
	"github.com/covey-epc/covey/trace"
)

func TestEverySessionEnds(t *testing.T) {
	for name, c := range map[string]struct {
		tune func(*aaa.Config)
		want rfc2865.SessionTimeout
	}{
		"by default": {func(*aaa.Config) {}, 3600},
		"with zero":  {func(c *aaa.Config) { c.SessionTimeout = 0 }, 3600},
		"as set":     {func(c *aaa.Config) { c.SessionTimeout = time.Minute }, 60},
	} {
		r := start(t, c.tune)
		var got []rfc2865.SessionTimeout
		r.mu.Lock()
		r.tap = func(p trace.Packet) {
			reply, err := radius.Parse(p.Data, nil)
			if p.Link == trace.RADIUS && err == nil && reply.Code == radius.CodeAccessAccept &&
				rfc2865.TerminationAction_Get(reply) == rfc2865.TerminationAction_Value_RADIUSRequest {
				got = append(got, rfc2865.SessionTimeout_Get(reply))
			}
		}
		r.mu.Unlock()
		sim := card(0, 0)
		for method, cfg := range map[eap.Type]wifi.StationConfig{eap.AKA: stock(eap.AKA), eap.AKAPrime: stock(eap.AKAPrime), groupType: member(sim)} {
			s := wifi.NewStation(sim, cfg)
			r.logIn(s, method)
			r.logIn(s, method)
		}
		check.NoError(t, r.server.Close())
		if !slices.Equal(got, slices.Repeat([]rfc2865.SessionTimeout{c.want}, 6)) {
			t.Errorf("%s: the six sessions last %v", name, got)
		}
	}
}

func newK(s *store.Subscriber) { s.Credentials.K[0]++ }

func TestReplacedCardCannotReauthenticateFast(t *testing.T) {
	for name, method := range ordinary {
		r, c := start(t), card(0, 0)
		s := wifi.NewStation(c, stock(method))
		r.logIn(s, method)
		r.logIn(s, method)
		r.reported("fast reauthentication", trace.Success)
		r.change(0, newK)
		r.refused(s)
		r.reported(name, "refused by station")

		c.Credentials.K[0]++ // the new card, in the same station
		r.logIn(s, method)
		r.logIn(s, method)
		r.reported("fast reauthentication", trace.Success)
	}
}

// whileHSSIsStopped calls f, and then starts an HSS at the same address.
func (r *rig) whileHSSIsStopped(f func()) {
	check.NoError(r.t, r.home.server.Close())
	dt.Until(r.t, "the HSS is down", func() bool { return r.server.Stats().HSS.Up() == 0 })
	f()
	server, err := hss.Start(r.hssConfig, r.db, trace.Hooks{})
	check.NoError(r.t, err)
	r.t.Cleanup(func() { _ = server.Close() })
	dt.Until(r.t, "the HSS is up", func() bool { return r.server.Stats().HSS.Up() == 1 })
}

func TestWithdrawalWhileTheHSSIsStoppedHolds(t *testing.T) {
	r := start(t)
	var stations []*wifi.Station
	for i := range 8 { // a stock station and a member for each change, and for none
		c, cfg, method := card(i, 0), stock(eap.AKAPrime), eap.AKAPrime
		if i%2 == 1 {
			cfg, method = member(c), groupType
		}
		stations = append(stations, wifi.NewStation(c, cfg))
		if method == groupType {
			check.NoError(t, stations[i].Enrol(r.ap.Link(t.Context())))
		} else {
			r.logIn(stations[i], method)
		}
	}
	for i := 1; i < len(stations); i += 2 {
		r.logIn(stations[i], groupType)
	}
	r.whileHSSIsStopped(func() {
		for i := range 2 {
			r.change(i, newK)
			r.change(2+i, func(s *store.Subscriber) { s.Subscription.Barred = true })
			check.NoError(t, r.db.Delete(t.Context(), storetest.IMSIs(4+i)))
		}
	})
	for _, s := range stations[:6] {
		r.refused(s)
	}
	r.logIn(stations[6], eap.AKAPrime)
	r.reported("fast reauthentication", trace.Success)
	dt.Until(t, "the other member is in, once the HSS's reset is past", func() bool {
		_, err := r.ap.LogIn(t.Context(), stations[7])
		return err == nil
	})
}

// stubHSS starts an AAA server before an HSS that is a function.
func stubHSS(t *testing.T, handle func(*diameter.Request)) *rig {
	node, err := diameter.Start(dt.Config("hss.localdomain", diameter.PeerConfig{Identity: "aaa.localdomain"}),
		diameter.Service{Applications: []diameter.Application{diameter.SWx}, Handle: handle}, trace.Hooks{})
	check.NoError(t, err)
	t.Cleanup(func() { _ = node.Close() })
	return serveFor(t, node.Addrs()[0])
}

func TestNoFastReauthenticationBeforeAStockHSS(t *testing.T) {
	c := card(0, 0)
	var seq atomic.Uint64
	r := stubHSS(t, func(r *diameter.Request) {
		vector := c.Credentials.Quintet(aka.RAND{}, aka.NewSQN(seq.Add(1), 0), 0)
		r.Answer(diameter.Success, &swx.MAA{Scheme: swx.EAPAKA, Vectors: []aka.Quintet{vector}})
	})
	s := wifi.NewStation(card(0, 0), stock(eap.AKA))
	for range 2 {
		r.logIn(s, eap.AKA)
		r.reported("eap-aka", trace.Success)
	}
	if n := r.server.Stats().Contexts; n != 0 {
		t.Errorf("%d sets of keys are kept", n)
	}
}

// A station may give up for good on the codes that say it is denied or has no subscription.
func TestPassingFailureOfTheHSSIsAGeneralFailure(t *testing.T) {
	r := stubHSS(t, func(r *diameter.Request) { r.Refuse(diameter.TooBusy) })
	_, err := r.ap.LogIn(t.Context(), wifi.NewStation(card(0, 0), stock(eap.AKAPrime)))
	if !errors.Is(err, eap.ErrNotified) || !strings.Contains(err.Error(), "code 16384") {
		t.Errorf("got %v", err)
	}
}
