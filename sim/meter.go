package sim

import (
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/trace"
)

// meter counts messages for the current phase. Exactly one end of each link must report to it.
type meter struct {
	paused atomic.Bool

	mu     sync.Mutex
	counts map[trace.Link]*Count
	total  int64 // over all phases
	began  time.Time
	record func(trace.Packet) // nil unless the phase is the measured one
}

func newMeter() *meter { return &meter{counts: map[trace.Link]*Count{}, began: time.Now()} }

// packet fits trace.Hooks.OnPacket. The count and the capture change under one
// lock, so they cannot disagree.
func (m *meter) packet(p trace.Packet) {
	if m.paused.Load() || isKeepAlive(p) {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.counts[p.Link]
	if c == nil {
		c = &Count{}
		m.counts[p.Link] = c
	}
	c.Messages++
	c.Bytes += int64(len(p.Data))
	m.total++
	if m.record != nil {
		m.record(p)
	}
}

// isKeepAlive reports a Diameter watchdog or a GTP echo, whose number depends
// on the clock and not on the scheme.
func isKeepAlive(p trace.Packet) bool {
	const deviceWatchdog = 280
	switch p.Link {
	case trace.S6a, trace.SWx:
		return len(p.Data) >= 8 && binary.BigEndian.Uint32(p.Data[4:])&0xffffff == deviceWatchdog
	case trace.S11, trace.S10:
		return len(p.Data) >= 2 && (gtp.Type(p.Data[1]) == gtp.TypeEchoRequest || gtp.Type(p.Data[1]) == gtp.TypeEchoResponse)
	}
	return false
}

func (m *meter) seen() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.total
}

// nextPhase ends the current phase and returns it. The messages of the next go to record, which may be nil.
func (m *meter) nextPhase(record func(trace.Packet)) Phase {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	p := Phase{Seconds: seconds(now.Sub(m.began)), Interfaces: map[trace.Link]Count{}}
	for link, c := range m.counts {
		p.Interfaces[link] = *c
	}
	clear(m.counts)
	m.began, m.record = now, record
	return p
}
