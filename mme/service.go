package mme

import (
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/trace"
)

// serviceRequest is what the three kinds of service request have in common.
type serviceRequest struct {
	status   nas.BearerStatus
	fallback bool   // it asks for a circuit-switched call
	overNAS  bool   // it is a Control Plane Service Request
	active   bool   // which may ask for radio bearers all the same
	esm      []byte // which may bring data
	implied  bool   // by a relayed member's item, so nothing answers it
}

// onServiceRequest brings an idle device back (TS 23.401 5.3.4, TS 24.301 5.6.1).
func (c *conn) onServiceRequest(req serviceRequest, in uplink) {
	if c.proc != nil {
		return // a repeat, or one that loses to an attach or an update (5.6.1.7)
	}
	p := c.begin(serviceProcedure, in)
	m, d := c.core, in.sender
	if d == nil {
		c.reject(nas.EMMUEIdentityCannotBeDerived, "its S-TMSI is not known here, or its MAC is wrong or replayed")
		return
	}
	p.service, p.imsi, p.ksi, p.ueCapabilities = req, d.imsi, d.security.KSI, d.ueCapabilities
	switch {
	case d.state != registered:
		c.rejectUnregistered(d)
	case !c.inServedArea():
		c.rejectArea()
	case req.fallback:
		c.reject(nas.EMMCSDomainNotAvailable, "there is no circuit-switched fallback")
	case !in.verified:
		c.admit(false)
	case !c.inService && m.needsKey(d) && m.hasRoom():
		c.onKeyDue()
	default:
		c.secured()
	}
}

func (c *conn) acceptService() {
	m, d, req := c.core, c.dev, c.proc.service
	goesOn := c.synchroniseBearers(req.status)
	if !goesOn {
		return
	}
	c.choosePath(req.overNAS && !req.active)
	var accept []byte
	if !req.implied && (d.controlPlane || req.overNAS) {
		accept = c.seal(&nas.ServiceAccept{BearerStatus: d.bearerStatus()}, nil)
	}
	if d.controlPlane || c.lacksRadioBearers() {
		c.resume(accept)
	} else {
		c.sendPDU(accept)
	}
	if c.context != contextRequested {
		c.serviceDone()
	}
	if req.overNAS {
		if esm, err := m.codec.Decode(req.esm, nas.Uplink); err == nil {
			c.receiveVerified(esm)
		}
	}
	m.runHeld(d)
}

// resume opens the way for a device's data, and sends it pdu if there is one.
func (c *conn) resume(pdu []byte) {
	d := c.dev
	c.inService, c.hadBufferedData = true, d.dataWaiting
	if !d.controlPlane {
		c.setUpContext(pdu)
		return
	}
	c.sendAccept(pdu)
	if !c.relayed() || !d.keepsS11U() {
		c.core.modifyBearers(d)
	}
}

func (c *conn) serviceDone() {
	if c.proc.service.implied {
		c.endProcedure() // its item is what counts
	} else {
		c.finish(trace.Success, "")
	}
	if c.core.needsGUTI(c.dev) {
		c.reallocateGUTI()
	}
}

// synchroniseBearers drops the bearers that the device says it does not have
// (TS 24.301 5.5.3.2.4, 5.6.1.4). If none is left, or the device is no longer
// registered, it refuses the procedure and reports false.
func (c *conn) synchroniseBearers(status nas.BearerStatus) bool {
	m, d := c.core, c.dev
	if d.state != registered {
		c.rejectUnregistered(d)
		return false
	}
	for _, b := range d.allBearers() {
		if status != 0 && b.active && !status.Has(b.ebi) {
			m.dropBearer(d, b)
		}
	}
	if len(d.pdns) == 0 {
		m.deregister(d)
		c.reject(nas.EMMNoBearerActivated, "it has no bearer left, and must attach")
		return false
	}
	return true
}
