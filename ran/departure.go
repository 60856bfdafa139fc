package ran

import (
	"fmt"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/internal/rrc"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/x2ap"
)

type departurePhase uint8

const (
	preparing departurePhase = iota
	commanded
	gone
	cancelling
)

// departure is a handover at its source.
type departure struct {
	phase departurePhase
	// member is set if it is part of a round, and the peer takes bundles.
	member *seghas.Candidate
	// peer is nil on S1.
	peer *neighbour
	ids  x2ap.PartialIDs

	direct     bool
	forwarding map[eps.EBI]eps.Tunnel
	why        error // it is being cancelled
}

func (p *departure) label() *label {
	if p.member == nil {
		return nil
	}
	return &label{Round: p.member.Round}
}

// depart asks the target to prepare, as a member of a round or alone.
func (c *conn) depart(member *seghas.Candidate) {
	e, t := c.enb, c.dev.handoverRun
	peer, via := e.neighbours[t.To.cfg.ID], c.link
	p := &departure{direct: peer != nil, forwarding: map[eps.EBI]eps.Tunnel{}}
	if t.X2 {
		if err := peer.assignX2ID(c, p); err != nil {
			e.timers.Stop(&c.guard)
			c.dev.endHandover(err)
			return
		}
		via = peer.link
	}
	var request *label
	timeout := prepareTimeout
	if member != nil && via.bundler != nil {
		p.member, request, timeout = member, &label{Round: member.Round, x: member.X}, e.cfg.Handover.Times.Bundle
	}
	c.departure = p
	c.setGuard(timeout, func() { c.cancel(fmt.Errorf("%w: the target was not prepared in time", ErrTimeout)) })
	if t.X2 {
		peer.send(request, c.x2Request(t.To))
	} else {
		c.sendFor(request, c.s1Request(t.To))
	}
}

func (e *ENB) history() []s1ap.VisitedCell { return []s1ap.VisitedCell{{Cell: e.ecgi(), Size: 1}} }

// s1Request is TS 36.413 8.4.1.
func (c *conn) s1Request(to *ENB) s1ap.Message {
	container := s1ap.SourceToTarget{RRC: rrc.HandoverPreparationInformation(), TargetCell: to.ecgi(), History: c.enb.history()}
	for _, erab := range c.erabs {
		container.ERABs = append(container.ERABs, s1ap.ERABInformation{ID: erab.ID, Forward: true})
	}
	encoded, _ := container.Append(nil) // an empty one fails the whole message, which is logged
	return &s1ap.HandoverRequired{
		UEIDs: c.ids, Cause: s1ap.CauseHandoverDesirable, Target: s1ap.SelectedENB{ENB: to.id(), TAI: to.cfg.TAI},
		DirectForwarding: c.departure.direct, Container: encoded,
	}
}

// x2Request is TS 36.423 8.2.1.
func (c *conn) x2Request(to *ENB) x2ap.Message {
	e := c.enb
	req := &x2ap.HandoverRequest{
		Old: c.departure.ids.Old, Cause: x2ap.CauseHandoverDesirable, TargetCell: to.ecgi(), History: e.history(),
		Context: x2ap.UEContext{MMEUEID: c.ids.MMEUEID, Algorithms: c.algorithms, AMBR: c.ambr, RRC: rrc.HandoverPreparationInformation()},
	}
	if served := c.link.served; len(served) > 0 {
		req.GUMMEI = eps.GUMMEI{PLMN: served[0].PLMNs[0], Group: served[0].Groups[0], Code: served[0].Codes[0]}
	}
	req.Context.Key, req.Context.NCC = c.keNBStarFor(to.cfg.Handover.Cell)
	for _, erab := range c.erabs {
		req.Context.ERABs = append(req.Context.ERABs, x2ap.ERABToSetup{ID: erab.ID, QoS: erab.QoS, Forward: true, Tunnel: erab.Tunnel, NonIP: erab.NonIP})
	}
	return req
}

