package sim

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// town is 100 s of work that arrives in 20 s.
func town(capacity int) StormOptions {
	return StormOptions{Capacity: capacity, AttachOptions: AttachOptions{Options: Options{Devices: 100 * capacity, Spread: 20 * time.Second, Seed: 1}}}
}

// mustDrain runs a storm, and watches S1 for a T3346 that a device would not believe.
func mustDrain(t *testing.T, o StormOptions, goodput, within float64) StormReport {
	t.Helper()
	unprotected := 0
	o.Observe = func(p trace.Packet) {
		msg, _ := s1ap.Decode(p.Data)
		if down, ok := msg.(*s1ap.DownlinkNASTransport); ok && p.Link == trace.S1 {
			plain, _ := nas.Decode(down.NAS, nas.Downlink)
			if reject, ok := plain.(*nas.AttachReject); ok && reject.T3346 != 0 {
				unprotected++
			}
		}
	}
	r, err := Storm(t.Context(), o)
	check.NoError(t, errors.Join(err, r.Err()))
	t.Logf("goodput %.2f, 99%% in %.0f s, all in %.0f s, paused %v", r.Goodput, *r.SecondsTo.P99, *r.SecondsTo.All, r.Paused)
	if r.Goodput < goodput || r.Goodput > 1.1 || *r.SecondsTo.P99 > within {
		t.Errorf("want a goodput from %.2f to about 1, and 99%% in %.0f s", goodput, within)
	}
	check.Is(t, "devices that waited for T3402", r.Paused[ran.T3402], 0)
	check.Is(t, "unprotected rejects with T3346", unprotected, 0)
	return r
}

func TestStormOfTenThousandDrains(t *testing.T) {
	t.Parallel()
	o := town(100)
	o.IgnoreOverload = true
	r := mustDrain(t, o, 0.8, 150)
	check.Is(t, "devices that an eNB turned away", r.Paused[ran.T302], 0)
}

func TestSoakStormDrains(t *testing.T) {
	for name, change := range map[string]func(*StormOptions){
		"eNBs obey":    func(o *StormOptions) { o.IgnoreOverload = false },
		"NB-IoT obeys": func(o *StormOptions) { o.NBIoT, o.IgnoreOverload = true, false },
		"HSS":          func(o *StormOptions) { o.Bottleneck = AtHSS },
		"gateway":      func(o *StormOptions) { o.Bottleneck = AtGateway },
		"warm":         func(o *StormOptions) { o.Warm = true },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := town(testenv.Soak(25, 100))
			o.IgnoreOverload = true
			change(&o)
			r := mustDrain(t, o, 0.8, 150)
			check.Is(t, "eNBs turned devices away", r.Paused[ran.T302] > 0, !o.IgnoreOverload && !o.NBIoT)
			check.Is(t, "all came in by their contexts", r.Methods[ran.ByContext] == o.Devices, o.Warm)
		})
	}
}

func TestSoakStormUnderEveryScheme(t *testing.T) {
	for _, scheme := range AttachSchemes()[1:] {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			o := town(testenv.Soak(25, 100))
			o.Scheme, o.IgnoreOverload = scheme, true
			o.Devices /= 2 // so that no member comes to its last attempt, which it makes under its IMSI
			r := mustDrain(t, o, 0.8, 150)
			if fellBack := r.Methods[ran.ByAKA]; scheme != Prefetch && fellBack > o.Devices/100 {
				t.Errorf("%d members fell back to EPS-AKA", fellBack)
			}
		})
	}
}

// The hold of an NB-IoT member is far longer than a round may take.
func TestSoakStormOfMembersOnNBIoT(t *testing.T) {
	t.Parallel()
	o := town(testenv.Soak(25, 100))
	o.Scheme, o.NBIoT = "dgbaka", true
	r := mustDrain(t, o, 0.7, 400)
	check.Is(t, "members that came in by their scheme", r.Methods[ran.ByScheme], o.Devices)
}

// Five attempts last under two minutes, so three times the town needs protected back-offs.
func TestSoakStormOutlastsFiveAttempts(t *testing.T) {
	t.Parallel()
	o := town(testenv.Soak(20, 100))
	o.Devices, o.Bottleneck, o.IgnoreOverload = 3*o.Devices, AtGateway, true
	r := mustDrain(t, o, 0.8, 400)
	check.Is(t, "some got a back-off", r.Paused[ran.T3346] > 0, true)
}

func TestAStormEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	o := town(20)
	o.Observe = func(trace.Packet) { cancel() }
	if _, err := Storm(ctx, o); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestTimeWhileDevicesWait(t *testing.T) {
	check.Is(t, "covered", fmt.Sprint(covered([]stay{{10, 12}, {0, 5}, {1, 2}, {4, 6}})), "8ns")
}
