package home

import (
	"errors"
	"fmt"
	"io"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

var (
	// ErrSplit reports a block whose aggregate fails. The answer is group.Split{Step: group.TypeHello}.
	ErrSplit = errors.New("home: the block's tags must be checked one by one")
	// ErrUnsupported reports a request that the scheme has no use for. The answer is group.Unsupported.
	ErrUnsupported = errors.New("home: unsupported")
)

// Refusal returns the answer to a block that failed with err.
func Refusal(err error) group.Body {
	switch {
	case errors.Is(err, ErrSplit):
		return group.Split{Step: group.TypeHello}
	case errors.Is(err, ErrUnsupported):
		return group.Unsupported
	}
	return group.Refused
}

// Order lists the vectors that a block needs. It shares nothing with its Roster,
// so it can wait on any goroutine while the sequence numbers become durable.
type Order struct {
	Serving eps.PLMN
	// Wanted may name one subscriber twice, and may be empty.
	Wanted []Wanted

	nn   group.Nonce
	size int
}

// Wanted is one vector of an Order.
type Wanted struct {
	Slot group.Slot
	IMSI eps.IMSI
	RAND aka.RAND
	// Vector is for the HSS to set, to an EPS vector for RAND. If it stays zero,
	// the member is left out.
	Vector aka.Vector

	index int
}

// Order checks the block of a VECTOR-REQUEST. s is nil for an unknown scheme.
func (r *Roster) Order(random io.Reader, s group.Scheme, rid group.RID, request group.VectorRequest) (*Order, error) {
	serving, lte := r.net.PLMN()
	if s == nil || s.Traits().Family != group.VectorBased || !lte {
		return nil, fmt.Errorf("%w: no vectors for this scheme in %v", ErrUnsupported, r.net)
	}
	var (
		round    = group.Round{Scheme: s.Traits().ID, Group: r.gid, RID: rid, Net: r.net}
		order    = &Order{Serving: serving, nn: group.NewNonce(random), size: len(request.Entries)}
		separate = len(request.Tags) == len(request.Entries)
		tags     = make([]group.Tag, 0, len(request.Entries))
	)
	order.Wanted = make([]Wanted, 0, len(request.Entries))
	for i, e := range request.Entries {
		m, ok := r.Resolve(e)
		if !ok {
			continue
		}
		c := group.Context{Round: round, Entry: e}
		tag := s.Home().HelloTag(m.KD, c)
		if separate && !tag.Equal(request.Tags[i]) {
			continue
		}
		tags = append(tags, tag)
		order.Wanted = append(order.Wanted, Wanted{Slot: m.Slot, IMSI: m.IMSI, RAND: s.Home().RAND(order.nn, c), index: i})
	}
	if !separate && (len(tags) < len(request.Entries) || !group.XOR(tags).Equal(request.Tags[0])) {
		return nil, ErrSplit
	}
	return order, nil
}

// Answer returns the vectors that the HSS has set.
func (o *Order) Answer() group.Vectors {
	m := group.Vectors{Nn: o.nn, Served: group.NewBitmap(o.size), Vectors: make([]group.Vector, 0, len(o.Wanted))}
	for i := range o.Wanted {
		if w := &o.Wanted[i]; w.Vector.XRES.Len() != 0 {
			m.Served.Set(w.index)
			m.Vectors = append(m.Vectors, group.Vector{
				Slot: w.Slot, IMSI: w.IMSI, AUTN: w.Vector.AUTN, XRES: w.Vector.XRES, KASME: w.Vector.KASME,
			})
		}
	}
	return m
}
