package home

import (
	"fmt"
	"io"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

// Order lists the vectors that a block needs. It shares nothing with its Group,
// so it can wait on any goroutine while the sequence numbers become durable.
type Order struct {
	// Wanted may name one subscriber twice, and may be empty.
	Wanted []Wanted

	serving eps.PLMN
	nn      group.Nonce
	size    int
}

// Wanted is one vector of an Order.
type Wanted struct {
	IMSI eps.IMSI

	slot   group.Slot
	rand   aka.RAND
	index  int
	vector aka.Vector // zero until Fill
}

// order checks the block of a VECTOR-REQUEST. s is nil for an unknown scheme.
func (r *Roster) order(random io.Reader, s group.Scheme, rid group.RID, request group.VectorRequest) (*Order, error) {
	serving, lte := r.net.PLMN()
	if s == nil || s.Traits().Family != group.VectorBased || !lte {
		return nil, fmt.Errorf("%w: no vectors for this scheme in %v", ErrUnsupported, r.net)
	}
	var (
		round    = group.Round{Scheme: s.Traits().ID, Group: r.gid, RID: rid, Net: r.net}
		order    = &Order{serving: serving, nn: group.NewNonce(random), size: len(request.Entries)}
		separate = len(request.Tags) == len(request.Entries)
		tags     = make([]group.Tag, 0, len(request.Entries))
	)
	order.Wanted = make([]Wanted, 0, len(request.Entries))
	for i, e := range request.Entries {
		m, ok := r.resolve(e)
		if !ok {
			continue
		}
		c := group.Context{Round: round, Entry: e}
		tag := s.Home().HelloTag(m.KD, c)
		if separate && !tag.Equal(request.Tags[i]) {
			continue
		}
		tags = append(tags, tag)
		order.Wanted = append(order.Wanted, Wanted{IMSI: m.IMSI, slot: m.Slot, rand: s.Home().RAND(order.nn, c), index: i})
	}
	if !separate && (len(tags) < len(request.Entries) || !group.XOR(tags).Equal(request.Tags[0])) {
		return nil, ErrSplit
	}
	return order, nil
}

// Fill makes the vector of Wanted[i], from a draw for that member.
func (o *Order) Fill(i int, d Draw) {
	o.Wanted[i].vector = d.quintet(o.Wanted[i].rand).Vector(o.serving)
}

// Answer returns VECTORS. It leaves out the members that had no Fill.
func (o *Order) Answer() group.Vectors {
	m := group.Vectors{Nn: o.nn, Served: group.NewBitmap(o.size), Vectors: make([]group.Vector, 0, len(o.Wanted))}
	for i := range o.Wanted {
		if w := &o.Wanted[i]; w.vector.XRES.Len() != 0 {
			m.Served.Set(w.index)
			m.Vectors = append(m.Vectors, group.Vector{
				Slot: w.slot, IMSI: w.IMSI, AUTN: w.vector.AUTN, XRES: w.vector.XRES, KASME: w.vector.KASME,
			})
		}
	}
	return m
}
