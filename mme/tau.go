package mme

import (
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// areaUpdate is a tracking area update in progress (TS 23.401 5.3.3.2,
// TS 24.301 5.5.3). Its methods are the steps, in order.
type areaUpdate struct {
	*conn
	request *nas.TAURequest
	// fromIdle is set if the connection was opened for this update alone.
	fromIdle bool
}

func (c *conn) update(req *nas.TAURequest, in uplink) {
	if c.repeats(updateProcedure, in) {
		return
	}
	p := c.begin(updateProcedure, in)
	u := &areaUpdate{conn: c, request: req, fromIdle: !c.inService}
	p.ksi, p.secured = req.KSI, u.reconcile
	p.replayed = func(genuine nas.Message) {
		if req, ok := genuine.(*nas.TAURequest); ok {
			u.request = req
		}
	}
	d := c.dev
	if in.verified {
		c.core.calledAs(d, req.OldGUTI.STMSI())
	} else {
		d = c.core.byGUTI(req.OldGUTI)
	}
	if d == nil && u.fetchContext(in.unchecked) {
		return
	}
	if d == nil {
		c.reject(nas.EMMUEIdentityCannotBeDerived, "its GUTI "+req.OldGUTI.String()+" is not known here")
		return
	}
	p.imsi, p.byGUTI, p.ueCapabilities = d.imsi, !in.verified, d.updated(req)
	switch {
	case !c.stillRegistered(d), !c.inServedArea():
	case !in.verified, u.fromIdle && p.ueCapabilities.network != d.network:
		if c.admit(req.LowPriority) {
			c.authenticate(nil)
		}
	case u.fromIdle && c.core.needsKey(d) && c.core.hasRoom():
		c.renewKey()
	default:
		u.reconcile()
	}
}

// updated returns the capabilities with the changes that req reports.
func (a ueCapabilities) updated(req *nas.TAURequest) ueCapabilities {
	if req.Capability != "" {
		a.network, a.ms, a.nr = req.Capability, req.MSCapability, req.AdditionalSecurity
	}
	if req.DRX != 0 {
		a.drx = req.DRX
	}
	if req.RadioCapabilityChanged {
		a.radio, a.pagingRadio = sharedBytes{}, sharedBytes{}
	}
	return a
}

// stillRegistered refuses the procedure if d is not registered.
func (c *conn) stillRegistered(d *device) bool {
	switch {
	case d.state == registered:
		return true
	case d.pendingDetach != nil && c.dev == d:
		c.finish(resultAbandoned, "the network has detached it")
		c.sendPendingDetach()
	default:
		c.reject(nas.EMMImplicitlyDetached, "it is not registered, and must attach")
	}
	return false
}

// reconcile brings the context in line with what the device says.
func (u *areaUpdate) reconcile() {
	m, d := u.core, u.dev
	if !u.stillRegistered(d) || !u.keepBearers(u.request.BearerStatus) {
		return
	}
	if d.mode != u.mode || d.tai.PLMN != u.tai.PLMN {
		d.confirmed = false // the HSS may not allow it here
	}
	d.ueCapabilities, d.tai, d.mode = d.updated(u.request), u.tai, u.mode
	if err := d.barred(); err != nil {
		m.deregister(d)
		u.reject(m.causeOf(err))
		return
	}
	u.confirm(u.accept)
}

func (u *areaUpdate) accept() {
	m, d, req := u.core, u.dev, u.request
	granted := m.negotiate(d, requested{
		combined:   req.Type == nas.CombinedUpdate || req.Type == nas.CombinedUpdateWithIMSIAttach,
		additional: req.AdditionalUpdate, extendedTimers: req.ExtendedTimers,
		t3324: req.T3324, t3412: req.T3412Extended, edrx: req.EDRX,
	})
	accept := &nas.TAUAccept{
		Result: nas.UpdatedTA, TAIs: nas.TAIList{d.tai}, BearerStatus: d.bearerStatus(),
		T3412: granted.t3412, T3412Extended: granted.t3412Extended, T3324: granted.t3324, EDRX: granted.edrx, T3402: granted.t3402,
		Features: granted.features, Cause: granted.cause, LAI: granted.lai, AdditionalResult: granted.additional,
	}
	if granted.combined {
		accept.Result = nas.UpdatedCombined
	}
	carry := u.sendPDU
	if !d.controlPlane && u.resumes() {
		carry = u.resume
	}
	// A GUTI that was sent in the clear with no good MAC is as good as an IMSI to a tracker.
	if u.proc.verified && !m.needsGUTI(d) {
		carry(u.seal(accept, nil))
		u.complete()
		return
	}
	m.allocateGUTI(d)
	accept.GUTI = d.guti
	u.ask(&exchange{request: accept, first: carry, timeout: m.cfg.Timers.T3450, answer: func(msg nas.Message) func() {
		if _, ok := msg.(*nas.TAUComplete); !ok {
			return nil
		}
		m.confirmGUTI(d)
		return u.complete
	}})
}

// resumes reports whether the update should bring an idle device into service.
func (u *areaUpdate) resumes() bool {
	d, req := u.dev, u.request
	return u.fromIdle && (req.Active || d.dataWaiting || len(d.held) > 0 || d.controlPlane && req.AdditionalUpdate.Has(nas.SignallingActive))
}

func (u *areaUpdate) complete() {
	u.finish(trace.Success, "")
	// Only now can all that the gateway has held go straight on over NAS.
	if u.dev.controlPlane && u.resumes() {
		u.resume(nil)
	}
	if u.inService {
		u.core.runHeld(u.dev)
	} else {
		u.release(s1ap.CauseNormalRelease)
	}
}
