package home

import (
	"errors"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

// ChallengeLifetime is how long an enrolment challenge can be answered.
const ChallengeLifetime = time.Minute

const challengesKept = 4

var (
	// ErrProof reports an ENROL-PROOF of no remembered challenge. The answer is group.Refused.
	ErrProof = errors.New("home: the enrolment proof matches no recent challenge")
	// ErrNotSeparated reports a challenge whose CK and IK could have left the HSS.
	ErrNotSeparated = errors.New("home: a vector without the separation bit cannot enrol")
)

// Enrolments remembers each subscriber's last four enrolment challenges for a
// minute, so it holds at most one record a subscriber. The zero value is ready.
// It is not safe for concurrent use.
//
//	ENROL         make a fresh quintet; Remember it; send its RAND and AUTN
//	ENROL-PROOF   Verify; if KD is new, store it, with the tree's update, and call
//	              Stored; send group.Membership.Welcome
type Enrolments struct {
	pending fifo.Table[eps.IMSI, []challenge]
}

type challenge struct {
	rand    aka.RAND
	kd      group.RootKey
	expires time.Time
}

// Remember notes the challenge that answers a subscriber's ENROL.
func (e *Enrolments) Remember(now time.Time, imsi eps.IMSI, q aka.Quintet) error {
	if !q.AUTN.AMF().Separated() {
		return ErrNotSeparated
	}
	e.Expire(now)
	kept, _ := e.pending.Get(imsi)
	if len(kept) == challengesKept {
		kept = slices.Delete(kept, 0, 1)
	}
	c := challenge{q.RAND, group.DeriveRoot(q.CK, q.IK, imsi, q.RAND), now.Add(ChallengeLifetime)}
	e.pending.Put(imsi, append(kept, c), c.expires)
	return nil
}

// Verify returns the key that proof proves. current is the subscriber's stored
// KD, or zero. A repeated proof returns current, so that a lost WELCOME is sent
// again. A new key makes it forget the subscriber's other challenges.
func (e *Enrolments) Verify(now time.Time, proof group.EnrolProof, current group.RootKey) (group.RootKey, error) {
	if proof.Proves(current) {
		return current, nil
	}
	kept, _ := e.pending.Get(proof.IMSI)
	for _, c := range kept {
		if c.rand == proof.RAND && now.Before(c.expires) && proof.Proves(c.kd) {
			e.pending.Put(proof.IMSI, []challenge{c}, c.expires) // until Stored, in case the store fails
			return c.kd, nil
		}
	}
	return group.RootKey{}, ErrProof
}

// Stored forgets the challenge of a proof whose key is now durable.
func (e *Enrolments) Stored(proof group.EnrolProof) {
	kept, _ := e.pending.Get(proof.IMSI)
	for i := range kept {
		if kept[i].rand == proof.RAND {
			kept[i] = challenge{}
		}
	}
}

// Expire frees what has run out. Remember calls it too.
func (e *Enrolments) Expire(now time.Time) {
	for _, kept := range e.pending.Expired(now) {
		clear(kept)
	}
}
