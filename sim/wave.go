package sim

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"
)

// errStalled ends a wave in which no device finishes any more.
var errStalled = errors.New("no device has finished for too long")

// wave takes n devices through one step. Its user starts device i when it is
// told to, and calls finish(i) from any goroutine.
type wave struct {
	step     string
	opts     Options
	start    func(i int)
	arrivals []time.Duration // nil for a closed loop

	began    time.Time
	started  []time.Duration // since began
	finished []atomic.Int64  // likewise; zero until then
	next     atomic.Int64
	done     atomic.Int64
	all      chan struct{}
}

// newWave keeps Options.InFlight devices busy.
func newWave(step string, n int, o Options) *wave {
	return &wave{step: step, opts: o, started: make([]time.Duration, n), finished: make([]atomic.Int64, n), all: make(chan struct{})}
}

// spread makes the devices arrive as the options say, whether or not the core keeps up.
func (w *wave) spread() *wave {
	if w.opts.Spread == 0 {
		return w
	}
	random := rand.New(w.opts.random(arrivalStream))
	w.arrivals = make([]time.Duration, len(w.started))
	for i := range w.arrivals {
		w.arrivals[i] = time.Duration(w.opts.Arrivals.draw(random) * float64(w.opts.Spread))
	}
	return w
}

// together makes n devices arrive as one, with room for all of them in flight.
func (w *wave) together(first, n int) {
	w.opts.InFlight = max(cmp.Or(w.opts.InFlight, DefaultInFlight), n)
	for i := 1; i < n && w.arrivals != nil; i++ {
		w.arrivals[first+i] = w.arrivals[first]
	}
}

// restart has the latency of n devices count from now, if they have only waited for room.
func (w *wave) restart(first, n int) {
	for i := 0; i < n && w.arrivals == nil; i++ {
		w.started[first+i] = time.Since(w.began)
	}
}

// draw returns a time of arrival from 0 to 1.
func (a Arrivals) draw(random *rand.Rand) float64 {
	if a != Beta {
		return random.Float64()
	}
	// The third smallest of six uniform values has the distribution Beta(3,4).
	var values [6]float64
	for i := range values {
		values[i] = random.Float64()
	}
	slices.Sort(values[:])
	return values[2]
}

// run returns when every device has finished, or with errStalled.
func (w *wave) run(ctx context.Context, start func(i int)) error {
	w.show()
	w.start, w.began = start, time.Now()
	if len(w.started) == 0 {
		return nil
	}
	if w.arrivals != nil {
		if err := w.pace(ctx); err != nil {
			return err
		}
	} else {
		for range min(cmp.Or(w.opts.InFlight, DefaultInFlight), len(w.started)) {
			w.startNext()
		}
	}
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for done, moved := int64(0), time.Now(); ; {
		select {
		case <-w.all:
			w.show()
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case now := <-tick.C:
			d := w.show()
			if d != done {
				done, moved = d, now
			} else if now.Sub(moved) > cmp.Or(w.opts.stall, w.opts.Patience, DefaultPatience) {
				w.next.Store(int64(len(w.started)))
				return errStalled
			}
		}
	}
}

func (w *wave) show() (done int64) {
	done = w.done.Load()
	if w.opts.Progress != nil {
		w.opts.Progress(w.step, done, int64(len(w.started)))
	}
	return done
}

// pace starts each device at its time. Its latency counts from then, even if we are late.
func (w *wave) pace(ctx context.Context) error {
	order := make([]int, len(w.arrivals))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(w.arrivals[a], w.arrivals[b]) })
	copy(w.started, w.arrivals)
	for _, i := range order {
		if wait := w.arrivals[i] - time.Since(w.began); wait > 0 {
			w.show()
			select {
			case <-time.After(wait):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		w.start(i)
	}
	return nil
}

func (w *wave) startNext() {
	i := int(w.next.Add(1)) - 1
	if i < len(w.started) {
		w.started[i] = time.Since(w.began)
		w.start(i)
	}
}

// finish notes that device i is through. Later calls for it do nothing.
func (w *wave) finish(i int) {
	first := w.finished[i].CompareAndSwap(0, int64(max(time.Since(w.began), 1)))
	if !first {
		return
	}
	if w.arrivals == nil {
		w.startNext()
	}
	done := w.done.Add(1)
	if done == int64(len(w.started)) {
		close(w.all)
	}
}

// took returns the time until the last device that finished did so.
func (w *wave) took() (last time.Duration) {
	for i := range w.finished {
		last = max(last, time.Duration(w.finished[i].Load()))
	}
	return last
}

// latency is that of the devices that finished, and for which counts is true.
func (w *wave) latency(counts func(i int) bool) Latency {
	var all []time.Duration
	for i := range w.finished {
		if at := time.Duration(w.finished[i].Load()); at != 0 && counts(i) {
			all = append(all, at-w.started[i])
		}
	}
	if len(all) == 0 {
		return Latency{}
	}
	slices.Sort(all)
	rank := func(percent int) float64 { return float64(all[(len(all)*percent+99)/100-1].Microseconds()) / 1000 }
	return Latency{P50: rank(50), P90: rank(90), P99: rank(99), Max: rank(100)}
}
