package ran_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/group/hgmaka"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
)

func TestAKeyThatIsDueComesFromTheGrant(t *testing.T) {
	inEachScheme(t, group.Schemes{dgbaka.New(), shamir.New()}, func(a *air, cfg device.Config) {
		_, d := a.enrolled(0, cfg)
		stock := a.enb.Add(ran.DeviceConfig{Card: card(1)})
		a.do(stock, ran.Attach{}, ran.Release{})
		for i, c := range []struct {
			actions []ran.Action
			s6a     int
		}{
			{[]ran.Action{ran.Service{}, a.ping(), ran.Release{}}, 2}, // the page
			{[]ran.Action{ran.Service{}, a.ping(), ran.Release{}}, 0},
			{[]ran.Action{ran.Update{}}, 0},
			{[]ran.Action{ran.Update{Active: true}, a.ping(), ran.Release{}}, 0},
			{[]ran.Action{ran.Attach{}, a.ping(), ran.Release{}}, 2}, // Update Location
			{[]ran.Action{ran.Service{}, a.ping(), ran.Release{}}, 0},
		} {
			time.Sleep(keyLifetime)
			spent, usual := a.cost(d, c.actions...), a.cost(stock, c.actions...)
			fresh := a.cost(d, c.actions...)
			if spent.s1 != usual.s1 || spent.s1 != fresh.s1+4 || spent.s6a != c.s6a || spent.vectors+spent.identified > 0 {
				a.t.Errorf("step %d cost %+v, against %+v for a stock device and %+v with a fresh key", i, spent, usual, fresh)
			}
		}
	})
}

func TestTheKeyOfARoundIsReplacedAsItsSchemeHasIt(t *testing.T) {
	for scheme, want := range map[string]struct {
		group.Scheme
		cost
	}{"shamir": {shamir.New(), cost{s1: 7}}, "hgmaka": {hgmaka.New(), cost{s1: 7, s6a: 2, vectors: 1}}} {
		t.Run(scheme, func(t *testing.T) {
			onAir(t, func(a *air) {
				d := a.adopted(want.Scheme, ran.DeviceConfig{})
				time.Sleep(keyLifetime)
				check.Is(t, "the cost", a.cost(d, ran.Service{}), want.cost)
				a.do(d, a.ping())
			})
		})
	}
}

func TestAMemberThatCannotRefreshFallsBackOnceWithoutItsIMSI(t *testing.T) {
	onAir(t, func(a *air) {
		config, d := a.enrolled(0, byGrant)
		// Like the last release, this software gives the challenge to the card.
		alter(config, device.Config{Scheme: hgmaka.New()}, func(*device.State) {})
		for _, want := range []cost{{s1: 9, s6a: 4, vectors: 1, grants: 1}, {s1: 7, s6a: 2, vectors: 1}} {
			time.Sleep(keyLifetime)
			check.Is(t, "the cost", a.cost(d, ran.Service{}), want)
			a.do(d, a.ping(), ran.Release{})
		}
	})
}

func TestAWrongAnswerToARefreshGivesNoKey(t *testing.T) {
	onAir(t, func(a *air) {
		var wrong bool
		_, d := a.enrolled(0, byGrant, filtered(on(func(m *nas.AuthenticationResponse) bool {
			if wrong {
				res := m.RES.Bytes()
				res[0] ^= 1
				m.RES = check.Must(aka.NewRES(res))
			}
			return true
		})))
		wrong = true
		time.Sleep(keyLifetime)
		if _, err := d.Do(a.ctx, ran.Service{}); !errors.Is(err, ran.ErrAuthentication) {
			t.Errorf("the service request ended with %v", err)
		}
	})
}

func TestAnothersEntryGivesNoKey(t *testing.T) {
	onAir(t, func(a *air) {
		other, _ := a.enrolled(1, byGrant)
		config, d := a.enrolled(0, byGrant)
		alter(config, byGrant, func(s *device.State) { s.KD = other.Member.State().KD })
		a.do(d, ran.Transport{Envelope: config.Member.RequestPath(group.LTE(lab.DefaultTAI.PLMN))})
		a.cost(d, ran.Release{})
		time.Sleep(keyLifetime)
		check.Is(t, "vectors", a.cost(d, ran.Service{}).vectors, 1)
		check.Is(t, "registered", a.MME.Stats().Registered, 2)
	})
}

func TestAReplacedCardGetsNoKeyFromTheOldGrant(t *testing.T) {
	onAir(t, func(a *air) {
		_, d := a.enrolled(0, byGrant, func(c *ran.DeviceConfig) { c.NoRetry = true })
		time.Sleep(keyLifetime)
		a.do(d, ran.Service{}, ran.Release{}) // the MME now has its grant
		check.NoError(t, a.DB.Update(a.ctx, []eps.IMSI{firstIMSI}, func(s *store.Subscriber) error {
			s.Credentials.K[0] ^= 1
			return nil
		}))
		time.Sleep(keyLifetime)
		for _, action := range []ran.Action{ran.Service{}, ran.Attach{}} {
			if _, err := d.Do(a.ctx, action); err == nil {
				t.Errorf("%T succeeded", action)
			}
		}
	})
}

func TestAKeyIsRefreshedWhileTheHSSIsSilent(t *testing.T) {
	onAir(t, func(a *air) {
		_, d := a.enrolled(0, byGrant)
		time.Sleep(keyLifetime)
		a.silenceHSS(true)
		// With no grant at hand, the old key serves, within the device's T3417.
		check.Is(t, "messages on S1 with no grant", a.measure(func() { a.do(d, ran.Service{}) }).s1, 3)
		a.silenceHSS(false)
		a.do(d, ran.Release{})
		time.Sleep(10 * time.Second)
		check.Is(t, "vectors once it answers", a.cost(d, ran.Service{}).vectors, 0)
		a.do(d, ran.Release{})

		time.Sleep(keyLifetime)
		a.silenceHSS(true)
		check.Is(t, "the cost with a grant", a.cost(d, ran.Service{}), cost{s1: 7})
		a.silenceHSS(false)
	})
}

func TestARestartedMMERefreshesFromTheGrant(t *testing.T) {
	t.Parallel()
	r := newRig(t, lab.Config{MME: func(cfg *mme.Config) { cfg.Security.KeyLifetime = time.Nanosecond }})
	var answers []int
	config, cell := member(dgbaka.New()), r.ENB(1)
	config.Filter = on(func(m *nas.AuthenticationResponse) bool {
		answers = append(answers, len(m.RES.Bytes()))
		return true
	})
	up := make(chan struct{}, 64)
	cell.Redial, cell.OnLink = 10*time.Millisecond, func(_ int, err error) {
		if err == nil {
			up <- struct{}{}
		}
	}
	d := r.dial(cell).Add(config)
	r.do(d, ran.Attach{})
	r.wait(d, ran.Enrolled, nil)
	r.do(d, ran.Release{})
	for range len(up) {
		<-up
	}
	check.NoError(t, r.RestartMME(r.ctx))
	<-up
	r.do(d, ran.Service{}, r.ping())
	if !slices.Equal(answers, []int{8, 16}) {
		t.Errorf("its RES had %v bytes, want the card's 8 and then the grant's 16", answers)
	}
}
