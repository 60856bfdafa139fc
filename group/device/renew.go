package device

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
)

// This file renews KD in service. The four messages are those of an enrolment,
// in protected Generic NAS Transport, so no listener sees the IMSI in them.

const (
	// The age at which KD is renewed is drawn, so that a fleet installed on one day does not renew on one day.
	leastRenewalAge, mostRenewalAge = 45 * 24 * time.Hour, 75 * 24 * time.Hour
	// renewalPatience is how long an unanswered ENROL is sent again.
	renewalPatience = time.Minute
)

// Renew returns the envelope that begins or resumes the renewal of KD, or nil if
// there is nothing to do. Call it whenever the device is registered and awake.
// Send the envelope in ciphered Generic NAS Transport, and pass the answers to
// Receive. If none comes, call Renew again. It begins anew at most once an hour.
//
// It also replaces a KD that is missing, out of date or in doubt.
func (d *Device) Renew(now time.Time) []byte {
	s := &d.state
	if s.Enrolled() && s.RenewAt.IsZero() {
		s.RenewAt = d.drawRenewal(s.EnrolledAt)
		d.save()
	}
	switch {
	case s.Pending != nil:
		d.enrolment, d.attach.enrolling = nil, false
		return encodeCommon(d.proof(s.Pending))
	case d.renewing && now.Sub(s.RetriedAt) < renewalPatience:
	case d.triedLately(now), !d.lacksKD(now) && !s.Doubted && now.Before(s.RenewAt):
		return nil
	default:
		d.beginRenewal(now)
	}
	return encodeCommon(group.Enrol{IMSI: s.IMSI})
}

func (d *Device) drawRenewal(enrolled time.Time) time.Time {
	var chance [8]byte
	group.Draw(d.cfg.Random, chance[:])
	seconds := binary.BigEndian.Uint64(chance[:]) % uint64((mostRenewalAge-leastRenewalAge)/time.Second)
	return enrolled.Add(leastRenewalAge + time.Duration(seconds)*time.Second)
}

// beginRenewal also notes when the next try is due, should this one fail.
func (d *Device) beginRenewal(now time.Time) {
	s := &d.state
	d.renewing, d.enrolment, d.attach.enrolling, s.RetriedAt = true, nil, false, now
	if next := now.Add(reenrolInterval); s.Enrolled() && s.RenewAt.Before(next) {
		s.RenewAt = next
	}
	d.save()
}

// renewalChallenge answers ENROL-CHALLENGE. The new KD is stored before its proof
// leaves, since the HSS may then forget the old one.
func (d *Device) renewalChallenge(content []byte) (group.Body, error) {
	next, resync, err := d.answerEnrolChallenge(content)
	if next == nil {
		return resync, err
	}
	if d.state.Enrolled() {
		next.Nd = group.RenewalNonce(d.state.KD, next.RAND)
	}
	d.state.Pending = next
	if err := d.store(); err != nil {
		d.state.Pending = nil
		return nil, fmt.Errorf("device: cannot store the next KD: %w", err)
	}
	d.renewing = false
	return d.proof(next), nil
}

// renewalDeclined takes a STATUS that came under protection. Only a refusal shows
// that the HSS has not taken the pending KD.
func (d *Device) renewalDeclined(content []byte) {
	cause, err := group.ParseStatus(content)
	if err != nil || cause == group.Busy {
		return
	}
	d.renewing = false
	if cause == group.Refused && d.state.Pending != nil {
		d.state.Pending = nil
		d.save()
	}
}

// confirmRenewal takes the pending KD into use. Its age counts from the renewal's
// start, however late the device learns that the HSS has it.
func (d *Device) confirmRenewal(now time.Time, m group.Membership) {
	s := &d.state
	began := now
	if !s.RetriedAt.IsZero() && s.RetriedAt.Before(now) {
		began = s.RetriedAt
	}
	// A renewal keeps the epoch. An HSS that had lost KD may have lost its epochs too.
	keepsEpoch := m == s.Membership && !s.Doubted && !d.lacksKD(now)
	d.takeKD(began, s.Pending.KD, m, keepsEpoch)
}

// attemptKD returns the root key for the next HELLO. Until WELCOME comes the HSS
// may have either of two, so they take turns, the pending one first.
func (d *Device) attemptKD() group.RootKey {
	d.triedPending = d.state.Pending != nil && !d.triedPending
	if d.triedPending {
		return d.state.Pending.KD
	}
	return d.state.KD
}
