package mme

import (
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

type transactionKind uint8

const (
	activation transactionKind = iota
	modification
	deactivation
)

// transaction is a change to a bearer that awaits the device and perhaps the
// eNB (TS 24.301 6.4). It ends with the connection at the latest.
type transaction struct {
	kind                  transactionKind
	awaitDevice, awaitENB bool
	timer                 deadline.Timer
	done                  func(gtp.Cause)
}

// transact sends request until it is answered. The first transmission goes by
// viaENB, if that is set.
func (c *conn) transact(b *bearer, t *transaction, request nas.Message, timeout time.Duration, viaENB func(pdu []byte) s1ap.Message) {
	m := c.core
	b.pending, t.awaitDevice = t, true
	if c.mode == nas.NBS1 {
		timeout += nbIoTExtraESM
	}
	if viaENB != nil {
		c.send(viaENB(c.seal(request, nil)))
	} else {
		c.sendNAS(request)
	}
	d, left := c.dev, retransmissions
	var retry func()
	retry = func() {
		if left == 0 || !t.awaitDevice || d.conn == nil {
			m.conclude(b, gtp.UENotResponding)
			m.runHeld(d)
			return
		}
		left--
		d.conn.sendNAS(request)
		m.after(&t.timer, timeout, retry)
	}
	m.after(&t.timer, timeout, retry)
}

// conclude ends the bearer's transaction, if it has one.
func (m *core) conclude(b *bearer, cause gtp.Cause) {
	if t := b.pending; t != nil {
		b.pending = nil
		m.timers.Stop(&t.timer)
		t.done(cause)
	}
}

// progress concludes a transaction that has heard from everyone.
func (c *conn) progress(b *bearer) {
	if d := c.dev; !b.pending.awaitDevice && !b.pending.awaitENB {
		c.core.conclude(b, gtp.RequestAccepted)
		c.core.runHeld(d)
	}
}

// activate brings up a new bearer of d, if c is still its connection.
func (c *conn) activate(d *device, b *bearer, request nas.Message, done func(gtp.Cause)) {
	m := c.core
	if d.conn != c {
		done(gtp.UENotResponding)
		return
	}
	t := &transaction{kind: activation, awaitENB: !d.controlPlane, done: func(cause gtp.Cause) {
		b.active = cause.Accepted()
		if !b.active && d.conn != nil && b.enb.IsValid() {
			d.conn.send(d.conn.releaseERABs([]*bearer{b}, nil))
		}
		m.touch(d)
		done(cause)
	}}
	var viaENB func([]byte) s1ap.Message
	if t.awaitENB {
		viaENB = func(pdu []byte) s1ap.Message {
			return &s1ap.ERABSetupRequest{UEIDs: c.ids, AMBR: d.ambr(), ERABs: []s1ap.ERABToSetup{b.toSetUp(pdu)}}
		}
	}
	c.transact(b, t, request, m.cfg.Timers.T3485, viaENB)
}

// deactivate ends a bearer, or with a default one its connection. An idle
// device is not woken: it learns at its next call (TS 23.401 5.4.4.1).
func (m *core) deactivate(d *device, b *bearer, request nas.DeactivateBearerRequest, done func()) {
	m.conclude(b, gtp.ContextNotFound)
	finish := func(gtp.Cause) {
		m.removeBearer(d, b)
		if done != nil {
			done()
		}
	}
	c := d.conn
	if c == nil || !c.inService || !b.active || b.pdn.ended {
		finish(gtp.RequestAccepted)
		return
	}
	affected := []*bearer{b}
	if b.isDefault() {
		affected = b.pdn.bearers
	}
	for _, each := range affected {
		each.active = false
	}
	var viaENB func([]byte) s1ap.Message
	if c.context != noContext {
		viaENB = func(pdu []byte) s1ap.Message { return c.releaseERABs(affected, pdu) }
	}
	request.EBI = b.ebi
	c.transact(b, &transaction{kind: deactivation, done: finish}, &request, m.cfg.Timers.T3495, viaENB)
}

func (c *conn) releaseERABs(bearers []*bearer, pdu []byte) s1ap.Message {
	msg := &s1ap.ERABReleaseCommand{UEIDs: c.ids, NAS: pdu}
	for _, b := range bearers {
		b.enb, msg.ERABs = eps.Tunnel{}, append(msg.ERABs, s1ap.ERABCause{ID: b.ebi, Cause: s1ap.CauseNormalRelease})
	}
	return msg
}

func (c *conn) erabsSetUp(msg *s1ap.ERABSetupResponse) {
	var ids []eps.EBI
	for _, erab := range msg.ERABs {
		if b := c.dev.bearer(erab.ID); b != nil && b.pending != nil && b.pending.kind == activation {
			b.enb, ids = erab.Tunnel, append(ids, erab.ID)
		}
	}
	c.erabsAnswered(activation, ids, msg.Failed)
}

func (c *conn) erabsAnswered(kind transactionKind, done []eps.EBI, failed []s1ap.ERABCause) {
	for _, ebi := range done {
		if b := c.awaiting(ebi, kind); b != nil {
			b.pending.awaitENB = false
			c.progress(b)
		}
	}
	for _, erab := range failed {
		c.refused(erab.ID, kind, gtp.NoResourcesAvailable)
	}
}

// awaiting returns the bearer if it has a transaction of that kind.
func (c *conn) awaiting(ebi eps.EBI, kind transactionKind) *bearer {
	if c.dev == nil {
		return nil
	}
	if b := c.dev.bearer(ebi); b != nil && b.pending != nil && b.pending.kind == kind {
		return b
	}
	return nil
}

func (c *conn) accepted(ebi eps.EBI, kind transactionKind) {
	if b := c.awaiting(ebi, kind); b != nil {
		b.pending.awaitDevice = false
		c.progress(b)
	}
}

func (c *conn) refused(ebi eps.EBI, kind transactionKind, cause gtp.Cause) {
	if d, b := c.dev, c.awaiting(ebi, kind); b != nil {
		c.core.conclude(b, cause)
		c.core.runHeld(d)
	}
}

// onESM takes a session management message that verified.
func (c *conn) onESM(msg nas.ESMMessage) {
	h := *msg.Header()
	switch msg := msg.(type) {
	case *nas.ActivateDefaultBearerAccept, *nas.ActivateDedicatedBearerAccept:
		c.accepted(h.EBI, activation)
	case *nas.ActivateDefaultBearerReject, *nas.ActivateDedicatedBearerReject:
		c.refused(h.EBI, activation, gtp.UERefuses)
	case *nas.ModifyBearerAccept:
		c.accepted(h.EBI, modification)
	case *nas.ModifyBearerReject:
		c.refused(h.EBI, modification, gtp.UERefuses)
		c.disowned(h.EBI, msg.Cause)
	case *nas.DeactivateBearerAccept:
		c.accepted(h.EBI, deactivation)
	case *nas.ESMStatus:
		c.core.report("esm status", c.imsi(), time.Time{}, "received", "the device reports "+msg.Cause.String())
		c.disowned(h.EBI, msg.Cause)
	case *nas.ESMDataTransport:
		c.whenServed(func() { c.uplinkData(msg) })
	case *nas.ESMInformationResponse, *nas.ESMDummy:
		// The answer to a retransmission.
	case *nas.PDNConnectivityRequest:
		c.whenSettled(func() { c.connectPDN(msg) })
	case *nas.PDNDisconnectRequest:
		c.whenSettled(func() { c.disconnectPDN(msg) })
	case *nas.BearerResourceAllocationRequest:
		c.whenSettled(func() { c.allocateResources(msg) })
	case *nas.BearerResourceModificationRequest:
		c.whenSettled(func() { c.modifyResources(msg) })
	default:
		c.sendNAS(&nas.ESMStatus{ESMHeader: h, Cause: nas.ESMMessageTypeNotCompatible})
	}
}

// whenSettled runs a device's request once its attach or service request has
// ended, if it is then still on this connection.
func (c *conn) whenSettled(run func()) {
	d := c.dev
	if d.state == registered && c.inService && c.proc == nil && c.context != contextRequested && !d.handover.running() {
		run()
	} else if d.state != deregistered {
		c.core.reach(d, task{run: func() {
			if c.dev == d {
				run()
			}
		}})
	}
}

// whenServed holds what a device sends before its call is accepted, as its key
// or its subscription may yet turn out to be withdrawn.
func (c *conn) whenServed(run func()) {
	if c.inService {
		run()
	} else {
		c.whenSettled(run)
	}
}

// disowned drops a bearer that the device says it does not have (TS 24.301 6.7).
func (c *conn) disowned(ebi eps.EBI, cause nas.ESMCause) {
	d := c.dev
	if d == nil || cause != nas.ESMInvalidEBI {
		return
	}
	if b := d.bearer(ebi); b != nil && b.isDefault() && d.isLast(b.pdn) {
		c.core.detachByNetwork(d, nas.ReattachRequired, "the device has lost its last bearer")
	} else if b != nil {
		c.core.dropBearer(d, b)
	}
}
