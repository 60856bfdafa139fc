package ran

import (
	"cmp"
	"crypto/subtle"
	"slices"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/internal/rrc"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/x2ap"
)

// arrival is a handover at its target.
type arrival struct {
	label *label // if it is part of a round
	// peer is nil on S1.
	peer      *neighbour
	ids       x2ap.UEIDs
	forwarded []Send
	hasStatus bool // the source has sent its PDCP state
}

// admission is what both protocols ask of a target.
type admission struct {
	mme   *link
	id    s1ap.MMEUEID
	base  aka.KeNB // KeNB*
	ncc   uint8
	erabs []s1ap.ERABToSetup
}

// admitHandover returns the context for a device that is to come, its RRC command,
// and the label of the answer. It returns no context if it cannot take the device.
func (e *ENB) admitHandover(in *label, a admission) (c *conn, command []byte, answer *label) {
	cfg, key := e.cfg.Handover, a.base
	answer = in.plain()
	if a.mme == nil || cfg.Capacity > 0 && len(e.conns) >= cfg.Capacity || in != nil && in.Target != cfg.Cell {
		return nil, nil, answer
	}
	if in != nil && in.x != (group.Share{}) {
		var err error
		answer.y = in.target().Y()
		key, err = in.target().KeNB(a.base, in.x)
		if err != nil {
			return nil, nil, answer
		}
	}
	c = e.newConn(a.mme)
	command, err := rrc.HandoverCommand{PCI: cfg.Cell.PCI, EARFCN: cfg.Cell.EARFCN, CRNTI: uint16(c.assignCRNTI()), NCC: a.ncc}.Append(nil)
	if err != nil || c.crnti == 0 {
		c.drop()
		return nil, nil, answer
	}
	c.ids.MMEUEID, c.known, c.key, c.ncc, c.arrival = a.id, true, key, a.ncc, &arrival{label: in.plain()}
	c.addERABs(a.erabs)
	c.setGuard(arrivalTimeout, c.drop)
	return c, command, answer
}

// s1Requested is TS 36.413 8.4.2. Forwarded data comes into the bearers' own tunnels.
func (e *ENB) s1Requested(l *link, stream uint16, in *label, req *s1ap.HandoverRequest) {
	cell := e.cfg.Handover.Cell
	c, command, answer := e.admitHandover(in, admission{l, req.MMEUEID, req.Security.NH.Star(cell.PCI, cell.EARFCN), req.Security.NCC, req.ERABs})
	if c == nil {
		e.sendFor(answer, l, stream, &s1ap.HandoverFailure{MMEUEID: req.MMEUEID, Cause: s1ap.CauseNoRadioResourcesInTargetCell})
		return
	}
	c.algorithms, c.ambr = req.Algorithms, req.AMBR
	ack := &s1ap.HandoverRequestAcknowledge{UEIDs: c.ids}
	ack.Container, _ = (&s1ap.TargetToSource{RRC: command}).Append(nil) // which takes any command
	for _, erab := range c.erabs {
		ack.ERABs = append(ack.ERABs, s1ap.ERABAdmitted{ID: erab.ID, Tunnel: c.tunnel(erab.ID), Downlink: c.tunnel(erab.ID)})
	}
	c.sendFor(answer, ack)
}

