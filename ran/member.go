package ran

import (
	"errors"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/nas"
)

const (
	enrolmentResend = 5 * time.Second
	enrolmentTries  = 4
	// renewalPause follows a request to the HSS that has failed, as it does at a stock MME.
	renewalPause = time.Hour
)

// membership carries a group member's envelopes over NAS.
type membership struct {
	way device.Mode // of the current attach
	// asked is the request to the HSS that is open, which has been sent tries times.
	asked []byte
	tries int
	// renewAfter is the end of renewalPause.
	renewAfter time.Time
}

// attachAsMember lets the member choose how to attach.
func (u *ue) attachAsMember(req *nas.AttachRequest, a *access) {
	if u.security.IsValid() && u.guti != (eps.GUTI{}) {
		r := u.cfg.Member.Reattach(u.now, u.tai.PLMN)
		u.way, req.Envelope = r.Mode, r.Envelope
		return
	}
	r := u.cfg.Member.Attach(u.now, u.tai.PLMN)
	u.way = r.Mode
	if r.Mode == device.Plain {
		return
	}
	u.forget() // a GUTI without its key is of no use, and would tie the pseudonym to the device
	*a = access{cause: a.cause}
	req.Envelope, req.Identity = r.Envelope, nas.IMSIIdentity(u.cfg.Card.IMSI())
	if r.GUTI != (eps.GUTI{}) {
		req.Identity = nas.GUTIIdentity(r.GUTI)
	}
}

func (u *ue) answerAsMember(req *nas.AuthenticationRequest) (device.Answer, error) {
	envelope := req.Envelope
	if u.way != device.Alone || len(envelope) == 0 {
		envelope = nil
	}
	return u.cfg.Member.Authenticate(u.now, req.RAND, req.AUTN, envelope)
}

// mustFallBack reports whether the envelope may be why the attach failed, as a
// stock MME can choke on it. Silence is also what an overloaded MME answers, so
// a member that has enrolled keeps its IMSI hidden until its last attempt.
func (u *ue) mustFallBack(err error) bool {
	switch cause := emmCause(err); {
	case u.way == device.Plain, cause == nas.EMMCongestion, u.hidesIMSI():
		return false
	case errors.Is(err, ErrTimeout), errors.Is(err, ErrConnectionLost):
		return u.way == device.Enrolling || u.cfg.NoRetry || u.failed+1 == maxAttempts-1
	default:
		return cause != 0
	}
}

func (u *ue) hidesIMSI() bool { return u.cfg.Member != nil && u.cfg.Member.HidesIMSI(u.now) }

// maySendIMSI reports whether a message that is sent now may name the IMSI.
func (u *ue) maySendIMSI() bool { return u.secured && u.security.EEA != nas.EEA0 || !u.hidesIMSI() }

// attachedAsMember follows Attach Complete.
func (u *ue) attachedAsMember() {
	if u.cfg.Member == nil {
		return
	}
	if proof := u.cfg.Member.Attached(); u.way == device.Enrolling {
		u.askHSS(proof)
	} else {
		u.renewIfDue()
	}
}

// renewIfDue lets a member renew its KD, now that it is awake.
func (u *ue) renewIfDue() {
	if u.cfg.Member != nil && u.asked == nil && !u.now.Before(u.renewAfter) && u.maySendIMSI() {
		u.askHSS(u.cfg.Member.Renew(u.now))
	}
}

func (u *ue) askHSS(envelope []byte) {
	u.asked, u.tries = envelope, 0
	if envelope != nil {
		u.askHSSAgain()
	}
}

func (u *ue) askHSSAgain() {
	u.tries++
	if u.tries > enrolmentTries {
		u.enrolmentEnded(ErrTimeout)
		return
	}
	u.setGuard(enrolmentTimer, enrolmentResend)
	envelope := u.asked
	u.whenInService(func(err error) {
		if err == nil {
			u.sendEnvelope(envelope)
		}
	})
}

func (u *ue) enrolmentEnded(err error) {
	if u.asked == nil {
		return
	}
	if err != nil {
		u.renewAfter = u.now.Add(renewalPause)
	}
	u.asked = nil
	u.stop(enrolmentTimer)
	u.radio.emit(Event{Kind: Enrolled, Err: err})
}

func (u *ue) sendEnvelope(envelope []byte) {
	u.send(&nas.UplinkGenericNASTransport{Type: nas.ContainerEnvelope, Container: envelope})
}

// transported gives an envelope to the application and the member, which each
// know their own.
func (u *ue) transported(msg *nas.DownlinkGenericNASTransport) {
	if msg.Type != nas.ContainerEnvelope {
		return
	}
	u.radio.emit(Event{Kind: Transported, Data: msg.Container, Message: msg})
	if u.cfg.Member == nil {
		return
	}
	switch next, err := u.cfg.Member.Receive(u.now, group.LTE(u.tai.PLMN), msg.Container); {
	case next != nil:
		u.askHSS(next)
	case err == nil, errors.Is(err, device.ErrRefused) && !isBusy(msg.Container):
		u.enrolmentEnded(err)
	}
}

// isBusy reports whether an envelope is a STATUS that invites another try.
func isBusy(envelope []byte) bool {
	m, err := group.ParseSingle(envelope)
	if err != nil {
		return false
	}
	cause, err := group.ParseStatus(m.Blocks[0].Content)
	return err == nil && cause == group.Busy
}

// Transport sends an envelope in Generic NAS Transport, as a Tier 2 gateway
// does. It ends with Sent, and the answers come as Transported events.
type Transport struct{ Envelope []byte }

func (Transport) ends() EventKind { return Sent }

func (a Transport) start(d *Device) error {
	d.ue.whenInService(func(err error) {
		if err == nil {
			d.ue.sendEnvelope(a.Envelope)
		}
		d.emit(Event{Kind: Sent, Err: err})
	})
	return nil
}
