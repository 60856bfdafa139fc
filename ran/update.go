package ran

import (
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// Update is a tracking area update (TS 24.301 5.5.3). A device also updates by
// itself, when T3412 expires and in a new area. It ends with Updated.
type Update struct {
	Periodic bool
	// Active asks the network to keep the connection and set up the bearers.
	Active bool
}

func (Update) ends() EventKind { return Updated }

func (a Update) start(d *Device) error {
	if err := d.ue.mayBegin(); err != nil {
		return err
	}
	d.ue.startUpdate(a)
	return nil
}

// mayBegin returns nil, or why a registered device cannot begin a procedure.
func (u *ue) mayBegin() error {
	switch {
	case !u.registered, u.limited:
		return ErrNotAttached
	case u.proc != noProcedure:
		return ErrBusy
	}
	return nil
}

func (u *ue) inRegisteredArea() bool { return slices.Contains(u.tais, u.tai) }

func (u *ue) cellChanged() {
	if u.registered && !u.inRegisteredArea() && (u.proc == noProcedure || u.paused) {
		u.startUpdate(Update{})
	}
	u.limited = false
}

func (u *ue) startUpdate(a Update) {
	u.update, u.failed, u.limited = a, 0, false
	u.requestUpdate()
}

func (u *ue) requestUpdate() {
	if u.backsOff() && !u.connected {
		u.proc = updating
		u.fail(errT3346)
		return
	}
	active, overNAS := u.update.Active || len(u.pending) > 0, u.wantsControlPlane()
	req := &nas.TAURequest{
		Type: nas.PeriodicUpdate, Active: active && !overNAS, KSI: u.ksi(), OldGUTI: u.guti,
		BearerStatus: u.bearerStatus(), LowPriority: u.cfg.LowPriority, ExtendedTimers: true,
		AdditionalUpdate: u.preference(), T3324: u.cfg.ActiveTime, T3412Extended: u.cfg.PeriodicUpdate, EDRX: u.cfg.EDRX,
	}
	if !u.update.Periodic {
		u.chooseCapability()
		req.Type, req.Capability = nas.TAUpdate, u.capability
		if u.cfg.Combined {
			req.Type = nas.CombinedUpdateWithIMSIAttach
		}
	}
	if active && overNAS {
		req.AdditionalUpdate |= nas.SignallingActive
	}
	u.update.Active = active
	u.begin(updating, u.initialMessage(req, nas.Integrity), u.access(s1ap.MOSignalling))
}

func (u *ue) updateAccepted(msg *nas.TAUAccept) {
	if msg.GUTI != (eps.GUTI{}) {
		u.send(&nas.TAUComplete{})
	}
	if u.proc != updating {
		return
	}
	u.takeGUTI(msg.GUTI, msg.TAIs)
	u.grant(msg.T3412, msg.T3412Extended, msg.T3324, msg.EDRX, msg.T3402)
	u.takeFeatures(msg.Features)
	u.keepBearers(msg.BearerStatus)
	u.finish()
	switch {
	case u.inService, u.update.Active && u.controlPlane:
		u.enterService()
	case !u.update.Active:
		u.expectRelease(nil)
		u.whenSettled(u.seekService)
	}
	u.radio.emit(Event{Kind: Updated, Message: msg})
	if u.closing { // a device that only ever updates must renew too
		u.renewIfDue()
	}
}

// updateFailed is 5.5.3.2.5 and 5.5.3.2.6.
func (u *ue) updateFailed(err error) {
	ended := u.endedByReject(err, Updated)
	switch {
	case ended:
	case u.cfg.NoRetry:
		u.finish()
		u.resume(err)
		u.radio.emit(Event{Kind: Updated, Err: err})
	default:
		u.retry(err)
	}
}
