package grouptest

import (
	"errors"
	"iter"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/home"
	"github.com/covey-epc/covey/group/keytree"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/internal/check"
)

// HSS runs a [home.Engine], as package hss does, with maps for its database and
// the lab's link for Diameter. Every peer may ask for every group.
type HSS struct {
	// Stock makes it ignore the envelope in an AIR, and fail every group request.
	Stock bool

	engine      *home.Engine
	lab         *Lab
	subscribers map[eps.IMSI]*Subscriber
	groups      map[group.ID]*Group
}

// Subscriber is the HSS's record of a member. A test that sets a field without
// HSS.Edit makes a change that the HSS does not hear of.
type Subscriber struct {
	home.Subscriber
	Group *Group

	seq uint64
}

// Group is the HSS's record of a group, with the devices that belong to it.
type Group struct {
	ID      group.ID
	Tree    *keytree.Tree
	Members []*Member // by slot

	due home.Due
}

var errNotFound = errors.New("grouptest: no such subscriber or group")

func newHSS(l *Lab) *HSS {
	cfg := home.Config{Key: group.SigningKey{1}, Schemes: schemes.All(), GrantLifetime: group.GrantLifetime, Random: l.Random}
	return &HSS{engine: check.Must(home.New(cfg)), lab: l, subscribers: map[eps.IMSI]*Subscriber{}, groups: map[group.ID]*Group{}}
}

func (g *Group) page(p group.Page) iter.Seq[home.Subscriber] {
	return func(yield func(home.Subscriber) bool) {
		for slot := group.Slot(p) * group.PageSize; slot.Page() == p && int(slot) < len(g.Members); slot++ {
			if !yield(g.Members[slot].Subscriber.Subscriber) {
				return
			}
		}
	}
}

func (h *HSS) view(g *Group) *home.Group {
	pages := (len(g.Members) + group.PageSize - 1) / group.PageSize
	return h.engine.Group(h.lab.Now, home.Stored{ID: g.ID, Tree: g.Tree, Pages: pages, Members: g.page})
}

// draw spends a sequence number. The stored AMF lacks the separation bit.
func (s *Subscriber) draw() home.Draw {
	s.seq++
	return home.Draw{Subscriber: s.Subscriber, SQN: aka.NewSQN(s.seq, 0)}
}

func (s *Subscriber) resync(rand aka.RAND, auts aka.AUTS) error {
	sqn, err := s.Credentials.VerifyAUTS(rand, auts)
	if err == nil {
		s.seq = max(s.seq, sqn.SEQ())
	}
	return err
}

// Quintet makes a fresh one, with whatever RAND and AMF a test likes.
func (s *Subscriber) Quintet(rand aka.RAND, amf aka.AMF) aka.Quintet {
	return s.Credentials.Quintet(rand, s.draw().SQN, amf)
}

// AIR returns an ordinary vector, which enrols if so asked.
func (h *HSS) AIR(imsi eps.IMSI, enrol bool) aka.Vector {
	d, rand := h.subscribers[imsi].draw(), aka.RAND(group.NewNonce(h.lab.Random))
	if enrol && !h.Stock {
		_, rand = h.engine.ChallengeOnAttach(h.lab.Now, group.Encode(group.Common, group.RID{}, group.Enrol{IMSI: imsi}), d, rand)
	}
	return d.Credentials.Vector(rand, d.SQN, aka.SeparationBit, PLMN)
}

// Edit changes a subscriber within its group, and sends the REVOKE and REKEY that
// follow. It returns the step to the new epoch, or nil if there is none.
func (h *HSS) Edit(s *Subscriber, edit func(*home.Subscriber)) *keytree.Update {
	h.store(s, edit)
	for _, m := range s.Group.due.Revoked {
		h.send(m)
	}
	return h.announce(h.commit(s.Group, false))
}

// Rekey renews a group's key, as an operator may, and sends REKEY.
func (h *HSS) Rekey(g *Group) *keytree.Update { return h.announce(h.commit(g, true)) }

func (h *HSS) store(s *Subscriber, edit func(*home.Subscriber)) {
	before := s.Subscriber
	edit(&s.Subscriber)
	s.EnrolledAt = s.EnrolledAt.Truncate(time.Second) // as the databases keep it
	h.engine.Changed(before, s.Subscriber, func(gid group.ID) *home.Due { return &h.groups[gid].due })
}

// commit makes the epoch that is due, if one is.
func (h *HSS) commit(g *Group, forced bool) *keytree.Update {
	view := h.view(g)
	u := check.Must(view.Rekey(view.Differences(g.due.Pages), forced))
	g.due = home.Due{}
	if u != nil {
		if err := g.Tree.Commit(u); err != nil {
			panic(err)
		}
	}
	return u
}

func (h *HSS) announce(u *keytree.Update) *keytree.Update {
	if u != nil && u.Rekey != nil {
		h.send(u.Rekey)
	}
	return u
}

func (h *HSS) send(body group.Body) {
	h.lab.Send(Packet{Link: S6a, Data: group.Encode(group.Common, group.RID{}, body)})
}
