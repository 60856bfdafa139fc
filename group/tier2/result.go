package tier2

import (
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
)

// This file ends rounds. Each member gets one outcome, which is kept for its repeats.

// result takes RESULT or a part of it. Parts may come in any order, and again.
func (g *Gateway) result(now time.Time, r *round, content []byte) error {
	m, err := group.ParseResult(content, len(r.participants))
	if err != nil {
		return err
	}
	if !r.hasResult {
		g.firstResult(now, r)
	}
	g.out.ToMembers = slices.Grow(g.out.ToMembers, len(m.Outcomes))
	for rank, i := range m.Decided.All() {
		if r.answered.Has(i) {
			g.decide(now, r, r.participants[i], m.Outcomes[rank])
		}
	}
	g.awaitResult(now, r)
	if r.undecided == 0 {
		g.end(r, nil)
	}
	return nil
}

// firstResult expects an Attach Complete of each member that answered. The
// stale may now try another round, since the MME has their AUTS.
func (g *Gateway) firstResult(now time.Time, r *round) {
	r.hasResult = true
	for i, p := range r.participants {
		if !r.answered.Has(i) {
			g.sendOutcome(r, p, group.Outcome{})
			continue
		}
		g.stopAwaiting(now, g.registering[p.member], p.member)
		g.registering[p.member] = r
		r.registering++
	}
}

func (g *Gateway) decide(now time.Time, r *round, p *participant, outcome group.Outcome) {
	if p.outcome != nil {
		return
	}
	r.undecided--
	g.sendOutcome(r, p, outcome)
	if outcome.IsEmpty() {
		g.stopAwaiting(now, r, p.member)
		return
	}
	r.admitted = append(r.admitted, p.member)
	g.out.Present = append(g.out.Present, p.member)
}

// abandon gives the empty answer to those who have had none.
func (g *Gateway) abandon(now time.Time, r *round, err error) {
	if r.phase == ended {
		return
	}
	for _, p := range r.participants {
		g.decide(now, r, p, group.Outcome{})
	}
	g.end(r, err)
}

// end reports a round whose members all have their outcomes.
func (g *Gateway) end(r *round, err error) {
	r.phase, r.due, r.uplink = ended, time.Time{}, nil
	g.out.Rounds = append(g.out.Rounds, Report{r.rid, r.started, len(r.participants), r.splits, r.admitted, err})
	r.admitted = nil
}

// forget lets go of a round that has left Gateway.rounds.
func (g *Gateway) forget(now time.Time, r *round) {
	g.abandon(now, r, ErrTimeout)
	for _, p := range r.participants {
		g.stopAwaiting(now, r, p.member)
	}
}

func (g *Gateway) sendOutcome(r *round, p *participant, outcome group.Body) {
	if p.outcome == nil {
		p.challenge, p.outcome = nil, g.encode(r.rid, outcome)
		g.send(p.member, p.outcome)
	}
}
