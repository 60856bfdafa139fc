package ran_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	firstIMSI = eps.MustIMSI("001010000000001")
	keys      = aka.Credentials{K: aka.K{1}, OPc: aka.OPc{2}}
)

func card(n int) *aka.Card { return aka.NewCard(firstIMSI.Add(n), keys, 0) }

// rig is a core with four subscribers in a group, who have the APNs internet and iot.
type rig struct {
	*lab.Core
	t   *testing.T
	ctx context.Context
}

func newRig(t *testing.T, cfg lab.Config) *rig {
	t.Helper()
	for n := range 4 {
		apns := []eps.APNConfig{{Name: "internet"}, {Name: "iot"}}
		cfg.Subscribers = append(cfg.Subscribers, store.Subscriber{IMSI: firstIMSI.Add(n), Credentials: keys, Group: "g", Subscription: eps.Subscription{APNs: apns}})
	}
	cfg.UserPlane = true
	patience := 30 * time.Second
	if cfg.Machine.Simulated() {
		patience = 24 * time.Hour
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	core, err := lab.Start(ctx, cfg)
	r := &rig{core, t, ctx}
	check.NoError(r.t, err)
	t.Cleanup(func() { check.NoError(r.t, core.Close()) })
	return r
}

func (r *rig) dial(cfg ran.Config) *ran.ENB {
	r.t.Helper()
	e, err := ran.Dial(r.ctx, cfg, trace.Hooks{})
	check.NoError(r.t, err)
	r.t.Cleanup(func() { check.NoError(r.t, e.Close()) })
	return e
}

// one returns a core and a device, which has the first card unless cfg names another.
func one(t *testing.T, cfg ran.DeviceConfig) (*rig, *ran.Device) {
	t.Helper()
	t.Parallel()
	r := newRig(t, lab.Config{})
	if cfg.Card == nil {
		cfg.Card = card(0)
	}
	return r, r.dial(r.ENB(1)).Add(cfg)
}

// do carries out actions that must succeed, and returns the end of the last.
func (r *rig) do(d *ran.Device, actions ...ran.Action) (e ran.Event) {
	r.t.Helper()
	for i, a := range actions {
		var err error
		e, err = d.Do(r.ctx, a)
		if err != nil {
			r.t.Fatalf("action %d, %T: %v", i, a, err)
		}
	}
	return e
}

// wait returns an event whose error must be want.
func (r *rig) wait(d *ran.Device, kind ran.EventKind, want error) ran.Event {
	r.t.Helper()
	e, err := d.Wait(r.ctx, kind)
	if !errors.Is(err, want) {
		r.t.Fatalf("%s: %v, want %v", kind, err, want)
	}
	return e
}

func (r *rig) ping() ran.Ping { return ran.Ping{To: r.PingAddr()} }

// on returns a NAS filter that gives f the messages of one type.
func on[M nas.Message](f func(M) bool) func(nas.Direction, nas.Message) bool {
	return func(_ nas.Direction, m nas.Message) bool {
		msg, ok := m.(M)
		return !ok || f(msg)
	}
}

func rejection(err error) ran.RejectError {
	if reject, ok := errors.AsType[*ran.RejectError](err); ok {
		return *reject
	}
	return ran.RejectError{}
}
