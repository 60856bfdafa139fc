package ran

import (
	"errors"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// Attach registers a device, by its GUTI if it has one (TS 24.301 5.5.1). One
// that is registered starts over, as after a loss of power. It ends with
// Attached, once the device is in or has been refused for good.
type Attach struct {
	// Fresh first erases the GUTI and the security context.
	Fresh bool
}

func (Attach) ends() EventKind { return Attached }

func (a Attach) start(d *Device) error {
	u := &d.ue
	if err := u.startOver(); err != nil {
		return err
	}
	if a.Fresh {
		u.forget()
	}
	u.requestAttach()
	return nil
}

// startOver ends the device's connection and its attempts, unless one of those is in progress.
func (u *ue) startOver() error {
	if u.proc != noProcedure && !u.paused {
		return ErrBusy
	}
	u.finish()
	u.abortConnection(ErrConnectionLost)
	return nil
}

func (u *ue) requestAttach() {
	u.deregister()
	if u.backsOff() {
		u.proc, u.way = attaching, device.Plain
		u.fail(errT3346)
		return
	}
	req := u.attachRequest()
	req.Identity, req.ESM = nas.IMSIIdentity(u.cfg.Card.IMSI()), u.encode(u.firstPDN())
	a := u.access(s1ap.MOSignalling)
	if u.guti != (eps.GUTI{}) {
		req.Identity = nas.GUTIIdentity(u.guti)
	}
	if u.cfg.Member != nil {
		u.attachAsMember(req, &a)
	}
	req.KSI, u.capability, u.method = u.ksi(), req.Capability, ByContext
	pdu := u.initialMessage(req, nas.Integrity)
	u.begin(attaching, pdu, a)
}

// attachRequest returns what the device asks for, without its identity, key or PDN connection.
func (u *ue) attachRequest() *nas.AttachRequest {
	u.chooseCapability()
	req := &nas.AttachRequest{
		Type: nas.EPSAttach, KSI: nas.NoKey, Capability: u.capability,
		AdditionalUpdate: u.preference(), LowPriority: u.cfg.LowPriority, ExtendedTimers: true,
		T3324: u.cfg.ActiveTime, T3412Extended: u.cfg.PeriodicUpdate, EDRX: u.cfg.EDRX,
	}
	if u.cfg.Combined {
		req.Type = nas.CombinedAttach
	}
	return req
}

func (u *ue) wantsControlPlane() bool { return u.cfg.ControlPlane || u.mode == nas.NBS1 }

// chooseCapability chooses the UE network capability that the device sends in this cell.
func (u *ue) chooseCapability() {
	var features []nas.UEFeature
	if u.wantsControlPlane() {
		features = []nas.UEFeature{nas.UECPCIoT, nas.UES1UData, nas.UEEPCO, nas.UECPBackoff}
	}
	u.capability = nas.NewUENetworkCapability(u.cfg.Ciphering, u.cfg.Integrity, features...)
}

func (u *ue) preference() nas.AdditionalUpdateType {
	if u.wantsControlPlane() {
		return nas.PreferCPCIoT
	}
	return 0
}

func (u *ue) attachAccepted(msg *nas.AttachAccept) {
	esm, _ := nas.Decode(msg.ESM, nas.Downlink)
	activate, ok := esm.(*nas.ActivateDefaultBearerRequest)
	if !ok {
		u.send(&nas.EMMStatus{Cause: nas.EMMInvalidMandatoryInformation})
		return
	}
	complete := &nas.AttachComplete{ESM: u.encode(&nas.ActivateDefaultBearerAccept{ESMHeader: nas.ESMHeader{EBI: activate.EBI}})}
	if u.proc != attaching {
		if u.registered { // the network missed our answer
			u.send(complete)
		}
		return
	}
	attached := u.register(msg, activate)
	u.inService = true
	u.send(complete)
	u.radio.emit(attached)
	u.attachedAsMember()
}

// register takes what an Attach Accept grants, and returns the event that tells of it.
func (u *ue) register(msg *nas.AttachAccept, activate *nas.ActivateDefaultBearerRequest) Event {
	u.takeGUTI(msg.GUTI, msg.TAIs)
	u.grant(msg.T3412, msg.T3412Extended, msg.T3324, msg.EDRX, msg.T3402)
	u.takeFeatures(msg.Features)
	u.registered, u.bearers = true, []Bearer{defaultBearer(activate)}
	u.finish()
	return Event{Kind: Attached, Bearer: u.bearers[0], Method: u.method, EEA: u.security.EEA, Message: msg}
}

// takeFeatures follows each accept, since every update agrees them anew (5.5.3.2.4).
func (u *ue) takeFeatures(f nas.NetworkFeatures) {
	u.features, u.controlPlane = f, u.wantsControlPlane() && f.Has(nas.NetworkCPCIoT)
}

// grant takes the timers of an Attach Accept or a TAU Accept.
func (u *ue) grant(periodic nas.Timer, extended nas.Timer3, active nas.Timer, edrx nas.EDRX, pause nas.Timer) {
	if extended != 0 {
		u.periodic, _ = extended.Duration()
	} else if periodic != 0 {
		u.periodic, _ = periodic.Duration()
	}
	u.activeTime, u.edrx, u.unanswered = active, edrx, 0
	u.setT3402(pause)
}

func (u *ue) attachRejected(msg *nas.AttachReject) {
	reject := &RejectError{EMM: msg.Cause}
	esm, _ := nas.Decode(msg.ESM, nas.Downlink)
	if refusal, ok := esm.(*nas.PDNConnectivityReject); ok {
		reject.ESM = refusal.Cause
	}
	u.setT3402(msg.T3402)
	u.rejected(attaching, reject, msg.T3346)
}

// attachFailed is 5.5.1.2.5 and 5.5.1.2.6.
func (u *ue) attachFailed(err error) {
	fallsBack := u.mustFallBack(err)
	if fallsBack {
		u.cfg.Member.Rejected()
	}
	switch over := IsRefusal(err) || u.cfg.NoRetry; {
	case fallsBack && (over || u.exhaustsAttempts(err)): // its software restarts the modem
		u.radio.emit(Event{Kind: Retrying, Err: err})
		u.requestAttach()
	case over:
		if IsRefusal(err) && emmCause(err) != nas.EMMESMFailure {
			u.forget()
		}
		u.finish()
		u.radio.emit(Event{Kind: Attached, Err: err})
	default:
		pause := u.retry(err)
		if pause == T3402 {
			u.forget()
		}
	}
}

// endedByReject handles the causes after which an update or a service request is not
// tried again, and reports whether err is one (5.5.3.2.5, 5.6.1.5). The procedure
// ends with an event of the given kind.
func (u *ue) endedByReject(err error, kind EventKind) bool {
	r := reactionTo(err)
	if r < attachAgain {
		return false
	}
	if r == attachAfresh || r == giveUp {
		u.forget()
	}
	u.finish()
	u.resume(err)
	if r == leaveArea {
		u.limited, u.tais = true, slices.DeleteFunc(slices.Clone(u.tais), func(tai eps.TAI) bool { return tai == u.tai })
	} else {
		u.deregister()
	}
	u.radio.emit(Event{Kind: kind, Err: err})
	if !IsRefusal(err) && !u.cfg.NoRetry {
		u.requestAttach()
	}
	return true
}

// Detach deregisters a device, or stops its attempts to attach (5.5.2.2). It
// ends with Detached, once the connection has.
type Detach struct {
	// SwitchOff expects no answer.
	SwitchOff bool
}

func (Detach) ends() EventKind { return Detached }

func (a Detach) start(d *Device) error {
	u := &d.ue
	if u.proc != noProcedure && !u.paused {
		return ErrBusy
	}
	u.finish()
	if !u.registered {
		u.radio.emit(Event{Kind: Detached})
		return nil
	}
	req := &nas.DetachRequest{Type: nas.EPSDetach, SwitchOff: a.SwitchOff, KSI: u.ksi(), Identity: nas.GUTIIdentity(u.guti)}
	if u.cfg.Combined {
		req.Type = nas.CombinedDetach
	}
	u.begin(detaching, u.initialMessage(req, nas.Integrity), u.access(s1ap.MOSignalling))
	if a.SwitchOff && u.connected {
		u.expectRelease(nil)
	}
	return nil
}

// detached ends a registration, whether or not the network has answered.
func (u *ue) detached(err error) {
	if errors.Is(err, ErrAuthentication) {
		u.forget()
	}
	u.finish()
	u.deregister()
	u.radio.emit(Event{Kind: Detached, Err: err})
}

// detachedByNetwork is a detach by the network (5.5.2.3.2).
func (u *ue) detachedByNetwork(msg *nas.NetworkDetachRequest) {
	u.send(&nas.DetachAccept{})
	if msg.Type == nas.NetworkIMSIDetach || u.closing && !u.registered {
		return
	}
	interrupted := map[procedure]EventKind{attaching: Attached, updating: Updated, servicing: Served}[u.proc]
	u.finish()
	u.deregister()
	u.expectRelease(nil)
	u.whenSettled(func() {
		if interrupted != "" {
			u.radio.emit(Event{Kind: interrupted, Err: ErrNotAttached, Message: msg})
		}
		u.radio.emit(Event{Kind: Detached, Message: msg})
		if msg.Type == nas.ReattachRequired && !u.cfg.NoRetry && u.proc == noProcedure {
			u.requestAttach()
		}
	})
}
