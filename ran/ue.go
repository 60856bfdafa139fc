package ran

import (
	"cmp"
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// radio is all that a device's NAS knows of the world.
type radio interface {
	// connect opens a connection with its first message.
	connect(a access, pdu []byte) error
	sendNAS(pdu []byte)
	sendPacket(ebi eps.EBI, packet []byte) error
	// leave abandons the connection.
	leave()
	emit(Event)
	// draw returns a random time in a range.
	draw(least, most time.Duration) time.Duration
}

// access is what RRC tells the eNB of a device that connects.
type access struct {
	cause        s1ap.EstablishmentCause
	stmsi        eps.STMSI
	mme          eps.GUMMEI
	controlPlane bool
}

// procedure is an EMM procedure that the device began.
type procedure uint8

const (
	noProcedure procedure = iota
	attaching
	updating
	servicing
	detaching
)

// ue is a device's NAS (TS 24.301). It does no I/O and has no clock: its owner
// sets now before each call, and calls tick at deadline.
type ue struct {
	cfg   DeviceConfig
	radio radio
	now   time.Time
	due   [timerCount]time.Time

	tai  eps.TAI // of the cell
	mode nas.Mode

	registration
	keys
	connection
	membership
	attempts

	proc    procedure
	request []byte // its plain first message, which HashMME covers
	paused  bool   // between two attempts
	update  Update
	// deferred waits for a closing connection to end, and pending for service.
	deferred []func()
	pending  []func(error)

	pti         nas.PTI // the last one used
	transacting bool
	ping        *ping
}

// registration is what the network has granted.
type registration struct {
	registered   bool
	controlPlane bool
	guti         eps.GUTI
	tais         nas.TAIList
	features     nas.NetworkFeatures
	periodic     time.Duration
	activeTime   nas.Timer
	edrx         nas.EDRX
	idleSince    time.Time
	bearers      []Bearer
	limited      bool // in this tracking area, which has refused it
}

// connection is the state of the signalling connection, and is zero while idle.
type connection struct {
	connected bool
	secured   bool  // only protected messages count now (4.4.2.3)
	inService bool  // data and ESM may flow
	closing   bool  // the network is expected to release it (T3440)
	verdict   error // how the procedure then ends
	// badChallenges counts those in a row that the card has refused.
	badChallenges int
}

var (
	allEEAs = []nas.EEA{nas.EEA0, nas.EEA1, nas.EEA2, nas.EEA3}
	allEIAs = []nas.EIA{nas.EIA1, nas.EIA2, nas.EIA3}
)

func (u *ue) init(cfg DeviceConfig, r radio) {
	if cfg.Ciphering == nil {
		cfg.Ciphering = allEEAs
	}
	if cfg.Integrity == nil {
		cfg.Integrity = allEIAs
	}
	cfg.PDNType, cfg.BackoffScale = cmp.Or(cfg.PDNType, eps.IPv4), max(cfg.BackoffScale, 1)
	u.cfg, u.radio, u.t3402 = cfg, r, t3402
}

func (u *ue) imeisv() eps.IMEI {
	if u.cfg.IMEISV != "" {
		return u.cfg.IMEISV
	}
	return eps.IMEI(fmt.Sprintf("0010%010d01", u.cfg.Card.IMSI().Number()%1e10))
}

// begin sends the first message of a procedure, on a new connection if need be.
func (u *ue) begin(p procedure, pdu []byte, a access) {
	u.proc, u.paused = p, false
	u.guardProcedure()
	if u.connected {
		if pdu != nil {
			u.radio.sendNAS(pdu)
		}
		return
	}
	if pdu == nil {
		return // the filter lost it
	}
	if u.cfg.LowPriority && a.cause != s1ap.MTAccess {
		a.cause = s1ap.DelayTolerantAccess
	}
	if err := u.radio.connect(a, pdu); err != nil {
		u.turnedAway(err)
		return
	}
	u.connected = true
	u.stop(periodicTimer)
	u.stop(pagingTimer)
}

// access names the device by S-TMSI where it is registered, and else names its MME (5.3.1.1).
func (u *ue) access(cause s1ap.EstablishmentCause) access {
	if u.inRegisteredArea() {
		return access{cause: cause, stmsi: u.guti.STMSI()}
	}
	return access{cause: cause, mme: u.guti.GUMMEI}
}

// finish ends the procedure.
func (u *ue) finish() {
	u.proc, u.paused, u.failed, u.request = noProcedure, false, 0, nil
	u.stop(procedureTimer)
}

// fail ends an attempt at the procedure, once there is no connection.
func (u *ue) fail(err error) {
	switch u.proc {
	case attaching:
		u.attachFailed(err)
	case updating:
		u.updateFailed(err)
	case servicing:
		u.serviceFailed(err)
	case detaching:
		u.detached(err)
	}
}

// expectRelease waits for the network to release the connection. A procedure
// that is still open then ends with the verdict.
func (u *ue) expectRelease(verdict error) {
	u.closing, u.verdict = true, verdict
	u.stop(procedureTimer)
	u.setGuard(releaseTimer, t3440)
}

// whenSettled runs f now, or once a closing connection has ended or come back into use.
func (u *ue) whenSettled(f func()) {
	if u.closing {
		u.deferred = append(u.deferred, f)
	} else {
		f()
	}
}

func (u *ue) settle() {
	u.closing = false
	u.stop(releaseTimer)
	deferred := u.deferred
	u.deferred = nil
	for _, f := range deferred {
		u.whenSettled(f)
	}
}

// abortConnection abandons the connection, if there is one.
func (u *ue) abortConnection(why error) {
	if u.connected {
		u.radio.leave()
		u.released(why)
	}
}

// released takes the end of the connection. An open procedure fails for that reason.
func (u *ue) released(why error) {
	if u.closing {
		why = u.verdict
	}
	u.enterIdle()
	u.radio.emit(Event{Kind: Released})
	u.answered(Event{Err: ErrConnectionLost})
	if !u.paused {
		u.fail(why)
	}
	u.settle()
}

func (u *ue) enterIdle() {
	u.connection, u.idleSince = connection{}, u.now
	u.fresh, u.challenge = nil, nil
	if u.registered && u.periodic > 0 {
		u.set(periodicTimer, u.periodic)
	}
}

// deregister keeps only the identity and the keys.
func (u *ue) deregister() {
	u.registration = registration{guti: u.guti, tais: u.tais}
	u.stop(periodicTimer)
	u.resume(ErrNotAttached)
}

// forget erases the identity and the keys.
func (u *ue) forget() { u.guti, u.tais, u.keys = eps.GUTI{}, nil, keys{} }

// dispatch takes a message that has passed the security checks.
func (u *ue) dispatch(msg nas.Message) {
	switch msg := msg.(type) {
	case *nas.IdentityRequest:
		u.identify(msg.Type)
	case *nas.AuthenticationRequest:
		u.authenticate(msg)
	case *nas.AuthenticationReject:
		u.authenticationRejected()
	case *nas.AttachAccept:
		u.attachAccepted(msg)
	case *nas.AttachReject:
		u.attachRejected(msg)
	case *nas.TAUAccept:
		u.updateAccepted(msg)
	case *nas.TAUReject:
		u.rejected(updating, &RejectError{EMM: msg.Cause}, msg.T3346)
	case *nas.ServiceAccept:
		u.keepBearers(msg.BearerStatus)
		u.enterService()
	case *nas.ServiceReject:
		u.rejected(servicing, &RejectError{EMM: msg.Cause}, cmp.Or(msg.T3346, msg.T3448))
	case *nas.NetworkDetachRequest:
		u.detachedByNetwork(msg)
	case *nas.DetachAccept:
		if u.proc == detaching {
			u.expectRelease(nil)
		}
	case *nas.GUTIReallocationCommand:
		u.takeGUTI(msg.GUTI, msg.TAIs)
		u.send(&nas.GUTIReallocationComplete{})
		u.radio.emit(Event{Kind: Renamed, Message: msg})
	case *nas.EMMInformation:
		u.radio.emit(Event{Kind: Informed, Message: msg})
	case *nas.DownlinkGenericNASTransport:
		u.transported(msg)
	case *nas.EMMStatus:
		u.radio.emit(Event{Kind: Informed, Message: msg})
		u.enrolmentEnded(&RejectError{EMM: msg.Cause})
	case nas.ESMMessage:
		u.onESM(msg)
	default:
		u.send(&nas.EMMStatus{Cause: nas.EMMMessageTypeNonExistent})
	}
}

// rejected takes the network's refusal of procedure p.
func (u *ue) rejected(p procedure, reject *RejectError, backoff nas.Timer) {
	if u.proc != p || u.paused {
		return
	}
	reject.Backoff, _ = backoff.Duration()
	if reject.reaction() == backOff {
		u.startT3346(reject.Backoff)
	}
	u.unanswered = 0
	u.refused(reject)
}

// refused ends an attach at once if nothing more will be tried. Any other
// procedure ends when the connection does.
func (u *ue) refused(err error) {
	u.expectRelease(err)
	if u.proc == attaching && IsRefusal(err) && !u.mustFallBack(err) {
		u.attachFailed(err)
	}
}

func (u *ue) takeGUTI(guti eps.GUTI, tais nas.TAIList) {
	u.guti = cmp.Or(guti, u.guti)
	if len(tais) > 0 {
		u.tais = tais
	}
}
