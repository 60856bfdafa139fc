package grouptest

import (
	"io"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/home"
	"github.com/covey-epc/covey/group/keytree"
	"github.com/covey-epc/covey/group/schemes"
)

// HSS is the least glue around packages home and keytree that makes an HSS.
type HSS struct {
	Signer        *keytree.Signer
	Enrolments    home.Enrolments
	GrantLifetime time.Duration
	// Stock makes it ignore the envelope in an AIR, and fail every group request.
	Stock bool

	lab         *Lab
	random      io.Reader
	subscribers map[eps.IMSI]*Subscriber
	groups      map[group.ID]*Group
}

// Subscriber is the HSS's record of a member.
type Subscriber struct {
	home.Member
	Group       *Group
	Credentials aka.Credentials
	SEQ         uint64
	Suspended   bool
}

// Group is the HSS's record of a group, with the devices that belong to it.
type Group struct {
	ID      group.ID
	Tree    *keytree.Tree
	Members []*Member // by slot
}

func (g *Group) page(n group.Page) (members []home.Member) {
	for _, m := range g.Members[min(int(n)*group.PageSize, len(g.Members)):min((int(n)+1)*group.PageSize, len(g.Members))] {
		if !m.KD.IsZero() && !m.Suspended {
			members = append(members, m.Member)
		}
	}
	return members
}

// Quintet spends a sequence number. A zero rand is drawn.
func (h *HSS) Quintet(s *Subscriber, rand aka.RAND, amf aka.AMF) aka.Quintet {
	if rand == (aka.RAND{}) {
		group.Draw(h.random, rand[:])
	}
	s.SEQ++
	return s.Credentials.Quintet(rand, aka.NewSQN(s.SEQ, 0), amf)
}

// AIR returns an ordinary vector, which enrols if so asked.
func (h *HSS) AIR(imsi eps.IMSI, enrol bool) aka.Vector {
	q := h.Quintet(h.subscribers[imsi], aka.RAND{}, aka.SeparationBit)
	if enrol && !h.Stock {
		check(h.Enrolments.Remember(h.lab.Now, imsi, q))
	}
	return q.Vector(PLMN)
}

func (h *HSS) resync(imsi eps.IMSI, rand aka.RAND, auts aka.AUTS) {
	s := h.subscribers[imsi]
	if sqn, err := s.Credentials.VerifyAUTS(rand, auts); err == nil {
		s.SEQ = max(s.SEQ, sqn.SEQ())
	}
}

// Change moves a group to its next epoch, and sends REVOKE and REKEY.
func (h *HSS) Change(g *Group, changes ...keytree.Change) *keytree.Update {
	u := must(g.Tree.Plan(h.random, h.Signer, changes...))
	check(g.Tree.Commit(u))
	for _, c := range changes {
		s := g.Members[c.Slot].Subscriber
		if !s.KD.IsZero() {
			h.Revoke(s)
		}
		s.KD = c.KD
	}
	if u.Rekey != nil {
		h.lab.Send(Packet{Link: S6a, Data: group.Encode(group.Common, group.RID{}, u.Rekey)})
	}
	return u
}

// Revoke sends REVOKE.
func (h *HSS) Revoke(s *Subscriber) {
	h.lab.Send(Packet{Link: S6a, Data: group.Encode(group.Common, group.RID{}, group.Revoke{Group: s.Group.ID, IMSI: s.IMSI})})
}

// Answer answers a group request.
func (h *HSS) Answer(envelope []byte) [][]byte {
	m, err := group.Parse(envelope)
	if err != nil {
		return nil
	}
	bodies := make([]group.Body, len(m.Blocks))
	for i, block := range m.Blocks {
		bodies[i], err = h.block(m, block)
		if err != nil {
			bodies[i] = home.Refusal(err)
		}
	}
	return home.Answers(m, bodies)
}

