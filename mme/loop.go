package mme

import (
	"sync"
	"time"
)

const (
	// inboundBatches may wait for the core. Past that, SCTP holds the eNBs back.
	inboundBatches = 64
	// batchesPerTurn are taken before what they produced is sent.
	batchesPerTurn = 8
	// maxOffered bounds the requests and packets from the HSS and the gateways that wait.
	maxOffered = 16384
	// stallTime is how long the core or the disk may leave work undone before it counts as lost.
	stallTime = 10 * time.Second
)

// mailbox takes work for the core from any goroutine, and never blocks.
type mailbox struct {
	mu      sync.Mutex
	work    []func()
	offered int
	since   time.Time // when the oldest work came
	ready   chan struct{}
}

// post is for the answers to our own requests, whose number is bounded already.
func (b *mailbox) post(f func()) {
	b.mu.Lock()
	b.add(f)
	b.mu.Unlock()
	signal(b.ready)
}

// offer is for work that a peer starts. It reports whether there was room.
func (b *mailbox) offer(f func()) bool {
	b.mu.Lock()
	room := b.offered < maxOffered
	if room {
		b.offered++
		b.add(f)
	}
	b.mu.Unlock()
	signal(b.ready)
	return room
}

func (b *mailbox) add(f func()) {
	if len(b.work) == 0 {
		b.since = time.Now()
	}
	b.work = append(b.work, f)
}

// neglected reports whether the core has left work waiting for stallTime.
func (b *mailbox) neglected() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.work) > 0 && time.Since(b.since) > stallTime
}

// swap returns all the work, and takes an empty slice to gather more in.
func (b *mailbox) swap(empty []func()) []func() {
	b.mu.Lock()
	defer b.mu.Unlock()
	work := b.work
	b.work, b.offered = empty, 0
	return work
}

func signal(ready chan struct{}) {
	select {
	case ready <- struct{}{}:
	default:
	}
}

// run is the goroutine that owns the core. In each turn, answers go before new work.
func (s *Server) run() {
	defer close(s.stopped)
	m, timer := s.core, time.NewTimer(time.Hour)
	defer timer.Stop()
	var work []func()
	for {
		var first func()
		select {
		case <-s.quit:
			return
		case first = <-s.inbound:
		case <-s.mailbox.ready:
		case <-timer.C:
		}
		m.now = time.Now()
		work = s.mailbox.swap(work[:0])
		for _, f := range work {
			f()
		}
		clear(work)
		if first != nil {
			first()
		}
		for range min(len(s.inbound), batchesPerTurn) {
			(<-s.inbound)()
		}
		m.endTurn()
		s.committer.submit(m)
		if at, ok := m.timers.Next(); ok {
			timer.Reset(at.Sub(m.now))
		}
	}
}

// inspect runs f on the core, and reports false if that did not happen in time.
// f may then still run later.
func (s *Server) inspect(f func(*core)) bool {
	done := make(chan struct{})
	if s.committer.holdsUpCore() || !s.mailbox.offer(func() { f(s.core); close(done) }) {
		return false
	}
	select {
	case <-done:
		return true
	case <-s.stopped:
	case <-time.After(5 * time.Second):
	}
	return false
}
