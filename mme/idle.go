package mme

import (
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/trace"
)

// enterIdle follows the end of a device's connection (TS 23.401 5.3.5).
func (m *core) enterIdle(d *device) {
	d.idleSince = m.now
	if d.state != registered {
		m.deregister(d) // an attach that did not complete leaves nothing behind
		return
	}
	for _, b := range d.allBearers() {
		b.enb = eps.Tunnel{}
		m.conclude(b, gtp.UENotResponding)
	}
	if d.state != registered {
		return
	}
	m.releaseAccessBearers(d)
	m.supervise(d)
	m.touch(d)
	if len(d.held) > 0 || d.dataWaiting {
		m.wake(d)
	}
}

// supervise runs the mobile reachable timer and then the implicit detach
// timer, as one: unreachable tells them apart (TS 24.301 5.3.5).
func (m *core) supervise(d *device) {
	m.after(&d.timer, d.periodic+m.cfg.Timers.ReachableMargin+m.cfg.Timers.ImplicitDetach, func() {
		m.deregister(d)
		m.report("implicit detach", d.imsi, time.Time{}, trace.Success, "it missed its periodic update, and has not been heard from since")
	})
}

// unreachable reports whether the mobile reachable timer has expired.
func (m *core) unreachable(d *device) bool {
	return m.now.Sub(d.idleSince) > d.periodic+m.cfg.Timers.ReachableMargin
}

// asleep reports whether an idle device is in power saving mode at t.
func (d *device) asleep(t time.Time) bool {
	active, usesPSM := d.t3324.Duration()
	return usesPSM && t.Sub(d.idleSince) >= active
}

// task is work that needs a device to be connected.
type task struct {
	run  func()
	fail func(gtp.Cause) // may be nil
}

// maxHeld bounds the tasks of one device.
const maxHeld = 16

// reach runs t as soon as d is connected and free, and pages it if need be.
func (m *core) reach(d *device, t task) {
	if len(d.held) >= maxHeld {
		t.failed(gtp.NoResourcesAvailable)
		return
	}
	d.held = append(d.held, t)
	if d.conn != nil {
		m.runHeld(d)
	} else {
		m.wake(d)
	}
}

// wake pages d. A peer is refused if it would give up before d listens.
func (m *core) wake(d *device) {
	if at, paged := m.page(d); !paged || at.Sub(m.now) > peerTimeout {
		m.failAwaited(d, gtp.UEInPowerSaving)
	}
}

// failAwaited fails the tasks that a peer waits for, and keeps the others.
func (m *core) failAwaited(d *device, cause gtp.Cause) {
	d.held = slices.DeleteFunc(d.held, func(t task) bool {
		t.failed(cause)
		return t.fail != nil
	})
}

func (t task) failed(cause gtp.Cause) {
	if t.fail != nil {
		t.fail(cause)
	}
}

// free reports whether d is connected, with nothing half set up.
func (d *device) free() bool {
	c := d.conn
	if d.state != registered || c == nil || !c.inService || c.proc != nil || c.context == contextRequested || d.handover.running() {
		return false
	}
	for _, p := range d.pdns {
		if !p.bearers[0].active {
			return false
		}
	}
	return true
}

func (m *core) runHeld(d *device) {
	for len(d.held) > 0 && d.free() {
		t := d.held[0]
		d.held = d.held[1:]
		if len(d.held) == 0 {
			d.held = nil
		}
		t.run()
	}
}

func (m *core) failHeld(d *device, cause gtp.Cause) {
	held := d.held
	d.held = nil
	for _, t := range held {
		t.failed(cause)
	}
}
