package ran_test

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/nf/gateway"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
)

func TestLifeOfADevice(t *testing.T) {
	for name, cfg := range map[string]ran.DeviceConfig{
		"plain":         {},
		"low priority":  {LowPriority: true, Ciphering: []nas.EEA{nas.EEA1}, Integrity: []nas.EIA{nas.EIA3}},
		"combined":      {Combined: true, APN: "iot", RadioCapability: []byte{1, 2}},
		"control plane": {ControlPlane: true},
	} {
		t.Run(name, func(t *testing.T) {
			r, d := one(t, cfg)
			if e := r.do(d, ran.Attach{}); e.Method != ran.ByAKA || cfg.APN != "" && !e.Bearer.APN.Network().Equal(cfg.APN) {
				t.Errorf("attached with %+v", e)
			}
			r.do(d, r.ping(), ran.Release{}, ran.Service{}, r.ping(), ran.Release{}, r.ping(), ran.Update{}, ran.Release{})
			r.do(d, ran.Update{Periodic: true}, r.ping(), ran.Release{}, ran.Update{Active: true}, r.ping())
			if s := d.Status(); !s.Connected || s.ControlPlane != cfg.ControlPlane || s.EEA == nas.EEA0 {
				t.Errorf("status %+v", s)
			}
			r.do(d, ran.Detach{})
			if _, err := d.Do(r.ctx, r.ping()); !errors.Is(err, ran.ErrNotAttached) {
				t.Errorf("ping after a detach: %v", err)
			}
			if e := r.do(d, ran.Attach{}); e.Method != ran.ByContext {
				t.Errorf("by GUTI, the key came by %s", e.Method)
			}
			r.do(d, r.ping(), ran.Release{}, ran.Detach{SwitchOff: true})
			if n := r.MME.Stats().Registered; n != 0 {
				t.Errorf("%d devices are registered", n)
			}
		})
	}
}

func TestIPv6(t *testing.T) {
	r, d := one(t, ran.DeviceConfig{PDNType: eps.IPv6})
	r.do(d, ran.Attach{}, ran.Ping{To: netip.MustParseAddr("2001:db8::1")})
}

func TestCardAheadOfItsHSSResynchronises(t *testing.T) {
	var failures []nas.EMMCause
	r, d := one(t, ran.DeviceConfig{Card: aka.NewCard(firstIMSI, keys, aka.NewSQN(5000, 0)), Filter: on(func(m *nas.AuthenticationFailure) bool {
		failures = append(failures, m.Cause)
		return true
	})})
	r.do(d, ran.Attach{})
	if len(failures) != 1 || failures[0] != nas.EMMSynchFailure {
		t.Errorf("failures %v, want one synch failure", failures)
	}
}