// awaits reports whether the departure waits for an answer, and for this one.
func (p *departure) awaits(in *label) bool {
	return p != nil && p.phase == preparing && (in == nil || p.member != nil && p.member.Round == in.Round)
}

func (c *conn) s1Prepared(in *label, msg *s1ap.HandoverCommand) {
	container, err := s1ap.DecodeTargetToSource(msg.Container)
	if err != nil {
		c.cancel(err)
		return
	}
	for _, erab := range msg.Forwarding {
		c.departure.forwarding[erab.ID] = erab.Downlink
	}
	c.command(in, container.RRC)
}

func (c *conn) x2Prepared(in *label, msg *x2ap.HandoverRequestAcknowledge) {
	c.departure.ids = msg.Partial()
	for _, erab := range msg.ERABs {
		c.departure.forwarding[erab.ID] = erab.Downlink
	}
	c.command(in, msg.RRC)
}

// command passes the target's command on: through the leader if it came with
// Y, and otherwise over RRC.
func (c *conn) command(in *label, command []byte) {
	e, p, d := c.enb, c.departure, c.dev
	p.phase = commanded
	switch {
	case d == nil:
		c.cancel(ErrConnectionLost)
	case in == nil || in.y == (group.Share{}):
		e.with(d, func() { d.executeHandover(command, nil) })
	default:
		c.setGuard(e.cfg.Handover.Times.Move, func() { c.cancel(fmt.Errorf("%w: the member got no valid command", ErrTimeout)) })
		if err := e.leaders.source.Command(p.member, in.y, command); err != nil {
			c.cancel(err)
		}
	}
}

// deviceLeft follows the device's leaving the cell. The target gets the PDCP state,
// which in a cell without a radio is all zeros.
func (c *conn) deviceLeft() {
	p := c.departure
	p.phase = gone
	c.enb.timers.Stop(&c.guard)
	c.orphan()
	var status []s1ap.BearerStatus
	for _, erab := range c.erabs {
		status = append(status, s1ap.BearerStatus{ID: erab.ID})
	}
	if p.peer != nil {
		p.peer.send(p.label(), &x2ap.SNStatusTransfer{UEIDs: p.ids.UEIDs, Bearers: status})
	} else if container, err := s1ap.NewStatusContainer(status); err == nil {
		c.sendFor(p.label(), &s1ap.ENBStatusTransfer{UEIDs: c.ids, Container: container})
	}
}

// deviceReturned takes back a device that the target did not accept, as RRC re-establishment would.
func (c *conn) deviceReturned(d *Device) {
	if c.enb.conns[c.ids.ENBUEID] != c {
		d.ue.released(ErrConnectionLost)
		return
	}
	c.dev, d.conn = d, c
	c.enb.timers.Stop(&c.timer)
	c.cancel(ErrKeNB)
}

// cancel never goes in a bundle, since it may be bundles that are lost.
func (c *conn) cancel(why error) {
	p := c.departure
	if p.peer != nil {
		p.cancelOverX2()
		c.failHandover(why)
		return
	}
	p.phase, p.why = cancelling, why
	c.send(&s1ap.HandoverCancel{UEIDs: c.ids, Cause: s1ap.CauseHandoverCancelled})
	c.setGuard(prepareTimeout, func() { c.failHandover(why) })
}

func (p *departure) cancelOverX2() {
	if p.peer != nil {
		p.peer.send(nil, &x2ap.HandoverCancel{PartialIDs: p.ids, Cause: x2ap.CauseRadioUnspecified})
	}
}

// failHandover ends a handover that has failed.
func (c *conn) failHandover(why error) {
	c.endDeparture()
	c.reportHandover(why)
}

func (c *conn) endDeparture() {
	if p := c.departure; p != nil && p.peer != nil {
		delete(p.peer.departures, p.ids.Old)
	}
	c.departure = nil
	c.enb.timers.Stop(&c.guard)
}
