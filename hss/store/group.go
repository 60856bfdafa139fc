package store

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
)

type (
	// GroupID is a group's identity on the wire: a PLMN and five random octets.
	GroupID [8]byte
	// Slot is a member's place in its group, from 0.
	Slot uint32
	// Page numbers a run of PageSize slots.
	Page uint16
	// Epoch counts a group's keys.
	Epoch uint32
	// KD is the key that enrolment leaves with a device and its HSS.
	KD [32]byte
)

// The shape of a group.
const (
	PageSize     = 256
	DefaultDepth = 20
	MaxDepth     = 20
)

// Group is a set of subscribers that authenticate together.
type Group struct {
	Name     string
	ID       GroupID
	Depth    int  // of its key tree: it holds 2^Depth members
	Prefetch bool // caches may hold its members' vectors

	// The store maintains the rest.
	Members int
	Pages   int    // no member has a slot beyond these
	Rekeys  uint32 // how often a new key was asked for
	Epoch   Epoch  // as the HSS last saved it
}

// NewGroup returns a group with a fresh ID, the default depth and prefetch on.
func NewGroup(name string, home eps.PLMN) Group {
	g := Group{Name: name, Depth: DefaultDepth, Prefetch: true}
	_, _ = rand.Read(g.ID[copy(g.ID[:], home[:]):]) // never fails
	return g
}

// HomeOf guesses a subscriber's PLMN for NewGroup, by taking two digits of MNC.
func HomeOf(imsi eps.IMSI) eps.PLMN { return eps.MustPLMN(imsi.String()[:5]) }

// Validate reports, as an ErrInvalid, why the group cannot be created.
func (g Group) Validate() error {
	switch {
	case g.Name == "" || g.ID == GroupID{}:
		return fmt.Errorf("the group is %w: it needs a name and an ID", ErrInvalid)
	case !validName(g.Name):
		return fmt.Errorf("the group is %w: %w", ErrInvalid, errName)
	case g.Depth < 1 || g.Depth > MaxDepth:
		return fmt.Errorf("group %q is %w: a depth is 1 to %d, not %d", g.Name, ErrInvalid, MaxDepth, g.Depth)
	}
	return nil
}

// Enrolment is a member's KD and its age. The zero value is none.
type Enrolment struct {
	KD KD
	At time.Time // stores keep whole seconds
}

// IsValid reports whether the member has enrolled.
func (e Enrolment) IsValid() bool { return !e.At.IsZero() }

// Join moves subscribers into a group that exists.
func Join(ctx context.Context, s Store, group string, imsis []eps.IMSI) error {
	if _, err := s.Group(ctx, group); err != nil {
		return err
	}
	return s.Update(ctx, imsis, func(sub *Subscriber) error {
		sub.Group = group
		return nil
	})
}

// Leave takes members out of their group.
func Leave(ctx context.Context, s Store, group string, imsis []eps.IMSI) error {
	return updateMembers(ctx, s, group, imsis, func(sub *Subscriber) { sub.Group = "" })
}

// Suspend suspends members of a group, or resumes them.
func Suspend(ctx context.Context, s Store, group string, imsis []eps.IMSI, suspended bool) error {
	return updateMembers(ctx, s, group, imsis, func(sub *Subscriber) { sub.Suspended = suspended })
}

func updateMembers(ctx context.Context, s Store, group string, imsis []eps.IMSI, edit func(*Subscriber)) error {
	return s.Update(ctx, imsis, func(sub *Subscriber) error {
		if sub.Group != group || group == "" {
			return fmt.Errorf("subscriber %v %w in group %q", sub.IMSI, ErrNotFound, group)
		}
		edit(sub)
		return nil
	})
}

// Bar bars subscribers from all service, or lifts the bar.
func Bar(ctx context.Context, s Store, imsis []eps.IMSI, barred bool) error {
	return s.Update(ctx, imsis, func(sub *Subscriber) error {
		sub.Subscription.Barred = barred
		return nil
	})
}
