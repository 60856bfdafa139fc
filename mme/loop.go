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
	// maxOffered bounds the requests and packets from the HSS and the SGWs that wait.
	maxOffered = 16384
	// stallTime is how long the core or the disk may leave work undone before it counts as lost.
	stallTime = 10 * time.Second
)

// mailbox takes events for the core from any goroutine, and never blocks.
type mailbox struct {
	mu      sync.Mutex
	work    []event
	offered int
	since   time.Time // when the oldest work came
	ready   chan struct{}
}

// enqueue is for the answers to our own requests, whose number is bounded already.
func (b *mailbox) enqueue(e event) {
	b.mu.Lock()
	b.add(e)
	b.mu.Unlock()
	signal(b.ready)
}

// offer is for work that a peer starts. It reports whether there was room.
func (b *mailbox) offer(e event) bool {
	b.mu.Lock()
	room := b.offered < maxOffered
	if room {
		b.offered++
		b.add(e)
	}
	b.mu.Unlock()
	signal(b.ready)
	return room
}

func (b *mailbox) add(e event) {
	if len(b.work) == 0 {
		b.since = time.Now()
	}
	b.work = append(b.work, e)
}

// neglected reports whether the core has left work waiting for stallTime.
func (b *mailbox) neglected() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.work) > 0 && time.Since(b.since) > stallTime
}

// swap returns all the work, and takes an empty slice to gather more in.
func (b *mailbox) swap(empty []event) []event {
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
	m, alarm := s.core, time.NewTimer(time.Hour)
	defer alarm.Stop()
	var work []event
	for {
		var first event
		select {
		case <-s.quit:
			return
		case first = <-s.inbound:
		case <-s.mailbox.ready:
		case <-alarm.C:
		}
		m.now = time.Now()
		work = s.mailbox.swap(work[:0])
		for _, e := range work {
			m.handle(e)
		}
		clear(work)
		if first != nil {
			m.handle(first)
		}
		for range min(len(s.inbound), batchesPerTurn) {
			m.handle(<-s.inbound)
		}
		m.endTurn()
		s.committer.submit(m)
		if at, ok := m.timers.Next(); ok {
			alarm.Reset(at.Sub(m.now))
		}
	}
}

// query gives the core an event, and waits for what that sends on reply. It
// reports false if nothing comes in time. The core may then still handle the event.
func query[T any](s *Server, e event, reply <-chan T) (answer T, ok bool) {
	if s.committer.holdsUpCore() {
		return answer, false
	}
	taken := s.mailbox.offer(e)
	if !taken {
		return answer, false
	}
	select {
	case answer = <-reply:
		return answer, true
	case <-s.stopped:
	case <-time.After(5 * time.Second):
	}
	return answer, false
}
