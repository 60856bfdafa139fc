package sim

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/covey-epc/covey/trace"
)

func TestBetaArrivalsHaveTheRightMoments(t *testing.T) {
	const n = 100_000
	random := rand.New(Options{}.random(arrivalStream))
	var sum, squares float64
	for range n {
		x := Beta.draw(random)
		sum, squares = sum+x, squares+x*x
	}
	mean := sum / n
	if variance := squares/n - mean*mean; math.Abs(mean-3.0/7) > 0.002 || math.Abs(variance-12.0/392) > 0.0005 {
		t.Errorf("mean %v and variance %v, want 3/7 and 12/392", mean, variance)
	}
}

func TestWave(t *testing.T) {
	everyone := func(int) bool { return true }
	// run has devices that take a second, but for the first few, which never finish.
	run := func(w *wave, stuck int) error {
		return w.run(context.Background(), func(i int) {
			if i >= stuck {
				time.AfterFunc(time.Second, func() { w.finish(i); w.finish(i) })
			}
		})
	}
	synctest.Test(t, func(t *testing.T) {
		w := newWave("", 1024, Options{})
		if err := run(w, 0); err != nil || w.took() != 4*time.Second || w.latency(everyone).Max != 1000 {
			t.Errorf("256 at a time: %v after %v, %+v", err, w.took(), w.latency(everyone))
		}
		w = newWave("", 1024, Options{Spread: 100 * time.Millisecond}).spread()
		if err := run(w, 0); err != nil || w.took().Round(10*time.Millisecond) != 1100*time.Millisecond {
			t.Errorf("spread: %v after %v", err, w.took())
		}
		w = newWave("", 10, Options{})
		if !errors.Is(run(w, 1), errStalled) || w.done.Load() != 9 {
			t.Errorf("with one stuck, %d finished and it did not stall", w.done.Load())
		}
	})
}

func TestMeterLeavesKeepAlivesOut(t *testing.T) {
	m := newMeter()
	m.packet(trace.Packet{Link: trace.S6a, Data: []byte{1, 0, 0, 20, 0x80, 0, 1, 24}})
	m.packet(trace.Packet{Link: trace.S11, Data: []byte{0x40, 1}})
	m.packet(trace.Packet{Link: trace.S11, Data: []byte{0x40, 2}})
	m.packet(trace.Packet{Link: trace.S11, Data: []byte{0x48, 32, 0}})
	if got := m.nextPhase(nil).Interfaces; len(got) != 1 || got[trace.S11] != (Count{1, 3}) {
		t.Errorf("counted %v, want only the Create Session Request", got)
	}
}

func TestReportErr(t *testing.T) {
	for _, r := range []Report{{FaultyAdmitted: 1}, {HonestRefused: 1}, {Failed: 1}, {Succeeded: 2, Pinged: new(1)}} {
		if r.Err() == nil {
			t.Errorf("%+v passes", r)
		}
	}
}
