// Package deadline keeps the timers of a state machine in one heap. It has no
// clock and no goroutine: its owner asks what is next and says what time it is.
package deadline

import (
	"container/heap"
	"time"
)

// Timer is one deadline, meant to be embedded in what it guards. The zero value
// is stopped. A running Timer must not be copied.
type Timer struct {
	at    int64 // nanoseconds after the queue's epoch
	place int   // in the heap, from 1
	fire  func()
}

// Running reports whether the timer is set and has not fired.
func (t *Timer) Running() bool { return t.place != 0 }

// Queue orders timers. The zero value is empty. It is not safe for concurrent use.
type Queue struct {
	epoch  time.Time
	timers timers
}

// Set makes t call fire at the given time, in place of what it was set to do.
func (q *Queue) Set(t *Timer, at time.Time, fire func()) {
	if q.epoch.IsZero() {
		q.epoch = at
	}
	t.at, t.fire = int64(at.Sub(q.epoch)), fire
	if t.Running() {
		heap.Fix(&q.timers, t.place-1)
	} else {
		heap.Push(&q.timers, t)
	}
}

// Stop cancels t if it is running.
func (q *Queue) Stop(t *Timer) {
	if t.Running() {
		heap.Remove(&q.timers, t.place-1)
		t.fire = nil
	}
}

// Len returns the number of running timers.
func (q *Queue) Len() int { return len(q.timers) }

// Next returns the earliest deadline, if there is one.
func (q *Queue) Next() (time.Time, bool) {
	if len(q.timers) == 0 {
		return time.Time{}, false
	}
	return q.epoch.Add(time.Duration(q.timers[0].at)), true
}

// Fire runs up to limit timers that are due at now, earliest first. They may
// set and stop timers.
func (q *Queue) Fire(now time.Time, limit int) {
	due := int64(now.Sub(q.epoch))
	for ; limit > 0 && len(q.timers) > 0 && q.timers[0].at <= due; limit-- {
		t := q.timers[0]
		fire := t.fire
		q.Stop(t)
		fire()
	}
}

type timers []*Timer

func (h timers) Len() int           { return len(h) }
func (h timers) Less(i, j int) bool { return h[i].at < h[j].at }

func (h timers) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *timers) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.place = len(*h)
}

func (h *timers) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.place = nil, (*h)[:last], 0
	return t
}
