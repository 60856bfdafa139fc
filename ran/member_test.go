package ran_test

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
)

var byGrant = device.Config{Scheme: dgbaka.New()}

func member(scheme group.Scheme) ran.DeviceConfig {
	c := card(0)
	return ran.DeviceConfig{Card: c, Member: device.New(c, device.State{}, device.Config{Scheme: scheme})}
}

func inEachScheme(t *testing.T, set group.Schemes, test func(*air, device.Config)) {
	for _, scheme := range set {
		t.Run(scheme.Traits().Name, func(t *testing.T) {
			onAir(t, func(a *air) { test(a, device.Config{Scheme: scheme}) })
		})
	}
}

func filtered(f func(nas.Direction, nas.Message) bool) func(*ran.DeviceConfig) {
	return func(c *ran.DeviceConfig) { c.Filter = f }
}

func TestMemberEnrolsAndThenAttachesAlone(t *testing.T) {
	inEachScheme(t, schemes.All(), func(a *air, cfg device.Config) {
		_, d := a.enrolled(0, cfg)
		check.Is(a.t, "the method", a.do(d, ran.Detach{}, ran.Attach{Fresh: true}).Method, ran.ByScheme)
		a.do(d, a.ping())
	})
}

func TestMemberFallsBackWhenItsEnvelopeIsNotAnswered(t *testing.T) {
	onAir(t, func(a *air) {
		cfg := member(schemes.All()[0])
		cfg.Filter = on(func(m *nas.AttachRequest) bool { return m.Envelope == nil })
		d := a.enb.Add(cfg)
		a.do(d, ran.Attach{})
		a.wait(d, ran.Retrying, ran.ErrTimeout)
	})
}

func TestAMemberWithAContextCostsWhatAStockDeviceDoes(t *testing.T) {
	inEachScheme(t, schemes.All(), func(a *air, cfg device.Config) {
		_, d := a.enrolled(0, cfg)
		stock := a.enb.Add(ran.DeviceConfig{Card: card(1)})
		a.do(stock, ran.Attach{}, ran.Release{})
		for _, actions := range [][]ran.Action{
			{ran.Service{}, ran.Release{}}, {ran.Update{}}, {ran.Attach{}, ran.Release{}}, {ran.Detach{}, ran.Attach{}},
		} {
			check.Is(a.t, "the member's cost", a.cost(d, actions...), a.cost(stock, actions...))
		}
	})
}

func TestHelloServesAMemberWhoseContextTheMMELacks(t *testing.T) {
	inEachScheme(t, schemes.All(), func(a *air, cfg device.Config) {
		_, d := a.enrolled(0, cfg)
		a.do(d, ran.Detach{})
		time.Sleep(2 * purge)
		check.Is(a.t, "contexts", a.MME.Stats().Contexts, 0)
		spent := a.measure(func() { check.Is(a.t, "the method", a.do(d, ran.Attach{}).Method, ran.ByScheme) })
		check.Is(a.t, "IMSIs in the clear", spent.identified, 0)
	})
}

// A stock MME takes no notice of the envelope.
func TestAMemberUsesItsContextWhereTheEnvelopeIsIgnored(t *testing.T) {
	onAir(t, func(a *air) {
		var ignored bool
		_, d := a.enrolled(0, byGrant, filtered(on(func(m *nas.AttachRequest) bool {
			if ignored {
				m.Envelope = nil
			}
			return true
		})))
		ignored = true
		check.Is(t, "the method", a.do(d, ran.Attach{}).Method, ran.ByContext)
		time.Sleep(keyLifetime)
		spent := a.measure(func() { check.Is(t, "the method once the key is due", a.do(d, ran.Attach{}).Method, ran.ByAKA) })
		check.Is(t, "IMSIs in the clear", spent.identified, 0)
	})
}

func TestAHelloUnderAnothersGUTILeavesThatDeviceAlone(t *testing.T) {
	onAir(t, func(a *air) {
		other := a.enb.Add(ran.DeviceConfig{Card: card(1)})
		a.do(other, ran.Attach{})
		var claimed eps.GUTI
		_, d := a.enrolled(0, byGrant, filtered(on(func(m *nas.AttachRequest) bool {
			if claimed != (eps.GUTI{}) {
				m.Identity = nas.GUTIIdentity(claimed)
			}
			return true
		})))
		claimed = other.Status().GUTI
		spent := a.measure(func() { check.Is(t, "the method", a.do(d, ran.Attach{Fresh: true}).Method, ran.ByScheme) })
		check.Is(t, "vectors and IMSIs", spent.vectors+spent.identified, 0)
		check.Is(t, "registered", a.MME.Stats().Registered, 2)
		check.Is(t, "whether the other is still connected", other.Status().Connected, true)
		a.do(other, a.ping())
	})
}

func TestAContextThatCarriesAnothersHelloStaysItsOwn(t *testing.T) {
	onAir(t, func(a *air) {
		_, other := a.enrolled(1, byGrant)
		a.do(other, ran.Service{})
		config, d := a.enrolled(0, byGrant)
		stolen := check.Must(a.DB.Get(a.ctx, other.IMSI()))
		alter(config, byGrant, func(s *device.State) { s.KD = stolen.Enrolment.KD })
		time.Sleep(keyLifetime)
		check.Is(t, "the method", a.do(d, ran.Attach{}).Method, ran.ByAKA)
		check.Is(t, "whether the other is still connected", other.Status().Connected, true)
		a.do(other, a.ping())
	})
}

