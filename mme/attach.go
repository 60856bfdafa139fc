package mme

import (
	"bytes"
	"fmt"
	"time"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/trace"
)

// attachment is an attach in progress (TS 23.401 5.3.2.1, TS 24.301 5.5.1).
// Its methods are the steps, in order.
type attachment struct {
	*conn
	request *nas.AttachRequest
	pdn     *nas.PDNConnectivityRequest
}

func (c *conn) attach(req *nas.AttachRequest, in uplink) {
	if c.repeats(attachProcedure, in) {
		return
	}
	p := c.begin(attachProcedure, in)
	a := &attachment{conn: c, request: req}
	p.ksi, p.ueCapabilities, p.secured = req.KSI, attachCapabilities(req), a.replaceContext
	p.replayed = func(genuine nas.Message) {
		if req, ok := genuine.(*nas.AttachRequest); ok {
			a.request = req
		}
	}
	if d := c.core.byIdentity(req.Identity); d != nil && !in.verified {
		p.imsi, p.byGUTI = d.imsi, req.Identity.Type != nas.IdentityIMSI
	} else if req.Identity.Type == nas.IdentityIMSI && !in.verified {
		p.imsi = req.Identity.IMSI
	}
	c.core.step(p.imsi, trace.S1, false, nas.Name(req))
	if c.admit(req.LowPriority) && c.inServedArea() {
		a.establishIdentity()
	}
}

// repeats reports whether in is a copy of the request in progress, whose accept
// is then sent again if it has been sent (TS 24.301 5.5.1.2.7, 5.5.3.2.7).
func (c *conn) repeats(kind procedureKind, in uplink) bool {
	if c.proc == nil || c.proc.kind != kind || !bytes.Equal(c.proc.request, in.plain) {
		return false
	}
	if x := c.exchange; x != nil {
		switch x.request.(type) {
		case *nas.AttachAccept, *nas.TAUAccept:
			c.sendNAS(x.request)
		}
	}
	return true
}

func (c *conn) inServedArea() bool {
	if !c.core.cfg.serves(c.tai) {
		c.reject(nas.EMMNoSuitableCells, fmt.Sprintf("tracking area %v is not under networks in the configuration", c.tai))
		return false
	}
	return true
}

func attachCapabilities(req *nas.AttachRequest) ueCapabilities {
	return ueCapabilities{network: req.Capability, ms: req.MSCapability, nr: req.AdditionalSecurity, drx: req.DRX}
}

func (a *attachment) establishIdentity() {
	p := a.proc
	switch {
	case a.request.Type == nas.EmergencyAttach:
		a.reject(nas.EMMNoSuitableCells, "emergency attach is not served")
	case a.groupAttach(a.request):
	case p.verified && a.dev.network == p.ueCapabilities.network && !a.core.needsKey(a.dev):
		a.replaceContext()
	case p.imsi != 0:
		a.authenticate(nil)
	default:
		a.identify()
	}
}

// replaceContext drops what the device had, now that it is known to be the device.
func (a *attachment) replaceContext() {
	m, d := a.core, a.dev
	m.endSessions(d)
	m.setState(d, attaching)
	d.ueCapabilities, d.pendingDetach = attachCapabilities(a.request), nil
	d.tai, d.mode = a.tai, a.mode
	d.controlPlane = m.usesControlPlane(d, a.request.AdditionalUpdate)
	a.context, a.inService = noContext, true

	esm, err := m.codec.Decode(a.request.ESM, nas.Uplink)
	var ok bool
	a.pdn, ok = esm.(*nas.PDNConnectivityRequest)
	if err != nil || !ok {
		a.pdn = &nas.PDNConnectivityRequest{}
		a.refusePDN(&refusal{nas.ESMInvalidMandatoryInformation, "the attach has no valid PDN Connectivity Request"})
	} else if a.pdn.InformationTransfer {
		a.askForAPN()
	} else {
		a.updateLocation()
	}
}

// askForAPN gets what the device would not send in the clear (TS 24.301 6.6.1.2).
func (a *attachment) askForAPN() {
	a.ask(&exchange{
		request: &nas.ESMInformationRequest{ESMHeader: nas.ESMHeader{PTI: a.pdn.PTI}},
		timeout: a.core.cfg.Timers.T3489,
		expired: func() {
			a.refusePDN(&refusal{nas.ESMInformationNotReceived, "the device did not answer ESM Information Request"})
		},
		answer: func(msg nas.Message) func() {
			info, ok := msg.(*nas.ESMInformationResponse)
			if !ok || info.PTI != a.pdn.PTI {
				return nil
			}
			a.pdn.APN = info.APN
			if info.PCO != nil || info.EPCO != nil {
				a.pdn.PCO, a.pdn.EPCO = info.PCO, info.EPCO
			}
			return a.updateLocation
		},
	})
}

