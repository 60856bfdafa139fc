package monitor

import (
	"sync"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nf/admin"
	"github.com/covey-epc/covey/trace"
)

const (
	// What is kept for all devices together: about 14 MB and 10 MB when full.
	maxSteps  = 1 << 18
	maxEvents = 1 << 18
	// What is shown for one.
	shownSteps  = 60
	shownEvents = 12

	shardBits = 8
	shards    = 1 << shardBits
)

// history is a set of rings, among which devices are spread. Adding needs no
// index to be kept up, and a device that loops overwrites only its own ring.
type history[T any] struct {
	perShard int
	rings    [shards]ring[T]
}

type ring[T any] struct {
	mu      sync.Mutex
	entries []entry[T]
	next    int // the oldest, once the ring is full
}

type entry[T any] struct {
	imsi  eps.IMSI
	at    time.Duration // since epoch, which needs only the monotonic clock
	value T
}

var epoch = time.Now()

func (h *history[T]) ringOf(imsi eps.IMSI) *ring[T] {
	return &h.rings[uint64(imsi)*0x9e3779b97f4a7c15>>(64-shardBits)] // Fibonacci hashing
}

func (h *history[T]) add(imsi eps.IMSI, value T) {
	r, e := h.ringOf(imsi), entry[T]{imsi, time.Since(epoch), value}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.entries == nil {
		r.entries = make([]entry[T], 0, h.perShard) // to grow it would copy it just when a storm begins
	}
	if len(r.entries) < h.perShard {
		r.entries = append(r.entries, e)
		return
	}
	r.entries[r.next] = e
	r.next++
	if r.next == h.perShard {
		r.next = 0
	}
}

// recent returns a device's last n entries as view shows them, oldest first.
func recent[T, V any](h *history[T], imsi eps.IMSI, n int, view func(time.Time, T) V) []V {
	r, found := h.ringOf(imsi), []V{}
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	for i := range r.entries {
		if e := &r.entries[(r.next+i)%len(r.entries)]; e.imsi == imsi {
			found = append(found, view(now.Add(e.at-now.Sub(epoch)), e.value))
		}
	}
	return found[max(len(found)-n, 0):]
}

type step struct {
	link    trace.Link
	message string
	sent    bool
}

type event struct {
	*series
	detail string
}

func (m *Monitor) step(s trace.Step) {
	m.steps.add(s.IMSI, step{s.Link, s.Message, s.Sent})
}

// Device returns the recent events and messages of a device.
func (m *Monitor) Device(imsi eps.IMSI) admin.Device {
	return admin.Device{
		IMSI: imsi,
		Events: recent(&m.events, imsi, shownEvents, func(at time.Time, e event) admin.Event {
			return admin.Event{Time: at, Function: e.function, Procedure: e.procedure, Result: e.result, Detail: e.detail}
		}),
		Messages: recent(&m.steps, imsi, shownSteps, func(at time.Time, s step) admin.Message {
			return admin.Message{Time: at, Interface: s.link, Sent: s.sent, Name: s.message}
		}),
	}
}
