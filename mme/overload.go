package mme

import (
	"time"

	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// pressure is how much the eNBs have been asked to hold back.
type pressure uint8

const (
	calm      pressure = iota
	shedding           // low-priority devices are turned away
	saturated          // all newcomers are
)

// calmCheck is how often an overloaded MME looks whether it is over.
const calmCheck = time.Second

// load bounds the procedures that authenticate. Those that have begun keep
// their place, so a storm drains at full speed (TS 23.401 4.3.7.4).
type load struct {
	admitted int
	level    pressure
	timer    deadline.Timer
}

// hasRoom reports whether there is capacity to spare for work that can wait.
func (m *core) hasRoom() bool {
	limit := m.cfg.Overload.MaxAttaches
	return m.load.admitted < limit-limit/4
}

// admit lets the procedure go on, or refuses it with a back-off.
func (c *conn) admit(lowPriority bool) bool {
	m := c.core
	switch {
	case m.load.admitted >= m.cfg.Overload.MaxAttaches:
		m.press(saturated)
		c.reject(nas.EMMCongestion, "overload.max_attaches is reached")
		return false
	case !m.hasRoom() && (lowPriority || c.rrcCause == s1ap.DelayTolerantAccess):
		m.press(shedding)
		c.reject(nas.EMMCongestion, "the MME is nearly full, and the device has low priority")
		return false
	}
	m.load.admitted++
	c.proc.admitted = true
	return true
}

func (m *core) press(level pressure) {
	if level > m.load.level {
		m.announce(level)
		m.log.Warn("overload: refusing attaches with a back-off", "in_progress", m.load.admitted, "low_priority_only", level == shedding)
	}
	if !m.load.timer.Running() {
		m.after(&m.load.timer, calmCheck, m.relax)
	}
}

func (m *core) relax() {
	if m.load.admitted > m.cfg.Overload.MaxAttaches/2 {
		m.after(&m.load.timer, calmCheck, m.relax)
		return
	}
	m.announce(calm)
	m.log.Info("overload is over")
}

func (m *core) announce(level pressure) {
	m.load.level = level
	for _, e := range m.enbs {
		m.sendCommon(e, level.message())
	}
}

// message is TS 36.413 8.7.6 and 8.7.7.
func (p pressure) message() s1ap.Message {
	switch p {
	case shedding:
		return &s1ap.OverloadStart{Action: s1ap.RejectDelayTolerant}
	case saturated:
		return &s1ap.OverloadStart{Action: s1ap.RejectSignalling, Reduction: 50}
	}
	return &s1ap.OverloadStop{}
}
