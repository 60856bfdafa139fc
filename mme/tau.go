package mme

import (
	"cmp"

	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// trackingAreaUpdate is a tracking area update in progress (TS 23.401 5.3.3.2,
// TS 24.301 5.5.3). Its steps are:
//
//	onTAURequest         finds the device, or asks its old MME (tau_s10.go)
//	establishIdentity    authenticates it if need be, and goes on in secured (procedure.go)
//	reconcile            takes what it says of its bearers, area and capabilities
//	updateLocationIfDue  asks the HSS, and goes on in afterConfirmation (location.go)
//	accept, complete     with onTAUComplete between them if it gets a new GUTI
//
// testdata/life.txt has a periodic update, and testdata/update-s10.txt one between MMEs.
type trackingAreaUpdate struct {
	*conn
	request *nas.TAURequest
	// fromIdle is set if the connection was opened for this update alone.
	fromIdle bool
	// oldMME is set if the context must be fetched, and protected is then the request for that MME to check.
	oldMME    *Neighbour
	protected []byte
}

func (c *conn) onTAURequest(req *nas.TAURequest, in uplink) {
	if c.isRepeat(tauProcedure, in) {
		c.repeatAccept()
		return
	}
	m, p := c.core, c.begin(tauProcedure, in)
	u := &trackingAreaUpdate{conn: c, request: req, fromIdle: !c.inService}
	p.tau, p.ksi = u, req.KSI
	d := c.dev
	if in.verified {
		m.confirmGUTIByUse(d, req.OldGUTI.STMSI())
	} else {
		d = m.byGUTI(req.OldGUTI)
	}
	if d != nil {
		u.establishIdentity(d)
	} else if old := m.neighbourNamed(req.OldGUTI.GUMMEI); old != nil && in.unchecked != nil && c.dev == nil {
		u.arriveFrom(old, in.unchecked)
	} else {
		c.reject(nas.EMMUEIdentityCannotBeDerived, "its GUTI "+req.OldGUTI.String()+" is not known here")
	}
}

func (u *trackingAreaUpdate) establishIdentity(d *device) {
	p := u.proc
	p.imsi, p.byGUTI, p.ueCapabilities = d.imsi, !p.verified, d.updated(u.request)
	switch {
	case d.state != registered:
		u.rejectUnregistered(d)
	case !u.inServedArea():
		u.rejectArea()
	case u.relayed() && p.ueCapabilities.network != d.network:
		u.requireRound("its capabilities have changed")
	case !p.verified, u.fromIdle && p.ueCapabilities.network != d.network:
		u.admit(u.request.LowPriority)
	case u.fromIdle && u.core.needsKey(d) && u.core.hasRoom():
		u.onKeyDue()
	default:
		u.reconcile()
	}
}

// updated returns the capabilities with the changes that req reports.
func (u ueCapabilities) updated(req *nas.TAURequest) ueCapabilities {
	switch {
	case req.Type == nas.PeriodicUpdate: // it need not repeat any of them (TS 24.301 8.2.29)
		u.network, u.ms, u.nr = cmp.Or(req.Capability, u.network), cmp.Or(req.MSCapability, u.ms), cmp.Or(req.AdditionalSecurity, u.nr)
	case req.Capability != "":
		u.network, u.ms, u.nr = req.Capability, req.MSCapability, req.AdditionalSecurity
	}
	if req.DRX != 0 {
		u.drx = req.DRX
	}
	if req.RadioCapabilityChanged {
		u.forgetRadio()
	}
	return u
}

// reconcile brings the context in line with what the device says.
func (u *trackingAreaUpdate) reconcile() {
	m, d := u.core, u.dev
	if d.mode != u.mode || d.tai.PLMN != u.tai.PLMN {
		d.hss.doubt() // the HSS may not allow it here
	}
	if d.mode != u.mode {
		d.forgetRadio() // NB-IoT and LTE each have their own (TS 23.401 5.11.2)
	}
	d.ueCapabilities, d.tai, d.mode = d.updated(u.request), u.tai, u.mode
	m.touch(d)
	m.dropUnusableBearers(d)
	goesOn := u.synchroniseBearers(u.request.BearerStatus)
	if !goesOn {
		return
	}
	if err := d.barred(); err != nil {
		m.deregister(d)
		u.reject(m.causeOf(err))
		return
	}
	u.updateLocationIfDue()
}

func (u *trackingAreaUpdate) accept() {
	m, d, req := u.core, u.dev, u.request
	u.choosePath(u.wantsControlPlane())
	asked := requested{
		combined:   req.Type == nas.CombinedUpdate || req.Type == nas.CombinedUpdateWithIMSIAttach,
		additional: req.AdditionalUpdate, extendedTimers: req.ExtendedTimers,
		t3324: req.T3324, t3412: req.T3412Extended, edrx: req.EDRX, nbDRX: req.NBDRX,
	}
	if req.Type == nas.PeriodicUpdate { // it does not ask again for these (TS 24.301 5.5.3.2.4, 8.2.29.32)
		asked.combined, asked.nbDRX = d.combined, cmp.Or(req.NBDRX, d.nbDRX)
	}
	granted := m.negotiate(d, asked)
	accept := &nas.TAUAccept{
		Result: nas.UpdatedTA, TAIs: nas.TAIList{d.tai}, BearerStatus: d.bearerStatus(),
		T3412: granted.t3412, T3412Extended: granted.t3412Extended, T3324: granted.t3324, EDRX: granted.edrx, T3402: granted.t3402,
		Features: granted.features, Cause: granted.cause, LAI: granted.lai, AdditionalResult: granted.additional,
		SMSStatus: granted.sms, NBDRX: granted.nbDRX,
	}
	if granted.combined {
		accept.Result = nas.UpdatedCombined
	}
	// A GUTI that came with no good MAC is replaced, since a tracker may have linked it to the device.
	if u.proc.verified && !m.needsGUTI(d) {
		pdu := u.seal(accept, nil)
		u.deliverAccept(pdu)
		u.complete()
		return
	}
	m.allocateGUTI(d)
	accept.GUTI = d.guti
	pdu := u.prepareToAsk(accept, awaitTAUComplete)
	u.deliverAccept(pdu)
}

// wantsControlPlane takes a periodic update that says nothing to mean no change.
// The active flag asks for radio bearers (TS 24.301 5.5.3.2.4).
func (u *trackingAreaUpdate) wantsControlPlane() bool {
	d, req := u.dev, u.request
	if req.Type == nas.PeriodicUpdate && !req.AdditionalUpdate.Has(nas.PreferCPCIoT) && !req.AdditionalUpdate.Has(nas.PreferUPCIoT) {
		return d.controlPlane && !req.Active
	}
	return d.prefersControlPlane(req.AdditionalUpdate) && !req.Active
}

func (u *trackingAreaUpdate) deliverAccept(pdu []byte) {
	if u.lacksRadioBearers() && (u.resumes() || u.inService) {
		u.resume(pdu)
	} else {
		u.sendAccept(pdu)
	}
}

func (u *trackingAreaUpdate) onTAUComplete() {
	u.core.confirmGUTI(u.dev)
	u.complete()
}

// resumes reports whether the update should bring an idle device into service.
func (u *trackingAreaUpdate) resumes() bool {
	d, req := u.dev, u.request
	return u.fromIdle && (req.Active || u.relayed() || d.hasPendingData() || d.controlPlane && req.AdditionalUpdate.Has(nas.SignallingActive))
}

func (u *trackingAreaUpdate) complete() {
	u.finish(trace.Success, "")
	// Only now can all that the SGW has held go straight on over NAS.
	if u.dev.controlPlane && u.resumes() {
		u.resume(nil)
	}
	if u.inService {
		u.core.runHeld(u.dev)
	} else {
		u.release(s1ap.CauseNormalRelease)
	}
}
