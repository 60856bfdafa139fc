package mme

import (
	"fmt"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

const pathSwitchProcedure = "path switch"

// pathSwitch ends an X2 handover (TS 23.401 5.5.1.1.2, TS 36.413 8.4.4). The
// connection itself moves, so whatever was going on over it goes on.
func (m *core) pathSwitch(e *enb, stream uint16, req *s1ap.PathSwitchRequest) {
	c, member, began := m.conns[req.MMEUEID], m.moves.unpacking, m.now
	stream = e.ueStream(stream, req.MMEUEID)
	var imsi eps.IMSI
	answer := func(msg s1ap.Message) {
		m.step(imsi, trace.S1, true, s1ap.Name(msg))
		m.sendFor(member.plain(), e, stream, msg)
	}
	refuse := func(cause s1ap.Cause, why string) {
		answer(&s1ap.PathSwitchRequestFailure{UEIDs: req.UEIDs, Cause: cause})
		m.report(pathSwitchProcedure, imsi, began, trace.Result(cause.String()), why)
	}
	if c == nil || c.dev == nil || c.context != contextUp {
		refuse(s1ap.CauseUnknownMMEUEID, fmt.Sprintf("eNB %v names a connection that has no context here", e.id))
		return
	}
	d := c.dev
	imsi = d.imsi
	m.step(imsi, trace.S1, false, s1ap.Name(req))
	if d.transferPending() {
		refuse(s1ap.CauseInteractionWithOtherProcedure, "its key is with another MME")
		return
	}
	d.handover.interrupt("an X2 handover overtook it")
	c.moveTo(e, stream, req.ENBUEID)
	c.locate(req.TAI, req.ECGI)
	req.ERABs = m.overlookRepeats(req.ERABs)
	if cause, why := d.checkTunnels(req.ERABs); cause != 0 {
		refuse(cause, why)
		m.detachByNetwork(d, nas.ReattachRequired, why)
		return
	}
	ack := c.switchAcknowledge(req)
	switched := func(ok bool) {
		switch {
		case c.dev != d || c.enb != e || c.ids != req.UEIDs:
			m.report(pathSwitchProcedure, imsi, began, resultAbandoned, "its connection ended, or moved on")
		case !ok || d.handover.running():
			refuse(s1ap.CauseHandoverFailureInTarget, "the gateway did not switch its downlink in time")
		default:
			ack.Security = c.hop.switched(d.security.KASME)
			answer(ack)
			m.report(pathSwitchProcedure, imsi, began, trace.Success, "")
		}
	}
	lost := d.takeTunnels(req.ERABs)
	if d.state == registered {
		m.modifyBearer(d, switched)
	} else {
		switched(true) // the end of its attach points the downlink
	}
	c.erabsLost(lost)
}

// switchAcknowledge tells the target where its idea of the device is wrong.
func (c *conn) switchAcknowledge(req *s1ap.PathSwitchRequest) *s1ap.PathSwitchRequestAcknowledge {
	d, ack := c.dev, &s1ap.PathSwitchRequestAcknowledge{UEIDs: req.UEIDs}
	for _, erab := range req.ERABs {
		if b := d.bearer(erab.ID); b == nil || b.deleting {
			ack.ToRelease = append(ack.ToRelease, s1ap.ERABCause{ID: erab.ID, Cause: s1ap.CauseUnknownERABID})
		}
	}
	if own := d.accessAlgorithms(); req.Algorithms != own { // TS 33.401 7.2.4.2.2
		ack.Algorithms = own
		c.core.report("security capabilities", d.imsi, c.core.now, "mismatch",
			fmt.Sprintf("eNB %v was told other algorithms than the device has: its source may be bidding down", c.enb.id))
	}
	return ack
}

// moveTo makes the connection another eNB's.
func (c *conn) moveTo(e *enb, stream uint16, id s1ap.ENBUEID) {
	c.leaveENB()
	c.enb, c.stream, e.conns[c] = e, stream, struct{}{}
	c.setENBID(id)
}

func (c *conn) leaveENB() {
	delete(c.enb.conns, c)
	if c.enb.byID[c.ids.ENBUEID] == c {
		delete(c.enb.byID, c.ids.ENBUEID)
	}
}

// checkTunnels returns why the device cannot live on the bearers that a target has taken.
func (d *device) checkTunnels(erabs []s1ap.ERABTunnel) (s1ap.Cause, string) {
	cause, why := s1ap.CauseHandoverFailureInTarget, "the target took none of its default bearers"
	for i, erab := range erabs {
		if tunnelOf(erabs[:i], erab.ID).IsValid() {
			return s1ap.CauseMultipleERABIDInstances, "the target names a bearer twice"
		}
		if b := d.bearer(erab.ID); b != nil && b.isDefault() && erab.Tunnel.IsValid() {
			cause, why = 0, ""
		}
	}
	return cause, why
}

// takeTunnels gives the bearers their ends at a target, and returns those that it did not take.
func (d *device) takeTunnels(erabs []s1ap.ERABTunnel) (lost []s1ap.ERABCause) {
	for b := range d.bearers() {
		had := b.enb.IsValid() || b.pending != nil && b.pending.kind == activation
		b.enb = tunnelOf(erabs, b.ebi)
		if had && !b.enb.IsValid() {
			lost = append(lost, s1ap.ERABCause{ID: b.ebi, Cause: s1ap.CausePartialHandover})
		}
	}
	return lost
}

func tunnelOf(erabs []s1ap.ERABTunnel, ebi eps.EBI) eps.Tunnel {
	if i := slices.IndexFunc(erabs, func(e s1ap.ERABTunnel) bool { return e.ID == ebi }); i >= 0 {
		return erabs[i].Tunnel
	}
	return eps.Tunnel{}
}
