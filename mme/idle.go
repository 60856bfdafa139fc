package mme

import (
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
)

// enterIdle follows the end of a device's connection (TS 23.401 5.3.5).
func (m *core) enterIdle(d *device) {
	if !d.isRelayed() {
		d.idleSince = m.now
	}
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
	if d.isRelayed() {
		m.superviseRelayed(d)
		if len(d.held) > 0 { // what the SGW holds waits for an uplink, since it has just refused to send that
			m.wake(d)
		}
		return
	}
	m.call(d, releaseAccessBearers{})
	m.startMobileReachableTimer(d)
	m.touch(d)
	if d.hasPendingData() {
		m.wake(d)
	}
}

// startMobileReachableTimer runs that timer and then the implicit detach timer, as
// one: unreachable tells them apart (TS 24.301 5.3.5).
func (m *core) startMobileReachableTimer(d *device) {
	m.after(&d.timer, m.silenceAllowed(d), implicitDetachDue{d})
}

func (m *core) silenceAllowed(d *device) time.Duration {
	return d.periodic + m.cfg.Timers.ReachableMargin + m.cfg.Timers.ImplicitDetach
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