func (a *attachment) updateLocation() {
	wanted := a.await(theHSS)
	a.core.updateLocation(a.dev, true, func(err error) {
		switch {
		case !wanted():
		case err != nil:
			a.reject(a.core.causeOf(err))
		default:
			a.createSession()
		}
	})
}

func (a *attachment) createSession() {
	p, refused := a.core.newPDN(a.dev, a.pdn)
	if refused != nil {
		a.refusePDN(refused)
		return
	}
	wanted := a.await(theSGW)
	a.core.createSession(a.dev, p, a.pdn, func(activate *nas.ActivateDefaultBearerRequest, refused *refusal) {
		switch {
		case !wanted():
		case refused != nil:
			a.refusePDN(refused)
		default:
			a.accept(p, activate)
		}
	})
}

func (a *attachment) refusePDN(r *refusal) {
	a.rejectWith(nas.EMMESMFailure, a.core.pdnReject(a.pdn, r), fmt.Sprintf("%s (ESM cause: %v)", r.why, r.cause))
}

func (a *attachment) accept(p *pdn, activate *nas.ActivateDefaultBearerRequest) {
	m, d, req := a.core, a.dev, a.request
	d.accepted = true
	m.keep(d)
	m.allocateGUTI(d)
	granted := m.negotiate(d, requested{
		combined: req.Type == nas.CombinedAttach, additional: req.AdditionalUpdate, extendedTimers: req.ExtendedTimers,
		t3324: req.T3324, t3412: req.T3412Extended, edrx: req.EDRX,
	})
	accept := &nas.AttachAccept{
		Result: nas.AttachedEPSOnly, GUTI: d.guti, TAIs: nas.TAIList{d.tai}, ESM: m.encode(activate),
		T3412: granted.t3412, T3412Extended: granted.t3412Extended, T3324: granted.t3324, EDRX: granted.edrx, T3402: granted.t3402,
		Features: granted.features, Cause: granted.cause, LAI: granted.lai, AdditionalResult: granted.additional,
	}
	if granted.combined {
		accept.Result = nas.AttachedCombined
	}
	x := &exchange{request: accept, timeout: m.cfg.Timers.T3450, answer: func(msg nas.Message) func() {
		complete, ok := msg.(*nas.AttachComplete)
		if !ok {
			return nil
		}
		return func() { a.complete(p, complete) }
	}}
	if !d.controlPlane {
		x.first = a.setUpContext
	}
	a.ask(x)
}

func (a *attachment) complete(p *pdn, msg *nas.AttachComplete) {
	m, d := a.core, a.dev
	m.confirmGUTI(d)
	esm, _ := m.codec.Decode(msg.ESM, nas.Uplink)
	if _, ok := esm.(*nas.ActivateDefaultBearerAccept); !ok || p.ended {
		const why = "its default bearer was not activated"
		a.finish(trace.Result(nas.EMMESMFailure.String()), why)
		m.detachByNetwork(d, nas.ReattachRequired, why)
		return
	}
	p.bearers[0].active = true
	m.setState(d, registered)
	d.downlinkUp = true // if it goes idle before a Modify Bearer can leave, the gateway still hears of it
	m.modifyBearer(d, nil)
	a.finish(trace.Success, "")
	a.sendEMMInformation()
	m.runHeld(d)
	m.confirmConnected(d) // a Reset may have come since its Update Location
}

// sendEMMInformation gives the network's name and the time (TS 24.301 5.4.5).
func (c *conn) sendEMMInformation() {
	m := c.core
	_, offset := m.now.Zone()
	info := &nas.EMMInformation{
		FullName: m.cfg.FullName, ShortName: m.cfg.ShortName,
		TimeZone: nas.NewTimeZone(time.Duration(offset) * time.Second), Time: m.now, DaylightSaving: nas.NoDaylightSaving,
	}
	if m.now.IsDST() {
		info.DaylightSaving = nas.DaylightSavingOneHour
	}
	c.sendNAS(info)
}

func (d *device) location() gtp.ULI { return gtp.ULI{TAI: d.tai, ECGI: d.ecgi} }
