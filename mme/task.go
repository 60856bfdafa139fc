package mme

import (
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
)

// task is work that is held until a device is connected and free.
type task interface{ isTask() }

type (
	// bearerRequest is an SGW's Create, Update or Delete Bearer Request. It is the
	// only task that a peer waits for, and that is refused if it cannot run.
	bearerRequest struct {
		in   *gtp.Incoming
		teid eps.TEID // the SGW's, when the request came
	}
	// earlyRequest is what a device sent before its attach or service request had ended.
	earlyRequest struct {
		conn    *conn
		message nas.Message
	}
	// heldReading is a relayed member's data, while that waits for Update Location. NAS-ACK has
	// accepted it, so it is never dropped for lack of room: mustPutOff bounds these.
	heldReading    struct{ message *nas.ESMDataTransport }
	downlinkPacket struct {
		ebi  eps.EBI
		data []byte
	}
	// downlinkEnvelope goes in Generic NAS Transport, to a member or an MTC gateway.
	downlinkEnvelope []byte
)

func (bearerRequest) isTask()    {}
func (earlyRequest) isTask()     {}
func (heldReading) isTask()      {}
func (downlinkPacket) isTask()   {}
func (downlinkEnvelope) isTask() {}

func (m *core) runTask(d *device, t task) {
	switch t := t.(type) {
	case bearerRequest:
		m.onBearerRequest(d, t.in)
	case earlyRequest:
		if t.conn.dev == d {
			t.conn.serveRequest(t.message)
		}
	case heldReading:
		d.conn.onESMDataTransport(t.message)
	case downlinkPacket:
		d.conn.sendDownlinkPacket(t)
	case downlinkEnvelope:
		d.conn.sendEnvelope(t)
	}
}

// maxHeld bounds the tasks of one device.
const maxHeld = 16

// reach runs t as soon as d is connected and free, and pages it if need be.
func (m *core) reach(d *device, t task) {
	if len(d.held) >= maxHeld {
		m.failTask(t, gtp.NoResourcesAvailable)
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
	at, paged := m.page(d)
	if !paged || at.Sub(m.now) > peerTimeout {
		m.failAwaited(d, gtp.UEInPowerSaving)
	}
}

// failAwaited fails the tasks that a peer waits for, and keeps the others.
func (m *core) failAwaited(d *device, cause gtp.Cause) {
	for _, t := range d.held {
		m.failTask(t, cause)
	}
	d.held = slices.DeleteFunc(d.held, func(t task) bool {
		_, awaited := t.(bearerRequest)
		return awaited
	})
}

func (m *core) failTask(t task, cause gtp.Cause) {
	if r, awaited := t.(bearerRequest); awaited {
		m.gtp.Refuse(r.in, r.teid, cause)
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
		m.runTask(d, t)
	}
}

// runReadings does not wait for d to be free, which takes answers that it may never give.
func (m *core) runReadings(d *device) {
	held := d.held
	d.held = nil
	for _, t := range held {
		if _, isReading := t.(heldReading); isReading {
			m.runTask(d, t)
		} else {
			d.held = append(d.held, t)
		}
	}
}

func (m *core) failHeld(d *device, cause gtp.Cause) {
	m.failAwaited(d, cause)
	d.held = nil
}

// whenSettled serves a device's request once its attach or service request has
// ended, if it is then still on this connection.
func (c *conn) whenSettled(request nas.Message) {
	d := c.dev
	if d.state == registered && c.inService && c.proc == nil && c.context != contextRequested && !d.handover.running() {
		c.serveRequest(request)
	} else if d.state != deregistered {
		c.core.reach(d, earlyRequest{c, request})
	}
}

// whenServed holds what a device sends before its call is accepted, as its key
// or its subscription may yet turn out to be withdrawn.
func (c *conn) whenServed(request nas.Message) {
	switch data, isData := request.(*nas.ESMDataTransport); {
	case c.inService, c.relayed() && c.waiting.name == awaitTAUComplete:
		c.serveRequest(request)
	case isData && c.relayed() && c.waiting.name == awaitConfirmation:
		c.dev.held = append(c.dev.held, heldReading{data})
	default:
		c.whenSettled(request)
	}
}

func (c *conn) serveRequest(request nas.Message) {
	switch msg := request.(type) {
	case *nas.ESMDataTransport:
		c.onESMDataTransport(msg)
	case *nas.UplinkGenericNASTransport:
		c.onUplinkGenericNASTransport(msg)
	case *nas.PDNConnectivityRequest:
		c.onPDNConnectivityRequest(msg)
	case *nas.PDNDisconnectRequest:
		c.onPDNDisconnectRequest(msg)
	case *nas.BearerResourceAllocationRequest:
		c.onBearerResourceAllocationRequest(msg)
	case *nas.BearerResourceModificationRequest:
		c.onBearerResourceModificationRequest(msg)
	}
}
