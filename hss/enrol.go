package hss

import (
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/home"
	"github.com/covey-epc/covey/hss/store"
)

var (
	errNotMember = fmt.Errorf("%w: the subscriber is in no group, or is suspended or barred", diameter.AuthorizationRejected)
	errTestCard  = fmt.Errorf("%w: an xor card cannot enrol", diameter.AuthorizationRejected)
)

// revealsKeys reports a card whose responses give away its K, and so its KD and the group's key.
func revealsKeys(c aka.Credentials) bool { return c.Algorithm == aka.XOR }

// enrolments is the challenges that wait for their proofs, and how often members have enrolled.
type enrolments struct {
	mu sync.Mutex
	home.Enrolments
	allowances home.Allowances
}

func (e *enrolments) remember(now time.Time, imsi eps.IMSI, q aka.Quintet) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := e.allowances.Check(now, imsi); err != nil {
		return err
	}
	return e.Remember(now, imsi, q)
}

// count refuses a verified proof that comes too soon.
func (e *enrolments) count(now time.Time, proof group.EnrolProof, sub *store.Record) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.allowances.Use(now, sub.IMSI, proof.RAND, sub.Enrolment.At)
}

func (e *enrolments) forget(imsi eps.IMSI) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.allowances.Forget(imsi)
}

// challenge makes and remembers a quintet from which a member may derive its KD.
func (r *request) challenge(d *store.Draw) (q aka.Quintet, err error) {
	if d.Group == "" || d.Barred || d.Suspended {
		return q, errNotMember
	}
	if revealsKeys(d.Credentials) {
		return q, errTestCard
	}
	if err := r.rights.checkGroup(d.Group); err != nil {
		return q, err
	}
	s, now := r.server, time.Now()
	q = separated(d, s.challenger.rand(now, d.IMSI), ordinarySQN(d.First))
	return q, s.enrolments.remember(now, d.IMSI, q)
}

// enrolOnAttach answers an envelope that came in an AIR. If that is by a
// challenge, its RAND replaces first. The attach goes on either way.
func (r *request) enrolOnAttach(envelope []byte, d *store.Draw, first *aka.RAND) []byte {
	m, err := group.ParseSingle(envelope)
	if err != nil || m.Type != group.TypeEnrol {
		return group.Encode(group.Common, group.RID{}, group.Unsupported)
	}
	var answer group.Body = group.Refused
	if enrol, err := group.ParseEnrol(m.Blocks[0].Content); err == nil && enrol.IMSI == d.IMSI {
		if q, err := r.challenge(d); err == nil {
			answer, *first = group.EnrolChallenge{RAND: q.RAND, AUTN: q.AUTN}, q.RAND
		}
	}
	return group.Encode(m.Scheme, m.Blocks[0].RID, answer)
}

// member looks up a subscriber that the peer may enrol.
func (b *block) member(imsi eps.IMSI) (*store.Record, error) {
	b.subscriber = imsi
	sub, err := b.server.lookup(imsi)
	switch {
	case err != nil:
		return nil, err
	case sub.Group == "" || sub.Suspended || sub.Subscription.Barred:
		return nil, errNotMember
	case revealsKeys(sub.Credentials):
		return nil, errTestCard
	}
	return sub, b.rights.checkGroup(sub.Group)
}

// enrol is an ENROL that a gateway or an AAA server relays.
func (b *block) enrol() error {
	m, err := group.ParseEnrol(b.Content)
	if err != nil {
		return err
	}
	s := b.server
	return b.later(func() (group.Body, error) {
		sub, err := b.member(m.IMSI)
		if err != nil {
			return nil, err
		}
		draws := []store.Draw{{IMSI: m.IMSI, Count: 1}}
		d := &draws[0]
		if m.Resync != nil {
			d.Above, d.Card, err = s.resynchronise(sub, (*s6a.Resync)(m.Resync))
			if err != nil {
				return nil, err
			}
		}
		if err := s.session.Reserve(s.ctx, draws); err != nil {
			return nil, s.fault(err)
		}
		if err := drawError(d); err != nil {
			return nil, err
		}
		q, err := b.challenge(d)
		return group.EnrolChallenge{RAND: q.RAND, AUTN: q.AUTN}, err
	})
}

// enrolProof stores KD before it welcomes the member. The tree follows from the
// store's change feed, or from the member's PATH-REQUEST if that comes first.
func (b *block) enrolProof() error {
	proof, err := group.ParseEnrolProof(b.Content)
	if err != nil {
		return err
	}
	s := b.server
	return b.later(func() (group.Body, error) {
		sub, err := b.member(proof.IMSI)
		if err != nil {
			return nil, err
		}
		now := time.Now()
		kd, err := s.verify(now, proof, sub)
		if err != nil {
			return nil, err
		}
		fresh := !kd.Equal(sub.Enrolment.KD)
		if fresh {
			if err := s.enrolments.count(now, proof, sub); err != nil {
				return nil, err
			}
		}
		g, err := s.describe(sub.GroupID)
		if err == nil && fresh {
			err = s.storeRoot(sub, proof, store.Enrolment{KD: kd, At: now})
		}
		if errors.Is(err, store.ErrNotFound) {
			return nil, errNotMember
		}
		membership := group.Membership{Group: g.ID, Slot: sub.Slot, Depth: uint8(g.Depth), HSS: s.signer.Public()}
		return membership.Welcome(rand.Reader, kd, proof.Nd), s.fault(err)
	})
}

func (s *Server) storeRoot(sub *store.Record, proof group.EnrolProof, e store.Enrolment) error {
	if err := s.session.Enrol(s.ctx, sub.IMSI, sub.GroupID, e); err != nil {
		return err
	}
	s.counts.enrolments.Add(1)
	s.enrolments.mu.Lock()
	defer s.enrolments.mu.Unlock()
	s.enrolments.Stored(proof)
	return nil
}
