package aaa_test

import (
	"bytes"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/egaka"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran/wifi"
	"github.com/covey-epc/covey/trace"
)

var ordinary = map[string]eap.Type{"eap-aka": eap.AKA, "eap-aka-prime": eap.AKAPrime}

func only(methods ...aaa.Method) func(*aaa.Config) {
	return func(c *aaa.Config) { c.Methods = methods }
}

func (r *rig) refused(s *wifi.Station) {
	r.t.Helper()
	if login, err := r.ap.LogIn(r.t.Context(), s); !errors.Is(err, wifi.ErrRefused) {
		r.t.Fatalf("the log-in ended with %v and error %v, want a refusal", login.Method, err)
	}
}

func (r *rig) change(i int, f func(*store.Subscriber)) {
	check.NoError(r.t, r.db.Update(r.t.Context(), storetest.IMSIs(i), func(s *store.Subscriber) error {
		f(s)
		return nil
	}))
}

func TestFullThenFastThenByPseudonym(t *testing.T) {
	for name, method := range ordinary {
		t.Run(name, func(t *testing.T) {
			r := start(t, only(aaa.Method(name)), func(c *aaa.Config) { c.Reauthentication.Count = 2 })
			s := wifi.NewStation(card(3, 0), stock(method))
			r.costs(6, 2, func() { r.logIn(s, method) })
			if o := r.reported(name, trace.Success); o.IMSI != storetest.IMSI(3) {
				t.Errorf("the outcome names %v", o.IMSI)
			}
			r.forbid(storetest.IMSI(3))
			for range 2 {
				r.costs(4, 2, func() { r.logIn(s, method) })
				r.reported("fast reauthentication", trace.Success)
			}
			r.costs(4, 2, func() { r.logIn(s, method) })
		})
	}
}

func TestFastReauthenticationEndsWithTheSubscription(t *testing.T) {
	r := start(t)
	for i, c := range []struct {
		end    func(i int)
		result trace.Result
	}{
		{func(i int) { r.change(i, func(s *store.Subscriber) { s.Subscription.Barred = true }) }, "no non-3GPP subscription"},
		{func(i int) { check.NoError(t, r.db.Delete(t.Context(), storetest.IMSIs(i))) }, "user unknown"},
	} {
		s := wifi.NewStation(card(i, 0), stock(eap.AKAPrime))
		r.logIn(s, eap.AKAPrime)
		r.logIn(s, eap.AKAPrime)
		r.reported("fast reauthentication", trace.Success)
		c.end(i)
		r.refused(s)
		r.reported("eap-aka-prime", c.result)
	}
	if n := r.server.Stats().Contexts; n != 0 {
		t.Errorf("%d sets of keys are kept", n)
	}
}

// forbid fails the test if an IMSI shows on RADIUS from now on.
func (r *rig) forbid(imsi eps.IMSI) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tap = func(p trace.Packet) {
		if p.Link == trace.RADIUS && bytes.Contains(p.Data, imsi.AppendDigits(nil)) {
			r.t.Errorf("the IMSI shows in %x", p.Data)
		}
	}
}

func TestChoiceOfMethod(t *testing.T) {
	r := start(t)
	r.costs(6, 2, func() { r.logIn(wifi.NewStation(card(0, 0), stock(eap.AKA, eap.AKAPrime)), eap.AKAPrime) })
	old := wifi.NewStation(card(1, 0), stock(eap.AKA))
	r.costs(8, 2, func() { r.logIn(old, eap.AKA) })
	r.costs(4, 2, func() { r.logIn(old, eap.AKA) })

	strict := r.serveAgain(only(aaa.AKAPrime))
	strict.refused(wifi.NewStation(card(2, 0), stock(eap.AKA)))
	strict.reported("eap-aka-prime", "unsupported", "client loopback", "the station asks for [AKA]")
}

// serveAgain restarts the AAA server.
func (r *rig) serveAgain(tune ...func(*aaa.Config)) *rig {
	check.NoError(r.t, r.server.Close())
	return r.serve(r.t, tune...)
}

