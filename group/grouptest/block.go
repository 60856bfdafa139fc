package grouptest

import (
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/home"
)

// Answer answers a group request.
func (h *HSS) Answer(envelope []byte) [][]byte {
	m, err := group.Parse(envelope)
	if err != nil {
		return nil
	}
	bodies := make([]group.Body, len(m.Blocks))
	for i, request := range m.Blocks {
		b := &block{hss: h, scheme: m.Scheme, rid: request.RID}
		if err := home.Dispatch(b, m.Type, request.Content); err != nil {
			b.answer = home.Refusal(err)
		}
		bodies[i] = b.answer
	}
	return home.Answers(m, bodies)
}

// block is the [home.Handler] of one block. It finds what the block names, and leaves the rest to the engine.
type block struct {
	hss    *HSS
	scheme group.SchemeID
	rid    group.RID
	answer group.Body
}

func (b *block) Enrol(m group.Enrol) (err error) {
	s := b.hss.subscribers[m.IMSI]
	if s == nil {
		return errNotFound
	}
	if m.Resync != nil {
		if err := s.resync(m.Resync.RAND, m.Resync.AUTS); err != nil {
			return err
		}
	}
	b.answer, err = b.hss.engine.Challenge(b.hss.lab.Now, s.draw())
	return err
}

func (b *block) EnrolProof(m group.EnrolProof) (err error) {
	s := b.hss.subscribers[m.IMSI]
	if s == nil {
		return errNotFound
	}
	b.answer, err = b.hss.engine.Welcome(b.hss.lab.Now, m, s.Subscriber, homeStore{b.hss})
	return err
}

func (b *block) inGroup(gid group.ID, serve func(*home.Group) (group.Body, error)) (err error) {
	g := b.hss.groups[gid]
	if g == nil {
		return errNotFound
	}
	b.answer, err = serve(b.hss.view(g))
	return err
}

func (b *block) GrantRequest(m group.GrantRequest) error {
	return b.inGroup(m.Group, func(g *home.Group) (group.Body, error) { return g.Grants(m, Server) })
}

func (b *block) VectorRequest(m group.VectorRequest) error {
	return b.inGroup(m.Group, func(g *home.Group) (group.Body, error) {
		order, err := g.Order(b.scheme, b.rid, m)
		if err != nil {
			return nil, err
		}
		for i, w := range order.Wanted {
			order.Fill(i, b.hss.subscribers[w.IMSI].draw())
		}
		return order.Answer(), nil
	})
}

func (b *block) PathRequest(m group.PathRequest) error {
	return b.inGroup(m.Group, func(g *home.Group) (group.Body, error) {
		path, _, err := g.Path(m)
		return path, err
	})
}

func (b *block) FilterRequest(m group.FilterRequest) error {
	return b.inGroup(m.Group, func(g *home.Group) (group.Body, error) { return g.Filter(), nil })
}

// homeStore implements [home.Store].
type homeStore struct{ *HSS }

func (h homeStore) Depth(gid group.ID) (uint8, error) { return h.groups[gid].Tree.Depth(), nil }

func (h homeStore) Enrol(member home.Subscriber) error {
	h.Edit(h.subscribers[member.IMSI], func(s *home.Subscriber) { *s = member })
	return nil
}
