package device

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

// Mode is the way in which a device tries to attach.
type Mode uint8

// The modes.
const (
	// Plain is an ordinary attach.
	Plain Mode = iota
	// Enrolling is an ordinary attach by IMSI, from which KD will come.
	Enrolling
	// Alone runs the scheme on the device's own connection.
	Alone
)

func (m Mode) String() string { return [...]string{"plain", "enrolling", "alone"}[m] }

// Request is what goes into an Attach Request.
type Request struct {
	Mode Mode
	// GUTI, unless zero, is the identity to send. Many devices share it, so RRC
	// must get a random identity in place of its S-TMSI.
	GUTI eps.GUTI
	// Envelope, unless nil, is the last optional IE.
	Envelope []byte
}

// Answer is what answers an Authentication Request.
type Answer struct {
	RES aka.RES
	// KASME replaces a working context only once Security Mode completes.
	KASME aka.KASME
	// Grouped is false if the network ran ordinary EPS-AKA.
	Grouped bool
}

type attachState struct {
	mode      Mode
	serving   eps.PLMN
	attempt   *attempt
	enrolling bool
	rejected  bool // so the next attach is plain
	ordinary  *ordinaryRun
}

// ordinaryRun answers a retransmitted challenge, which the card would refuse as stale.
type ordinaryRun struct {
	rand   aka.RAND
	autn   aka.AUTN
	answer Answer
}

// Attach starts an attach in a serving network, in the best mode that is open.
func (d *Device) Attach(now time.Time, serving eps.PLMN) Request {
	rejected, net := d.attach.rejected, group.LTE(serving)
	d.attach = attachState{serving: serving}
	var r Request
	switch {
	case rejected:
	case d.enrolmentDue(now):
		d.noteEnrolment(now)
		r = Request{Mode: Enrolling, Envelope: d.Enrol()}
	default:
		a, hello := d.hello(now, group.RID{}, net)
		d.attach.attempt = a
		r = Request{Mode: Alone, GUTI: group.AnonymousGUTI(serving), Envelope: group.Encode(a.context.Scheme, group.RID{}, hello)}
	}
	d.attach.mode = r.Mode
	return r
}

// Authenticate answers an Authentication Request of the attach. envelope is nil
// if it has none, which makes it an ordinary challenge.
//
// A *aka.SyncError calls for Authentication Failure with its AUTS. For an
// ordinary challenge, so do aka.ErrMAC and ErrNotEPS. Otherwise an error means
// that the request should be ignored: the genuine one may follow.
func (d *Device) Authenticate(now time.Time, rand aka.RAND, autn aka.AUTN, envelope []byte) (Answer, error) {
	if envelope == nil {
		return d.authenticateOrdinary(rand, autn)
	}
	a := d.attach.attempt
	if a == nil {
		return Answer{}, fmt.Errorf("%w: a group challenge without HELLO", ErrUnexpected)
	}
	m, err := group.ChallengeFromNAS(rand, autn, envelope, d.cfg.Scheme)
	if err != nil {
		return Answer{}, err
	}
	err = d.answer(now, a, m)
	if errors.Is(err, aka.ErrMAC) {
		return Answer{}, group.ErrForged
	}
	if err != nil {
		return Answer{}, err
	}
	if a.response.AUTS != nil {
		return Answer{}, &aka.SyncError{AUTS: *a.response.AUTS}
	}
	res, err := aka.NewRES(a.response.Proof[:])
	return Answer{res, a.kasme, true}, err
}

func (d *Device) authenticateOrdinary(rand aka.RAND, autn aka.AUTN) (Answer, error) {
	if last := d.attach.ordinary; last != nil && last.rand == rand && last.autn == autn {
		return last.answer, nil
	}
	card, err := d.runCard(rand, autn, d.attach.enrolling)
	if err != nil {
		return Answer{}, err
	}
	if a := d.attach.attempt; a != nil && a.challenge == nil {
		d.setDoubted(true) // the genuine network did not know our entry
	}
	answer := Answer{RES: card.RES, KASME: aka.DeriveKASME(card.CK, card.IK, d.attach.serving, autn)}
	d.attach.ordinary = &ordinaryRun{rand, autn, answer}
	return answer, nil
}

// Secured reports a valid Security Mode Command, which erases the keys of the
// attempt.
func (d *Device) Secured() {
	d.attach.attempt, d.attach.ordinary = nil, nil
}

// Rejected reports that the attach was rejected or went unanswered. A stock MME
// may choke on the envelope, so the next attach is Plain. Do not call it for
// congestion, after which the same way is worth another try.
func (d *Device) Rejected() { d.attach.rejected = d.attach.mode != Plain }

// Attached returns the envelope to send in Generic NAS Transport after Attach
// Complete, or nil: the proof that ends an enrolment. Until Receive has taken
// WELCOME, it returns the same one, to be sent again.
func (d *Device) Attached() []byte {
	if d.enrolment == nil {
		return nil
	}
	return group.Encode(group.Common, group.RID{}, d.enrolment.proof)
}
