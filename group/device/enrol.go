package device

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/keytree"
)

// This file has the device's dealings with its HSS, which any carrier may relay.

// enrolment is a KD that the HSS has not confirmed yet.
type enrolment struct {
	kd    group.RootKey
	proof group.EnrolProof
}

func (d *Device) lacksKD(now time.Time) bool {
	return !d.state.Enrolled() || now.Sub(d.state.EnrolledAt) >= group.RootLifetime
}

// enrolmentDue reports whether the device should enrol now: it has no KD, or has
// one that the network seemed not to know and has not tried for an hour.
func (d *Device) enrolmentDue(now time.Time) bool {
	s := &d.state
	// The absolute value, since an untrusted clock may have restarted.
	triedLately := !s.RetriedAt.IsZero() && now.Sub(s.RetriedAt).Abs() < reenrolInterval
	return d.lacksKD(now) || s.Doubted && !triedLately
}

// noteEnrolment starts that hour, if the device tries to replace a KD that is still in date.
func (d *Device) noteEnrolment(now time.Time) {
	if !d.lacksKD(now) {
		d.state.RetriedAt = now
		d.save()
	}
}

func (d *Device) setDoubted(doubted bool) {
	if d.state.Doubted != doubted {
		d.state.Doubted = doubted
		d.save()
	}
}

// runCard runs an ordinary challenge. With the separation bit set, only the HSS
// knows its CK and IK, so nobody else can plant a KD.
func (d *Device) runCard(rand aka.RAND, autn aka.AUTN, enrol bool) (aka.Response, error) {
	if !autn.AMF().Separated() {
		return aka.Response{}, ErrNotEPS
	}
	card, err := d.card.Authenticate(rand, autn)
	if err == nil && enrol {
		kd := group.DeriveRoot(card.CK, card.IK, d.state.IMSI, rand)
		d.enrolment = &enrolment{kd, group.NewEnrolProof(kd, d.state.IMSI, rand, group.NewNonce(d.cfg.Random))}
	}
	return card, err
}

// Enrol returns the envelope that starts an enrolment over a carrier of the
// caller's own, such as EAP. Pass the answers to Receive. Attach and Session
// enrol by themselves.
func (d *Device) Enrol() []byte { return group.Encode(group.Common, group.RID{}, d.enrol()) }

func (d *Device) enrol() group.Enrol {
	d.enrolment, d.attach.enrolling = nil, true
	return group.Enrol{IMSI: d.state.IMSI}
}

// RequestPath returns the envelope that asks for the group's current keys, or
// nil before enrolment. Pass the answer to Receive.
func (d *Device) RequestPath(net group.Net) []byte {
	if !d.state.Enrolled() {
		return nil
	}
	return group.Encode(group.Common, group.RID{}, d.requestPath(net))
}

func (d *Device) requestPath(net group.Net) group.PathRequest {
	m := group.PathRequest{Group: d.state.Membership.Group, Net: net, Entry: d.entry(net)}
	d.pathNonce = &m.Entry.Nd
	return m
}

// Receive takes an envelope from the HSS, as Generic NAS Transport brings it,
// and returns the one to send back, if any. An error changes nothing.
func (d *Device) Receive(now time.Time, net group.Net, envelope []byte) ([]byte, error) {
	m, err := group.ParseSingle(envelope)
	if err != nil {
		return nil, err
	}
	next, err := d.receive(now, net, m.Type, m.Blocks[0].Content)
	if err != nil || next == nil {
		return nil, err
	}
	return group.Encode(group.Common, group.RID{}, next), nil
}

// receive returns the next request to the HSS, or nil.
func (d *Device) receive(now time.Time, net group.Net, t group.Type, content []byte) (group.Body, error) {
	switch {
	case t == group.TypeEnrolChallenge && d.attach.enrolling && d.enrolment == nil:
		return d.enrolChallenge(content)
	case t == group.TypeWelcome && d.enrolment != nil:
		if err := d.welcome(now, content); err != nil {
			return nil, err
		}
		return d.requestPath(net), nil
	case t == group.TypePath && d.pathNonce != nil:
		path, err := d.state.Path.CatchUp(d.state.Membership, d.state.KD, *d.pathNonce, content)
		return nil, d.setPath(path, err)
	case t == group.TypeRekey && d.state.Enrolled():
		return d.rekey(net, content)
	case t == group.TypeStatus:
		cause, err := group.ParseStatus(content)
		if err == nil {
			err = fmt.Errorf("%w: %v", ErrRefused, cause)
		}
		return nil, err
	}
	return nil, fmt.Errorf("%w: %v", ErrUnexpected, t)
}

func (d *Device) enrolChallenge(content []byte) (group.Body, error) {
	m, err := group.ParseEnrolChallenge(content)
	if err != nil {
		return nil, err
	}
	_, err = d.runCard(m.RAND, m.AUTN, true)
	if stale, ok := errors.AsType[*aka.SyncError](err); ok {
		return group.Enrol{IMSI: d.state.IMSI, Resync: &group.Resync{RAND: m.RAND, AUTS: stale.AUTS}}, nil
	}
	if err != nil {
		return nil, err
	}
	return d.enrolment.proof, nil
}

func (d *Device) welcome(now time.Time, content []byte) error {
	membership, err := group.OpenWelcome(content, d.enrolment.kd, d.enrolment.proof.Nd)
	if err != nil {
		return err
	}
	// HighestExpiry starts afresh: no grant of the old KD fits the new one.
	d.state = State{IMSI: d.state.IMSI, KD: d.enrolment.kd, EnrolledAt: now, Membership: membership, RetriedAt: d.state.RetriedAt}
	d.enrolment, d.attach.enrolling = nil, false
	d.save()
	return nil
}

func (d *Device) rekey(net group.Net, content []byte) (group.Body, error) {
	m, err := group.ParseRekey(content)
	if err != nil {
		return nil, err
	}
	path, err := d.state.Path.Apply(d.state.Membership, d.state.KD, m)
	if errors.Is(err, keytree.ErrBehind) {
		return d.requestPath(net), nil
	}
	return nil, d.setPath(path, err)
}

func (d *Device) setPath(path keytree.Path, err error) error {
	if err == nil {
		d.state.Path = path
		d.save()
	}
	return err
}
