package mme

import (
	"time"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// attachment is an attach in progress (TS 23.401 5.3.2.1, TS 24.301 5.5.1).
// Its methods are the steps, in order.
type attachment struct {
	*conn
	request    *nas.AttachRequest
	pdnRequest *nas.PDNConnectivityRequest
	pdn        *pdn
	candidate  *candidate // if a round registers it
}

func (c *conn) onAttachRequest(req *nas.AttachRequest, in uplink) {
	if c.isRepeat(attachProcedure, in) {
		c.repeatAccept()
		return
	}
	p := c.begin(attachProcedure, in)
	p.attach, p.ksi, p.ueCapabilities = &attachment{conn: c, request: req}, req.KSI, attachCapabilities(req)
	if d := c.core.byIdentity(req.Identity); d != nil && !in.verified {
		p.imsi, p.byGUTI = d.imsi, req.Identity.Type != nas.IdentityIMSI
	} else if req.Identity.Type == nas.IdentityIMSI && !in.verified {
		p.imsi = req.Identity.IMSI
	}
	c.core.step(p.imsi, trace.S1, false, nas.Name(req))
	c.admit(req.LowPriority)
}

func attachCapabilities(req *nas.AttachRequest) ueCapabilities {
	return ueCapabilities{network: req.Capability, ms: req.MSCapability, nr: req.AdditionalSecurity, drx: req.DRX}
}

func (a *attachment) establishIdentity() {
	p := a.proc
	switch {
	case !a.inServedArea():
		a.rejectArea()
	case a.request.Type == nas.EmergencyAttach:
		a.reject(nas.EMMNoSuitableCells, "emergency attach is not served")
	case a.candidate != nil:
		a.register()
	case p.verified && a.dev.network == p.ueCapabilities.network && !a.core.needsKey(a.dev) && !asksToEnrol(a.request):
		a.replaceContext()
	case len(a.request.Envelope) > 0:
		a.authenticateInGroup(a.request.Envelope)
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
	d.ueCapabilities, d.pendingDetach = attachCapabilities(a.request), 0
	d.tai, d.mode = a.tai, a.mode
	d.switchable = true // its new connections are bound to nothing
	a.inService = true
	a.setContext(noContext)
	a.keepWitness()
	a.choosePath(d.prefersControlPlane(a.request.AdditionalUpdate))

	esm, err := m.codec.Decode(a.request.ESM, nas.Uplink)
	if _, withoutPDN := esm.(*nas.ESMDummy); withoutPDN {
		a.reject(nas.EMMNoSuitableCells, "attach without a PDN connection is not served") // TS 24.301 5.5.1.2.5
		return
	}
	var ok bool
	a.pdnRequest, ok = esm.(*nas.PDNConnectivityRequest)
	if err != nil || !ok {
		a.pdnRequest = &nas.PDNConnectivityRequest{}
		a.refusePDN(&refusal{nas.ESMInvalidMandatoryInformation, "the attach has no valid PDN Connectivity Request"})
	} else if a.pdnRequest.InformationTransfer && !a.relayed() { // a round's request is ciphered, and has it all
		a.requestESMInformation()
	} else {
		a.updateLocation()
	}
}

// requestESMInformation gets what the device would not send in the clear (TS 24.301 6.6.1.2).
func (a *attachment) requestESMInformation() {
	a.ask(&nas.ESMInformationRequest{ESMHeader: nas.ESMHeader{PTI: a.pdnRequest.PTI}}, awaitESMInformationResponse)
}

func (a *attachment) onESMInformationResponse(info *nas.ESMInformationResponse) {
	a.pdnRequest.APN = info.APN
	if info.PCO != nil || info.EPCO != nil {
		a.pdnRequest.PCO, a.pdnRequest.EPCO = info.PCO, info.EPCO
	}
	a.updateLocation()
}

func (a *attachment) updateLocation() {
	a.wait(awaitULA)
	a.core.sendULR(a.dev, a.token(), true)
}

func (a *attachment) onULA(err error) {
	a.answered()
	if err != nil {
		a.reject(a.core.causeOf(err))
	} else {
		a.createSession()
	}
}

func (a *attachment) createSession() {
	p, refused := a.core.newPDN(a.dev, a.pdnRequest)
	if refused != nil {
		a.refusePDN(refused)
		return
	}
	a.pdn = p
	a.wait(awaitCreateSessionResponse)
	a.core.call(a.dev, &createSession{pdn: p, request: a.pdnRequest, attach: a.token()})
}

func (a *attachment) onCreateSessionResponse(activate *nas.ActivateDefaultBearerRequest, refused *refusal) {
	a.answered()
	if refused != nil {
		a.refusePDN(refused)
	} else {
		a.accept(activate)
	}
}

func (a *attachment) accept(activate *nas.ActivateDefaultBearerRequest) {
	m, d, req := a.core, a.dev, a.request
	d.accepted = true
	m.touchWithSessions(d)
	m.allocateGUTI(d)
	granted := m.negotiate(d, requested{
		combined: req.Type == nas.CombinedAttach, additional: req.AdditionalUpdate, extendedTimers: req.ExtendedTimers,
		t3324: req.T3324, t3412: req.T3412Extended, edrx: req.EDRX, nbDRX: req.NBDRX,
	})
	accept := &nas.AttachAccept{
		Result: nas.AttachedEPSOnly, GUTI: d.guti, TAIs: nas.TAIList{d.tai}, ESM: m.encode(activate),
		T3412: granted.t3412, T3412Extended: granted.t3412Extended, T3324: granted.t3324, EDRX: granted.edrx, T3402: granted.t3402,
		Features: granted.features, Cause: granted.cause, LAI: granted.lai, AdditionalResult: granted.additional,
		SMSStatus: granted.sms, NBDRX: granted.nbDRX,
	}
	if granted.combined {
		accept.Result = nas.AttachedCombined
	}
	pdu := a.prepareToAsk(accept, awaitAttachComplete)
	switch {
	case a.relayed() && pdu == nil:
		m.deregister(d)
		a.reject(nas.EMMNetworkFailure, "its Attach Accept is too long for an item")
	case a.relayed(), d.controlPlane:
		a.sendAccept(pdu)
	default:
		a.setUpContext(pdu)
	}
}

func (a *attachment) onAttachComplete(msg *nas.AttachComplete) {
	esm, _ := a.core.codec.Decode(msg.ESM, nas.Uplink)
	_, activated := esm.(*nas.ActivateDefaultBearerAccept)
	a.complete(activated)
}

func (a *attachment) complete(activated bool) {
	m, d, p := a.core, a.dev, a.pdn
	m.confirmGUTI(d)
	if !activated || p.ended {
		const why = "its default bearer was not activated"
		a.finish(trace.Result(nas.EMMESMFailure.String()), why)
		m.detachByNetwork(d, nas.ReattachRequired, why)
		return
	}
	p.bearers[0].active = true
	m.setState(d, registered)
	d.downlinkUp = true // if it goes idle before a Modify Bearer can leave, the SGW still hears of it
	a.finish(trace.Success, "")
	if a.relayed() && !d.isRelayed() {
		a.release(s1ap.CauseNormalRelease) // it comes by its own radio
		return
	}
	m.modifyBearers(d)
	if !a.relayed() {
		a.sendEMMInformation()
	}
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