func TestPseudonymsOutlastARestartOnlyWithASecret(t *testing.T) {
	keyed := func(c *aaa.Config) { c.PseudonymSecret = "sixteen made-up characters" }
	r, s := start(t, keyed), wifi.NewStation(card(0, 0), stock(eap.AKAPrime))
	r.logIn(s, eap.AKAPrime)
	r = r.serveAgain(keyed)
	r.forbid(storetest.IMSI(0))
	r.costs(6, 2, func() { r.logIn(s, eap.AKAPrime) })
	r = r.serveAgain()
	r.costs(8, 2, func() { r.logIn(s, eap.AKAPrime) })
}

// watchedCard notes the separation bit of each challenge.
type watchedCard struct {
	aka.USIM
	separated []bool
}

func (c *watchedCard) Authenticate(rand aka.RAND, autn aka.AUTN) (aka.Response, error) {
	c.separated = append(c.separated, autn.AMF().Separated())
	return c.USIM.Authenticate(rand, autn)
}

// The stored AMF has the separation bit, which a vector whose CK and IK leave the HSS must lack.
func TestResynchronisationAndSeparation(t *testing.T) {
	for name, method := range ordinary {
		r, c := start(t, only(aaa.Method(name))), &watchedCard{USIM: card(0, farAhead)}
		r.costs(8, 4, func() { r.logIn(wifi.NewStation(c, stock(method)), method) })
		if prime := method == eap.AKAPrime; !slices.Equal(c.separated, []bool{prime, prime}) {
			t.Errorf("%s: the separation bits were %v", name, c.separated)
		}
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	r := start(t)
	wrongKey := card(0, 0)
	wrongKey.Credentials.K[0]++
	r.refused(wifi.NewStation(wrongKey, stock(eap.AKAPrime)))
	r.reported("eap-aka-prime", "refused by station", "client loopback", "other keys")

	faulty := stock(eap.AKAPrime)
	faulty.Faulty = true
	r.refused(wifi.NewStation(card(1, 0), faulty))
	r.reported("eap-aka-prime", "wrong proof", "AT_RES")

	r.refused(wifi.NewStation(card(99, 0), stock(eap.AKAPrime)))
	r.reported("eap-aka-prime", "user unknown")

	r.change(2, func(s *store.Subscriber) { s.Subscription.Barred = true })
	r.refused(wifi.NewStation(card(2, 0), stock(eap.AKAPrime)))
	r.reported("eap-aka-prime", "no non-3GPP subscription")

	check.NoError(t, r.home.server.Close())
	dt.Until(t, "the HSS is down", func() bool { return r.server.Stats().HSS.Up() == 0 })
	r.refused(wifi.NewStation(card(3, 0), stock(eap.AKAPrime)))
	r.reported("eap-aka-prime", "hss unavailable")
	if stats := r.server.Stats(); stats.Logins != 0 || stats.Contexts != 0 {
		t.Errorf("left over: %+v", stats)
	}
}

func TestOneFetchServesAGroup(t *testing.T) {
	const devices, groupSize, faultyEvery = 1000, 100, 100
	r := startHome(t, devices, groupSize).serve(t)
	stations := make([]*wifi.Station, devices)
	each(devices, 64, func(i int) {
		c := card(i, 0)
		cfg := member(c, eap.AKAPrime)
		cfg.Faulty, cfg.AccessPoint = i%faultyEvery == 7, "loopback"
		stations[i] = wifi.NewStation(c, cfg)
		if err := stations[i].Enrol(r.ap.Link(t.Context())); err != nil {
			t.Errorf("device %d: %v", i, err)
		}
	})
	r.swx.Store(0)
	var refused atomic.Int64
	each(devices, 256, func(i int) {
		switch login, err := r.ap.LogIn(t.Context(), stations[i]); {
		case i%faultyEvery == 7 && errors.Is(err, wifi.ErrRefused):
			refused.Add(1)
		case err != nil || login.Method != groupType:
			t.Errorf("device %d: %v, %v", i, login.Method, err)
		}
	})
	// A fetch for each group, and a vector for each fall back, where EAP-AKA takes 2,000.
	if refused.Load() != 10 || r.swx.Load() != 2*10+2*10 {
		t.Errorf("%d were refused, with %d Diameter messages", refused.Load(), r.swx.Load())
	}
}

func TestMemberEnrolsByItself(t *testing.T) {
	r, c := start(t), card(0, farAhead)
	cfg := member(c)
	s := wifi.NewStation(c, cfg)
	r.logIn(s, groupType)
	r.reported("enrolment", trace.Success)
	if _, epoch, ok := cfg.Member.AppKey(); !ok {
		t.Errorf("the member has no group key, in epoch %d", epoch)
	}
	r.forbid(c.IMSI())
	r.costs(4, 0, func() { r.logIn(s, groupType) })

	stranger := card(99, 0)
	r.refused(wifi.NewStation(stranger, member(stranger)))
	r.reported("enrolment", "refused", "the HSS refused")
}

func TestMemberChecksTheAccessPoint(t *testing.T) {
	r, c := start(t), card(0, 0)
	cfg := member(c)
	cfg.AccessPoint = "the warehouse"
	if _, err := r.ap.LogIn(t.Context(), wifi.NewStation(c, cfg)); !errors.Is(err, egaka.ErrAccessPoint) {
		t.Errorf("the log-in ended with %v", err)
	}
}

func TestRevocation(t *testing.T) {
	r := start(t)
	var stations []*wifi.Station
	for i := range 3 {
		c := card(i, 0)
		stations = append(stations, wifi.NewStation(c, member(c, eap.AKAPrime)))
		check.NoError(t, stations[i].Enrol(r.ap.Link(t.Context())))
	}
	r.logIn(stations[0], groupType)
	r.logIn(wifi.NewStation(card(1, 0), stock(eap.AKAPrime)), eap.AKAPrime)

	r.change(0, func(s *store.Subscriber) { s.Group = "" })
	r.change(1, func(s *store.Subscriber) { s.Subscription.Barred = true })
	dt.Until(t, "both are revoked", func() bool { s := r.server.Stats(); return s.Grants == 1 && s.Contexts == 0 })
	r.logIn(stations[0], eap.AKAPrime)
	r.reported("eg-aka", "fell back")
	r.refused(stations[1])
	r.logIn(stations[2], groupType)

	check.NoError(t, r.home.server.Close())
	dt.Until(t, "the grants go with the link", func() bool { return r.server.Stats().Grants == 0 })
}

func TestMemberFallsBackBeforeAStockServer(t *testing.T) {
	r, c := start(t), card(0, 0)
	cfg := member(c, eap.AKAPrime)
	s := wifi.NewStation(c, cfg)
	r.logIn(s, groupType)

	t.Run("which asks for another identity", func(t *testing.T) {
		r = r.serveAgain(only(aaa.AKAPrime))
		r.logIn(s, eap.AKAPrime)
		if !cfg.Member.State().Doubted {
			t.Error("the member will not enrol again")
		}
	})
	t.Run("which rejects the identity", func(t *testing.T) {
		login, err := s.LogIn(time.Now, func(p *eap.Peer) error {
			response, _ := p.Receive(time.Now(), eap.Packet{Code: eap.Request, Type: eap.Identity}.Append(nil))
			if !egaka.Claims(string(response[5:])) {
				return r.ap.Link(t.Context())(p)
			}
			_, err := p.Receive(time.Now(), eap.Packet{Code: eap.Failure}.Append(nil))
			return err
		})
		if err != nil || login.Method != eap.AKAPrime {
			t.Errorf("%v, %v", login.Method, err)
		}
	})
}

func TestNakOfTheGroupMethod(t *testing.T) {
	r, c := start(t), card(0, 0)
	cfg := member(c, eap.AKAPrime)
	r.logIn(wifi.NewStation(c, cfg), groupType)
	cfg.CodePoints.Enterprise, cfg.CodePoints.EAPType = 1, 1
	r.costs(8, 2, func() { r.logIn(wifi.NewStation(c, cfg), eap.AKAPrime) })
}