// requested is TS 36.423 8.2.1. Both ends name the device by the source's id.
func (n *neighbour) requested(in *label, req *x2ap.HandoverRequest) {
	e := n.enb
	if stale := n.arrivals[req.Old]; stale != nil && stale.dev == nil {
		stale.drop()
	}
	a := admission{id: req.Context.MMEUEID, base: req.Context.Key, ncc: req.Context.NCC}
	for l := range e.up() {
		if slices.ContainsFunc(l.served, access{mme: req.GUMMEI}.names) {
			a.mme = l
		}
	}
	for _, erab := range req.Context.ERABs {
		a.erabs = append(a.erabs, s1ap.ERABToSetup{ID: erab.ID, QoS: erab.QoS, Tunnel: erab.Tunnel, NonIP: erab.NonIP})
	}
	c, command, answer := e.admitHandover(in, a)
	if c == nil {
		cause := x2ap.CauseNoRadioResourcesInTargetCell
		if a.mme == nil {
			cause = x2ap.CauseUnknownMMECode
		}
		n.send(answer, &x2ap.HandoverPreparationFailure{Old: req.Old, Cause: cause})
		return
	}
	c.algorithms, c.ambr = req.Context.Algorithms, req.Context.AMBR
	c.arrival.peer, c.arrival.ids, n.arrivals[req.Old] = n, x2ap.UEIDs{Old: req.Old, New: req.Old}, c
	ack := &x2ap.HandoverRequestAcknowledge{UEIDs: c.arrival.ids, RRC: command}
	for _, erab := range c.erabs {
		ack.ERABs = append(ack.ERABs, x2ap.ERABAdmitted{ID: erab.ID, Downlink: c.tunnel(erab.ID)})
	}
	n.send(answer, ack)
}

// access returns the context that is kept for a device, if the device has its key.
// That stands for the MAC of RRC Reconfiguration Complete.
func (e *ENB) access(crnti seghas.CRNTI, key aka.KeNB) *conn {
	c := e.byCRNTI[crnti]
	if c == nil || c.arrival == nil || c.dev != nil || subtle.ConstantTimeCompare(c.key[:], key[:]) != 1 {
		return nil
	}
	return c
}

// arrived takes the device in. Its bearers resume with the source's status,
// or without it if that is lost.
func (c *conn) arrived(d *Device) {
	c.dev, d.conn = d, c
	if c.arrival.hasStatus {
		c.reportArrival()
	} else {
		c.setGuard(c.enb.cfg.Handover.Times.Bundle, c.statusTransferred)
	}
}

func (c *conn) statusTransferred() {
	a := c.arrival
	if a == nil || a.hasStatus {
		return
	}
	a.hasStatus = true
	if c.dev != nil {
		c.enb.with(c.dev, c.reportArrival)
	}
}

// reportArrival tells the MME that the device is here.
func (c *conn) reportArrival() {
	e, a := c.enb, c.arrival
	c.setGuard(arrivalTimeout, c.drop)
	for _, packet := range a.forwarded {
		c.dev.ue.receivePacket(packet.EBI, packet.Data)
	}
	if a.peer == nil {
		c.endArrival()
		c.sendFor(a.label, &s1ap.HandoverNotify{UEIDs: c.ids, ECGI: e.ecgi(), TAI: e.cfg.TAI})
		e.whenSent(a.label, c.link, func() { c.reportHandover(nil) }) // or its next message would overtake
		return
	}
	req := &s1ap.PathSwitchRequest{UEIDs: c.ids, ECGI: e.ecgi(), TAI: e.cfg.TAI, Algorithms: c.algorithms}
	for _, erab := range c.erabs {
		req.ERABs = append(req.ERABs, s1ap.ERABTunnel{ID: erab.ID, Tunnel: c.tunnel(erab.ID)})
	}
	c.sendFor(a.label, req)
}

// switched ends an X2 handover (TS 36.413 8.4.4.2, TS 36.423 8.2.3).
func (c *conn) switched(ack *s1ap.PathSwitchRequestAcknowledge) {
	a := c.arrival
	c.endArrival()
	c.next, c.algorithms, c.ambr = new(ack.Security), cmp.Or(ack.Algorithms, c.algorithms), cmp.Or(ack.AMBR, c.ambr)
	for _, erab := range ack.ToRelease {
		c.removeERAB(erab.ID)
	}
	a.peer.send(a.label, &x2ap.UEContextRelease{UEIDs: a.ids})
	c.reportHandover(nil)
}

func (c *conn) endArrival() {
	if a := c.arrival; a != nil && a.peer != nil && a.peer.arrivals[a.ids.Old] == c {
		delete(a.peer.arrivals, a.ids.Old)
	}
	c.arrival = nil
	c.enb.timers.Stop(&c.guard)
}