func TestDeviceChecksTheNetwork(t *testing.T) {
	for name, c := range map[string]struct {
		filter func(nas.Direction, nas.Message) bool
		want   error
	}{
		"AUTN":           {on(func(m *nas.AuthenticationRequest) bool { m.AUTN[15] ^= 1; return true }), aka.ErrMAC},
		"separation bit": {on(func(m *nas.AuthenticationRequest) bool { m.AUTN[6] = 0; return true }), device.ErrNotEPS},
		"KSI":            {on(func(m *nas.SecurityModeCommand) bool { m.KSI ^= 1; return true }), ran.ErrUnknownKey},
		"MAC":            {on(func(m *nas.SecurityModeCommand) bool { m.EIA = nas.EIA1; return true }), nas.ErrIntegrity},
		"HashMME":        {on(func(m *nas.SecurityModeCommand) bool { m.HashMME[0] ^= 1; return true }), ran.ErrHashMME},
		"bidding down": {on(func(m *nas.AttachRequest) bool {
			m.Capability = nas.NewUENetworkCapability([]nas.EEA{nas.EEA1}, []nas.EIA{nas.EIA1})
			return true
		}), ran.ErrCapabilities},
	} {
		t.Run(name, func(t *testing.T) {
			r, d := one(t, ran.DeviceConfig{Filter: c.filter, NoRetry: true})
			// A wrong HashMME is mended by replaying the request.
			if _, err := d.Do(r.ctx, ran.Attach{}); (err == nil) != errors.Is(c.want, ran.ErrHashMME) {
				t.Errorf("the attach ended with %v", err)
			}
			r.wait(d, ran.Discarded, c.want)
		})
	}
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	r := newRig(t, lab.Config{})
	e := r.dial(r.ENB(1))
	for name, c := range map[string]struct {
		cfg  ran.DeviceConfig
		want ran.RejectError
	}{
		"unknown IMSI": {ran.DeviceConfig{Card: card(9)}, ran.RejectError{EMM: nas.EMMNoSuitableCells}},
		"unknown APN":  {ran.DeviceConfig{Card: card(0), APN: "other"}, ran.RejectError{EMM: nas.EMMESMFailure, ESM: nas.ESMUnknownAPN}},
		"wrong RES":    {ran.DeviceConfig{Card: card(1), Faulty: true}, ran.RejectError{}},
	} {
		if _, err := e.Add(c.cfg).Do(r.ctx, ran.Attach{}); !ran.IsRefusal(err) || rejection(err) != c.want {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestSessions(t *testing.T) {
	t.Parallel()
	r := newRig(t, lab.Config{Gateway: func(c *gateway.Config) {
		c.APNs[0].Bearers = []gateway.Rule{{QCI: 8, Filters: []gateway.Filter{{Protocol: 17}}, OnRequest: true}}
	}})
	d := r.dial(r.ENB(1)).Add(ran.DeviceConfig{Card: card(0)})
	first := r.do(d, ran.Attach{}).Bearer
	second := r.do(d, ran.Release{}, ran.OpenPDN{APN: "iot"}).Bearer
	r.do(d, ran.Ping{To: r.PingAddr(), EBI: second.EBI}, ran.Release{})

	rule := gateway.Rule{QCI: 7, Filters: []gateway.Filter{{Protocol: 17}}}
	ebi, err := r.Gateway.CreateBearer(r.ctx, firstIMSI, "iot", rule)
	check.NoError(r.t, err)
	r.wait(d, ran.Paged, nil)
	added := r.wait(d, ran.BearerAdded, nil).Bearer
	if added.EBI != ebi || added.Default != second.EBI || added.QoS.QCI != 7 {
		t.Errorf("added %+v", added)
	}
	rule.QCI = 6
	check.NoError(r.t, r.Gateway.UpdateBearer(r.ctx, firstIMSI, ebi, rule))
	if b := r.wait(d, ran.BearerChanged, nil).Bearer; b.QoS.QCI != 6 {
		t.Errorf("changed to %+v", b)
	}
	if b := r.do(d, ran.RequestBearer{Default: first.EBI, TFT: added.TFT, QoS: eps.QoS{QCI: 8}}).Bearer; b.Default != first.EBI || b.EBI == first.EBI {
		t.Errorf("granted %+v", b)
	}
	r.do(d, ran.ClosePDN{EBI: second.EBI})
	if left := d.Status().Bearers; len(left) != 2 {
		t.Errorf("left with %+v, want the two bearers of the first PDN", left)
	}
	if _, err := d.Do(r.ctx, ran.ClosePDN{EBI: first.EBI}); rejection(err).ESM != nas.ESMLastPDNDisconnectionNotAllowed {
		t.Errorf("closing the last PDN: %v", err)
	}
}

func TestDetachByTheNetwork(t *testing.T) {
	r, d := one(t, ran.DeviceConfig{})
	r.do(d, ran.Attach{}, r.ping(), ran.Release{})
	r.MME.Detach(firstIMSI, true)
	r.wait(d, ran.Detached, nil)
	r.wait(d, ran.Attached, nil)
	r.do(d, r.ping())
	r.MME.Detach(firstIMSI, false)
	r.wait(d, ran.Detached, nil)
	if d.Status().Registered {
		t.Error("still registered")
	}
}

func TestPeriodicUpdate(t *testing.T) {
	r, d := one(t, ran.DeviceConfig{PeriodicUpdate: nas.NewTimer3(2 * time.Second), ActiveTime: nas.NewTimer(0)})
	r.do(d, ran.Attach{}, ran.Release{})
	if d.Status().ActiveTime == 0 {
		t.Error("PSM was not granted")
	}
	r.wait(d, ran.Updated, nil)
}

func TestGUTIReallocation(t *testing.T) {
	t.Parallel()
	r := newRig(t, lab.Config{MME: func(cfg *mme.Config) { cfg.Security.GUTILifetime = time.Nanosecond }})
	d := r.dial(r.ENB(1)).Add(ran.DeviceConfig{Card: card(0)})
	r.do(d, ran.Attach{}, ran.Release{})
	old := d.Status().GUTI
	r.do(d, ran.Service{})
	r.wait(d, ran.Renamed, nil)
	if d.Status().GUTI == old {
		t.Error("the GUTI is the same")
	}
	r.do(d, ran.Release{}, r.ping())
}