func TestAStrayBindGetsIdentityRequest(t *testing.T) {
	onAir(t, func(a *air) {
		const bind = 8
		var asked bool
		d := a.enb.Add(ran.DeviceConfig{Card: card(0), Filter: func(_ nas.Direction, m nas.Message) bool {
			switch m := m.(type) {
			case *nas.AttachRequest:
				m.Identity = nas.GUTIIdentity(group.AnonymousGUTI(a.ENB(1).TAI.PLMN))
				m.Envelope = group.Encode(group.Common, group.RID{}, group.Raw{Kind: bind, Content: make([]byte, 8)})
			case *nas.IdentityRequest:
				asked = true
			}
			return true
		}})
		check.Is(t, "the method", a.do(d, ran.Attach{}).Method, ran.ByAKA)
		check.Is(t, "whether it was asked", asked, true)
	})
}

func TestARenewalInServiceKeepsTheContextAndTheEpoch(t *testing.T) {
	for name, wake := range map[string]ran.Action{"service request": ran.Service{}, "update": ran.Update{}, "attach": ran.Attach{}} {
		t.Run(name, func(t *testing.T) {
			onAir(t, func(a *air) {
				var lost bool
				config := ran.DeviceConfig{Card: card(2)}
				a.veteran.RenewAt = time.Now().Add(keyLifetime / 4)
				config.Member, config.Filter = device.New(config.Card, a.veteran, byGrant), on(func(m *nas.DownlinkGenericNASTransport) bool {
					loses := lost && group.Type(m.Container[2]) == group.TypeWelcome
					lost = lost && !loses
					return !loses
				})
				d := a.enb.Add(config)
				a.cost(d, ran.Attach{}, ran.CatchUp{}, ran.Release{})
				time.Sleep(time.Until(a.veteran.RenewAt))
				old := config.Member.State()
				lost = true
				spent := a.measure(func() {
					a.do(d, wake)
					a.wait(d, ran.Enrolled, nil)
					a.do(d, ran.Release{})
				})
				renewed := config.Member.State()
				check.Is(t, "whether a WELCOME was lost, and KD is new", !lost && !renewed.KD.Equal(old.KD), true)
				check.Is(t, "the epoch", renewed.Path.Epoch, old.Path.Epoch)
				check.Is(t, "IMSIs in the clear", spent.identified, 0)
				check.Is(t, "the next service request", a.cost(d, ran.Service{}), cost{s1: 3})

				a.do(d, ran.Release{})
				time.Sleep(keyLifetime)
				spent = a.cost(d, ran.Service{})
				check.Is(t, "vectors and pages for a key under the new KD", [2]int{spent.vectors, spent.grants}, [2]int{0, 1})
			})
		})
	}
}

var hidden = device.Config{Scheme: dgbaka.New(), HideIMSI: true}

func loseKD(s *device.State) { s.KD[0] ^= 1 }

func TestAHiddenMemberThatNobodyKnowsStaysOut(t *testing.T) {
	for name, cfg := range map[string]device.Config{"hidden": hidden, "by default": byGrant} {
		t.Run(name, func(t *testing.T) {
			onAir(t, func(a *air) {
				config, d := a.enrolled(0, cfg, func(c *ran.DeviceConfig) { c.BackoffScale = 100 })
				a.do(d, ran.Detach{})
				alter(config, cfg, loseKD)
				spent := a.measure(func() {
					d.Start(ran.Attach{Fresh: true})
					time.Sleep(100 * time.Second) // five attempts, T3402, and another
				})
				check.Is(t, "whether its IMSI was shown", spent.identified > 0, !cfg.HideIMSI)
				check.Is(t, "whether it is in", d.Status().Registered, !cfg.HideIMSI)
				if cfg.HideIMSI {
					a.wait(d, ran.Discarded, ran.ErrIMSIHidden)
				}
			})
		})
	}
}

func TestAHiddenMemberWithAContextRecoversFromALostKD(t *testing.T) {
	onAir(t, func(a *air) {
		config, d := a.enrolled(0, hidden)
		alter(config, hidden, loseKD)
		time.Sleep(keyLifetime)
		spent := a.measure(func() {
			check.Is(t, "the method", a.do(d, ran.Attach{}).Method, ran.ByAKA)
			a.wait(d, ran.Enrolled, nil)
			check.Is(t, "the next method", a.do(d, ran.Detach{}, ran.Attach{Fresh: true}).Method, ran.ByScheme)
		})
		check.Is(t, "IMSIs in the clear", spent.identified, 0)
	})
}

func TestAHiddenMemberThatIsRefusedMakesNoPlainAttach(t *testing.T) {
	onAir(t, func(a *air) {
		config, d := a.enrolled(0, hidden)
		a.do(d, ran.Detach{})
		config.APN = "other"
		spent := a.measure(func() {
			_, err := a.enb.Add(config).Do(a.ctx, ran.Attach{})
			check.Is(t, "the cause", rejection(err).ESM, nas.ESMUnknownAPN)
		})
		check.Is(t, "IMSIs in the clear", spent.identified, 0)
	})
}
