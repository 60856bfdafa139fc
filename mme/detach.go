package mme

import (
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// onDetachRequest is TS 24.301 5.5.2.2. Without a good MAC the request ends only
// its own connection, or anyone could detach anyone.
func (c *conn) onDetachRequest(req *nas.DetachRequest, in uplink) {
	if !req.SwitchOff {
		c.sendNAS(&nas.DetachAccept{})
	}
	if d := in.sender; d != nil && req.Type == nas.IMSIDetach {
		if c.inService {
			return // it leaves only the circuit-switched side, which we do not have
		}
	} else if d != nil {
		d.pendingDetach = 0
		c.core.deregister(d)
		c.core.report("detach", d.imsi, time.Time{}, trace.Success, "the device detached")
	}
	c.release(s1ap.CauseDetach)
}

// detachByNetwork is TS 24.301 5.5.2.3. The sessions end at once, and the
// device is told now or when it next calls.
func (m *core) detachByNetwork(d *device, kind nas.NetworkDetachType, why string) {
	was := d.state
	if was == deregistered {
		return
	}
	m.deregister(d)
	m.report("network detach", d.imsi, time.Time{}, trace.Success, why)
	d.pendingDetach = kind
	switch c := d.conn; {
	case c == nil:
		m.page(d)
	case c.proc != nil && c.proc.kind == attachProcedure:
		d.pendingDetach = 0
		c.reject(nas.EMMNetworkFailure, why)
	default:
		if c.proc != nil {
			c.finish(resultAbandoned, why)
		}
		c.sendPendingDetach()
	}
}

// sendPendingDetach sends the Detach Request that the device is due.
func (c *conn) sendPendingDetach() {
	c.ask(&nas.NetworkDetachRequest{Type: c.dev.pendingDetach}, awaitDetachAccept)
}

func (c *conn) onDetachAccept() {
	c.dev.pendingDetach = 0
	c.release(s1ap.CauseDetach)
}

// detachByOperator reports false if the device is not registered.
func (m *core) detachByOperator(imsi eps.IMSI, kind nas.NetworkDetachType) bool {
	d := m.byIMSI[imsi]
	if d == nil || d.state != registered {
		return false
	}
	m.detachByNetwork(d, kind, "the operator asked for it")
	return true
}

// detachImplicitly is TS 24.301 5.3.5. The device is not told.
func (m *core) detachImplicitly(d *device) {
	m.deregister(d)
	m.report("implicit detach", d.imsi, time.Time{}, trace.Success, "it missed its periodic update, and has not been heard from since")
}

// deregister ends a device's sessions, and keeps its keys until the purge.
func (m *core) deregister(d *device) {
	m.setState(d, deregistered)
	m.stopPaging(d)
	m.endSessions(d)
	if d.conn == nil {
		m.after(&d.timer, m.cfg.Timers.Purge, purgeDue{d})
	}
}

// purge forgets a device and tells the HSS (TS 23.401 5.3.9.3).
func (m *core) purge(d *device) {
	if len(d.s11.calls) > 0 {
		// A new context for the IMSI could overtake these at the SGW.
		m.after(&d.timer, time.Second, purgeDue{d})
		return
	}
	if d.paging != nil { // it has yet to hear of its detach
		m.after(&d.timer, max(0, d.paging.next.Sub(m.now))+m.cfg.Timers.Purge, purgeDue{d})
		return
	}
	m.forget(d)
	if d.hss.namesUs() {
		m.sendPUR(d)
	}
}
