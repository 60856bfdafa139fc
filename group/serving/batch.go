package serving

import (
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
)

// batch queues the rounds that need vectors. They go at once if nothing has
// gone for BatchDelay, and else when that ends or a request is full. So a lone
// device never waits, and a storm shares its requests.
type batch struct {
	rounds  []*round
	members int
	quietAt time.Time
}

// A round of worthARequest members shares a message well enough, and does not wait for more.
const worthARequest = 32

func (b *batch) add(r *round) {
	b.rounds = append(b.rounds, r)
	b.members += r.size
	if r.size >= worthARequest {
		b.quietAt = r.started
	}
}

func (b *batch) deadline() time.Time {
	if len(b.rounds) == 0 {
		return time.Time{}
	}
	return b.quietAt
}

// vectorRequest is the rounds of one VECTOR-REQUEST.
type vectorRequest struct {
	rounds  []*round
	members int
}

func (e *Engine) requestVectors(now time.Time) {
	b := &e.batch
	if len(b.rounds) == 0 || now.Before(b.quietAt) && b.members < group.MaxEntries {
		return
	}
	var requests []*vectorRequest
	for _, r := range b.rounds {
		if r.phase != resolving {
			continue
		}
		i := slices.IndexFunc(requests, func(v *vectorRequest) bool { return v.fits(r) })
		if i < 0 {
			i, requests = len(requests), append(requests, new(vectorRequest))
		}
		requests[i].rounds = append(requests[i].rounds, r)
		requests[i].members += r.size
	}
	for _, v := range requests {
		e.ask(now, v, Request{Group: v.rounds[0].Group}, v.message())
	}
	*b = batch{quietAt: now.Add(e.cfg.BatchDelay)}
}

func (v *vectorRequest) fits(r *round) bool {
	first := v.rounds[0]
	return v.members+r.size <= group.MaxEntries && first.Scheme == r.Scheme && first.Group.Home() == r.Group.Home()
}

func (v *vectorRequest) message() group.Message {
	m := group.Message{Scheme: v.rounds[0].Scheme, Type: group.TypeVectorRequest}
	for _, r := range v.rounds {
		body := group.VectorRequest{Group: r.Group, Net: r.Net, Entries: make([]group.Entry, r.size), Tags: r.tags}
		for i := range r.runs {
			body.Entries[i] = r.runs[i].Entry
		}
		m.Blocks = append(m.Blocks, group.Block{RID: r.RID, Content: body.Append(nil)})
	}
	return m
}

func (v *vectorRequest) rids() []group.RID {
	rids := make([]group.RID, len(v.rounds))
	for i, r := range v.rounds {
		rids[i] = r.RID
	}
	return rids
}

func (v *vectorRequest) answered(e *Engine, now time.Time, answers []group.Raw) {
	for i, r := range v.rounds {
		if r.phase != resolving {
			continue
		}
		if err := e.vectors(now, r, answers[i].Kind, answers[i].Content); err != nil {
			e.fail(r, err)
		}
	}
}

func (v *vectorRequest) failed(e *Engine, _ time.Time, err error) {
	for _, r := range v.rounds {
		e.fail(r, err)
	}
}
