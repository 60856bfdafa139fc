package mme

import (
	"errors"
	"time"

	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// uplink is a NAS message after the security checks.
type uplink struct {
	plain    []byte
	verified bool
	count    uint32 // if it is verified
	// unchecked is the whole of an initial message whose MAC may be good at another MME.
	unchecked []byte
	// sender is the device whose MAC it has. It is not verified if that one's key is unsafe.
	sender *device
}

// onInitialUEMessage opens a connection. If its message has a good MAC, the
// connection is that device's from the start (TS 24.301 4.4.2.3).
func (m *core) onInitialUEMessage(e *enb, stream uint16, msg *s1ap.InitialUEMessage) {
	c := m.newConn(e, stream)
	c.setENBID(msg.ENBUEID)
	c.locate(msg.TAI, msg.ECGI)
	c.rrcCause, c.ceModeB = msg.Cause, msg.CEModeB
	if len(m.conns) > m.cfg.Overload.MaxConnections {
		m.report("connection", 0, time.Time{}, trace.Result(nas.EMMCongestion.String()), "overload.max_connections is reached")
		c.release(s1ap.CauseControlProcessingOverload)
		c.drop()
		return
	}
	c.initialNAS(msg)
	if !c.inService && !c.releasing && c.waiting.name == noWait {
		c.release(s1ap.CauseNASUnspecified) // nothing came of it
	}
}

// initialNAS tries the key of the device that the S-TMSI names, and then of the one that the message names.
func (c *conn) initialNAS(msg *s1ap.InitialUEMessage) {
	m := c.core
	frame, err := nas.Peek(msg.NAS)
	if err != nil {
		m.report("nas", 0, time.Time{}, resultMalformed, err.Error())
		return
	}
	if frame.Header == nas.Plain {
		c.receive(uplink{plain: frame.Inner})
		return
	}
	in, ok := c.verifyInitial(m.bySTMSI(msg.STMSI), msg.NAS)
	if ok {
		m.confirmGUTIByUse(in.sender, msg.STMSI)
	} else {
		in, ok = c.verifyInitial(m.sender(frame.Inner), msg.NAS)
	}
	if !ok {
		in = uplink{plain: frame.Inner, unchecked: msg.NAS}
	}
	c.receive(in)
}

// sender returns the device that an initial message names, or nil.
func (m *core) sender(inner []byte) *device {
	msg, _ := m.codec.Decode(inner, nas.Uplink)
	switch msg := msg.(type) {
	case *nas.AttachRequest:
		return m.byIdentity(msg.Identity)
	case *nas.DetachRequest:
		return m.byIdentity(msg.Identity)
	case *nas.ExtendedServiceRequest:
		return m.byIdentity(msg.Identity)
	case *nas.TAURequest:
		return m.byGUTI(msg.OldGUTI)
	}
	return nil
}

func (c *conn) verifyInitial(d *device, pdu []byte) (uplink, bool) {
	if d == nil || d.isRelayed() {
		return uplink{}, false
	}
	plain, count, err := c.core.verify(d, pdu)
	if err != nil {
		return uplink{}, false
	}
	if d.keyUnsafe {
		return uplink{plain: plain, sender: d}, true
	}
	c.core.hearOnRadio(d)
	c.bind(d)
	return uplink{plain: plain, verified: true, count: count, sender: d}, true
}

// uplinkNAS checks a later message of a connection (TS 24.301 4.4.4.3, 4.4.5).
func (c *conn) uplinkNAS(pdu []byte) {
	frame, err := nas.Peek(pdu)
	switch {
	case err != nil:
		c.core.report("nas", c.imsi(), time.Time{}, resultMalformed, err.Error())
	case frame.Header == nas.CipheredNewContext && c.waiting.name == awaitSecurityModeComplete:
		plain, count, err := c.proc.fresh.Unprotect(nil, pdu, nas.Uplink)
		if err != nil {
			c.discard(err.Error())
		} else {
			c.keyCount = count
			c.securityModeAnswer(plain)
		}
	case c.dev == nil:
		c.receive(uplink{plain: frame.Inner})
	default:
		c.protectedNAS(frame, pdu)
	}
}

// protectedNAS takes a message on a connection that has security, where
// nothing counts without it.
func (c *conn) protectedNAS(frame nas.Frame, pdu []byte) {
	d := c.dev
	plain, count, err := d.security.Unprotect(nil, pdu, nas.Uplink)
	if err != nil {
		c.discard(err.Error())
		return
	}
	c.core.touch(d)
	c.core.hear(d)
	if !frame.Header.IsCiphered() && !c.core.overlooksHeader() && !c.core.mayBeUnciphered(plain) {
		c.discard("it is not ciphered")
		return
	}
	c.receive(uplink{plain: plain, verified: true, count: count, sender: d})
}

func (m *core) mayBeUnciphered(plain []byte) bool {
	switch msg, _ := m.codec.Decode(plain, nas.Uplink); msg.(type) {
	case *nas.AttachRequest, *nas.TAURequest, *nas.DetachRequest,
		*nas.ServiceRequest, *nas.ExtendedServiceRequest, *nas.ControlPlaneServiceRequest:
		return true
	}
	return false
}

func (c *conn) discard(why string) {
	c.core.report("nas", c.imsi(), time.Time{}, "discarded", "a message was discarded: "+why)
}

// receive decodes a message and passes it to its procedure.
func (c *conn) receive(in uplink) {
	msg, err := c.core.codec.Decode(in.plain, nas.Uplink)
	if err != nil {
		c.malformed(in, err)
		return
	}
	c.handle(msg, in)
}

func (c *conn) handle(msg nas.Message, in uplink) {
	if _, starts := msg.(*nas.AttachRequest); !starts {
		c.core.step(c.imsi(), trace.S1, false, nas.Name(msg))
	}
	switch msg := msg.(type) {
	case *nas.AttachRequest:
		c.onAttachRequest(msg, in)
	case *nas.TAURequest:
		c.onTAURequest(msg, in)
	case *nas.DetachRequest:
		c.onDetachRequest(msg, in)
	case *nas.ServiceRequest:
		c.onServiceRequest(serviceRequest{}, in)
	case *nas.ExtendedServiceRequest:
		c.onServiceRequest(serviceRequest{status: msg.BearerStatus, fallback: msg.Type < nas.PacketServices}, in)
	case *nas.ControlPlaneServiceRequest:
		c.onServiceRequest(serviceRequest{status: msg.BearerStatus, overNAS: true, active: msg.Active, esm: msg.ESM}, in)
	case *nas.IdentityResponse, *nas.AuthenticationResponse, *nas.AuthenticationFailure, *nas.SecurityModeReject, *nas.DetachAccept:
		c.onNASAnswer(msg)
	default:
		if _, again := msg.(*nas.SecurityModeComplete); again && in.verified {
			c.keyCount = in.count // it answered a retransmission too, and the last answer counts
		}
		if in.verified {
			c.receiveVerified(msg)
		} else {
			c.discard(nas.Name(msg) + " is not integrity protected")
		}
	}
}

func (c *conn) receiveVerified(msg nas.Message) {
	if _, forged := msg.(*nas.SecurityModeComplete); forged {
		return // that one counts only under the new context
	}
	if c.awaits(msg) {
		c.onNASAnswer(msg)
		return
	}
	switch msg := msg.(type) {
	case nas.ESMMessage:
		c.onESM(msg)
	case *nas.UplinkGenericNASTransport:
		c.whenServed(msg)
	case *nas.EMMStatus:
		c.core.report("emm status", c.imsi(), time.Time{}, "received", "the device reports "+msg.Cause.String())
	case *nas.AttachComplete, *nas.TAUComplete, *nas.GUTIReallocationComplete:
		// The answer to a retransmission.
	case *nas.UplinkNASTransport:
		c.sendNAS(&nas.EMMStatus{Cause: nas.EMMMessageTypeNonExistent}) // there is no SMS
	default:
		c.sendNAS(&nas.EMMStatus{Cause: nas.EMMMessageTypeNotCompatible})
	}
}

// malformed answers as TS 24.301 clause 7 says.
func (c *conn) malformed(in uplink, err error) {
	fault, due := errors.AsType[*nas.Error](err)
	if due && c.proc == nil {
		var kind procedureKind
		switch fault.Partial.(type) {
		case *nas.AttachRequest:
			kind = attachProcedure
		case *nas.TAURequest:
			kind = tauProcedure
		case *nas.ExtendedServiceRequest, *nas.ControlPlaneServiceRequest:
			kind = serviceProcedure
		}
		if kind != "" {
			c.begin(kind, in)
			c.reject(fault.Cause, err.Error())
			return
		}
	}
	c.core.report("nas", c.imsi(), time.Time{}, resultMalformed, err.Error())
	if due && (in.verified || fault.ESM == nil) {
		c.sendNAS(fault.Status())
	}
}

// encode returns a plain message, or nil for none. A value from a peer that
// does not fit its IE costs only that message.
func (m *core) encode(msg nas.Message) []byte {
	if msg == nil {
		return nil
	}
	return m.appendNAS(nil, msg)
}

func (m *core) appendNAS(b []byte, msg nas.Message) []byte {
	b, err := m.codec.Append(b, msg)
	if err != nil {
		m.log.Error("cannot encode a NAS message", "message", nas.Name(msg), "cause", err)
	}
	return b
}

// seal encodes msg under fresh, or else the connection's security if it has
// any. It returns nil if that fails, and a timer then ends the procedure.
func (c *conn) seal(msg nas.Message, fresh *nas.Security) []byte {
	m := c.core
	m.step(c.imsi(), trace.S1, true, nas.Name(msg))
	if fresh == nil && c.dev == nil && !c.relayed() {
		return m.encode(msg)
	}
	m.scratch = m.appendNAS(m.scratch[:0], msg)
	if len(m.scratch) == 0 {
		return nil
	}
	pdu, err := c.protect(m.scratch, fresh)
	if err != nil {
		m.log.Warn("cannot protect a NAS message", "imsi", c.imsi(), "cause", err)
		return nil
	}
	return pdu
}

func (c *conn) protect(plain []byte, fresh *nas.Security) ([]byte, error) {
	if c.relayed() {
		return c.sealItem(plain)
	}
	const headerSize = 6
	room := make([]byte, 0, headerSize+len(plain))
	if fresh != nil {
		return fresh.Protect(room, nas.IntegrityNewContext, plain, nas.Downlink)
	}
	c.core.touch(c.dev)
	return c.dev.security.Protect(room, nas.Ciphered, plain, nas.Downlink)
}

func (c *conn) sendNAS(msg nas.Message) { c.sendPDU(c.seal(msg, nil)) }

func (c *conn) sendPDU(pdu []byte) {
	switch {
	case len(pdu) == 0:
	case c.relayed():
		c.sendItem(pdu)
	default:
		c.send(&s1ap.DownlinkNASTransport{UEIDs: c.ids, NAS: pdu})
	}
}

// onNASNonDelivery notes a message that the eNB could not send (TS 36.413 8.6.2.4).
// A request that needs an answer is sent again by its own timer.
func (c *conn) onNASNonDelivery(msg *s1ap.NASNonDeliveryIndication) {
	c.core.report("nas", c.imsi(), time.Time{}, "not delivered", "the eNB could not deliver a message: "+msg.Cause.String())
}
