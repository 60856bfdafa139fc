package mme

import (
	"time"
)

// A sweep visits this many devices at a time, so that what it sends about a
// million of them neither fills a queue nor holds up other work.
const (
	sweepBatch = 500
	sweepPause = 10 * time.Millisecond
)

// sweepReason says what a sweep does to each device.
type sweepReason uint8

const (
	afterOwnRestart sweepReason = iota
	afterHSSReset
	afterSGWRestart
	afterS1Setup
)

// sweep is work on many devices, of which it skips those that are forgotten meanwhile.
type sweep struct {
	reason  sweepReason
	devices []*device
	sgw     *sgw // that restarted
	timer   timer
}

func (m *core) devicesWhere(wanted func(*device) bool) (list []*device) {
	for _, d := range m.byIMSI {
		if wanted(d) {
			list = append(list, d)
		}
	}
	return list
}

func (m *core) continueSweep(s *sweep) {
	n := min(len(s.devices), sweepBatch)
	for _, d := range s.devices[:n] {
		if m.byIMSI[d.imsi] == d {
			m.visit(s, d)
		}
	}
	s.devices = s.devices[n:]
	if len(s.devices) > 0 {
		m.after(&s.timer, sweepPause, sweepDue{s})
	}
}

func (m *core) visit(s *sweep, d *device) {
	switch s.reason {
	case afterOwnRestart:
		m.recoverDevice(d)
	case afterHSSReset:
		m.confirmConnected(d)
	case afterSGWRestart:
		m.detachIfLost(d, s.sgw)
	case afterS1Setup:
		m.pageNow(d)
	}
}