func (h *HSS) block(m group.Message, b group.Block) (group.Body, error) {
	switch m.Type {
	case group.TypeEnrol:
		return then(group.ParseEnrol(b.Content))(h.enrol)
	case group.TypeEnrolProof:
		return then(group.ParseEnrolProof(b.Content))(h.enrolProof)
	case group.TypeGrantRequest:
		return then(group.ParseGrantRequest(b.Content))(h.grants)
	case group.TypePathRequest:
		return then(group.ParsePathRequest(b.Content))(h.path)
	case group.TypeFilterRequest:
		return then(group.ParseFilterRequest(b.Content))(h.filter)
	case group.TypeVectorRequest:
		return then(group.ParseVectorRequest(b.Content))(func(r group.VectorRequest) (group.Body, error) {
			return h.vectors(schemes.All().ByID(m.Scheme), b.RID, r)
		})
	}
	return nil, home.ErrUnsupported
}

// then runs a handler on what has parsed.
func then[T group.Body](request T, err error) func(func(T) (group.Body, error)) (group.Body, error) {
	return func(handle func(T) (group.Body, error)) (group.Body, error) {
		if err != nil {
			return nil, err
		}
		return handle(request)
	}
}

// roster returns an empty group's for an unknown one.
func (h *HSS) roster(gid group.ID, net group.Net) (*home.Roster, *Group) {
	g := h.groups[gid]
	if g == nil {
		g = new(Group)
	}
	return home.NewRoster(gid, net, g.page), g
}

func (h *HSS) enrol(m group.Enrol) (group.Body, error) {
	if h.subscribers[m.IMSI] == nil {
		return nil, home.ErrUnknown
	}
	if m.Resync != nil {
		h.resync(m.IMSI, m.Resync.RAND, m.Resync.AUTS)
	}
	v := h.AIR(m.IMSI, true)
	return group.EnrolChallenge{RAND: v.RAND, AUTN: v.AUTN}, nil
}

func (h *HSS) enrolProof(m group.EnrolProof) (group.Body, error) {
	s := h.subscribers[m.IMSI]
	if s == nil {
		return nil, home.ErrUnknown
	}
	kd, err := h.Enrolments.Verify(h.lab.Now, m, s.KD)
	if err != nil {
		return nil, err
	}
	if !kd.Equal(s.KD) {
		h.Change(s.Group, keytree.Change{Slot: s.Slot, KD: kd})
		h.Enrolments.Stored(m)
	}
	return h.Membership(s).Welcome(h.random, kd, m.Nd), nil
}

// Membership returns what WELCOME tells a subscriber.
func (h *HSS) Membership(s *Subscriber) group.Membership {
	return group.Membership{Group: s.Group.ID, Slot: s.Slot, Depth: s.Group.Tree.Depth(), HSS: h.Signer.Public()}
}

func (h *HSS) grants(m group.GrantRequest) (group.Body, error) {
	roster, g := h.roster(m.Group, m.Net)
	return roster.Grants(m, (len(g.Members)+group.PageSize-1)/group.PageSize, group.ExpiryAt(h.lab.Now.Add(h.GrantLifetime)))
}

func (h *HSS) vectors(s group.Scheme, rid group.RID, m group.VectorRequest) (group.Body, error) {
	roster, _ := h.roster(m.Group, m.Net)
	order, err := roster.Order(h.random, s, rid, m)
	if err != nil {
		return nil, err
	}
	for i, w := range order.Wanted {
		order.Wanted[i].Vector = h.Quintet(h.subscribers[w.IMSI], w.RAND, aka.SeparationBit).Vector(order.Serving)
	}
	return order.Answer(), nil
}

func (h *HSS) path(m group.PathRequest) (group.Body, error) {
	roster, g := h.roster(m.Group, m.Net)
	member, ok := roster.Resolve(m.Entry)
	if !ok {
		return nil, home.ErrUnknown
	}
	return g.Tree.Path(h.random, member.Slot, member.KD, m.Entry.Nd)
}

func (h *HSS) filter(m group.FilterRequest) (group.Body, error) {
	if g := h.groups[m.Group]; g != nil {
		return g.Tree.Filter(), nil
	}
	return nil, home.ErrUnknown
}
