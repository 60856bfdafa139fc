package mme

import (
	"time"

	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// detachByDevice is TS 24.301 5.5.2.2. Without a good MAC the request ends only
// its own connection, or anyone could detach anyone.
func (c *conn) detachByDevice(req *nas.DetachRequest, in uplink) {
	if !req.SwitchOff {
		c.sendNAS(&nas.DetachAccept{})
	}
	if d := in.sender; d != nil && req.Type == nas.IMSIDetach {
		if c.inService {
			return // it leaves only the circuit-switched side, which we do not have
		}
	} else if d != nil {
		d.pendingDetach = nil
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
	d.pendingDetach = &nas.NetworkDetachRequest{Type: kind}
	switch c := d.conn; {
	case c == nil:
		m.page(d)
	case c.proc != nil && c.proc.kind == attachProcedure:
		d.pendingDetach = nil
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
	d := c.dev
	c.ask(&exchange{request: d.pendingDetach, timeout: c.core.cfg.Timers.T3422, answer: func(msg nas.Message) func() {
		if _, ok := msg.(*nas.DetachAccept); !ok {
			return nil
		}
		d.pendingDetach = nil
		return func() { c.release(s1ap.CauseDetach) }
	}})
}

// deregister ends a device's sessions, and keeps its keys until the purge.
func (m *core) deregister(d *device) {
	m.setState(d, deregistered)
	m.stopPaging(d)
	m.endSessions(d)
	if d.conn == nil {
		m.after(&d.timer, m.cfg.Timers.Purge, func() { m.purge(d) })
	}
}

// purge forgets a device and tells the HSS (TS 23.401 5.3.9.3).
func (m *core) purge(d *device) {
	if len(d.s11.calls) > 0 {
		// A new context for the IMSI could overtake these at the gateway.
		m.after(&d.timer, time.Second, func() { m.purge(d) })
		return
	}
	if d.paging != nil { // it has yet to hear of its detach
		m.after(&d.timer, max(0, d.paging.next.Sub(m.now))+m.cfg.Timers.Purge, func() { m.purge(d) })
		return
	}
	m.forget(d)
	if d.located {
		m.tellPurged(d)
	}
}
