package serving

import (
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

// This file ends a round. The caller registers each member whose proof has
// verified, and the engine gathers the outcomes into RESULT.

// nextResult is when a round that is slow to be decided next has RESULT. That is on the full second,
// so that an MME which is short of time tells a gateway of all its rounds in one message.
func nextResult(now time.Time) time.Time { return now.Add(time.Second).Round(time.Second) }

// Candidate is a member whose proof has verified. The caller ends it with one call of Decide.
// A member may be a candidate in several rounds at once, or twice in one.
type Candidate struct {
	Place Place
	Peer  Peer
	Round group.Round
	// Challenged is when the round's CHALLENGE left.
	Challenged time.Time

	IMSI  eps.IMSI
	Entry group.Entry
	Key   aka.KASME // the round's, K
	Box   group.Box
}

// Place is a candidate's entry in its round.
type Place struct {
	round *round
	index int
}

// result has a round's outcomes. It keeps them, so that each entry is decided once.
type result struct {
	outcomes      []group.Outcome // by index
	decided, told group.Bitmap
	slow          bool // its first nextResult has passed
}

// register hands over those of the proven members that have not been revoked meanwhile.
func (e *Engine) register(now time.Time, r *round, proven group.Bitmap) {
	r.phase = registering
	r.result = &result{outcomes: make([]group.Outcome, r.size), decided: group.NewBitmap(r.size), told: group.NewBitmap(r.size)}
	e.out.Candidates = slices.Grow(e.out.Candidates, proven.Count())
	for a := range r.answers {
		if proven.Has(a.index) && a.run.IMSI != 0 {
			e.out.Candidates = append(e.out.Candidates,
				Candidate{Place{r, a.index}, r.gateway.peer, r.Round, r.challengedAt, a.run.IMSI, a.run.Entry, a.run.KASME, a.box})
		} else {
			r.result.decided.Set(a.index)
		}
	}
	r.dropKeys()
	e.rounds.Take(r.key())
	e.results.Put(r.key(), r, now.Add(group.RegistrationLifetime))
	e.untold.Put(r, struct{}{}, nextResult(now))
	e.endIfDecided(r)
}

// Decide gives a candidate's outcome. The zero Outcome refuses it with no NAS
// message. A second one for the same place, or one for a round that is gone, is ignored.
func (e *Engine) Decide(p Place, outcome group.Outcome) {
	r := p.round
	if r.phase != registering || r.result.decided.Has(p.index) {
		return
	}
	r.result.decided.Set(p.index)
	r.result.outcomes[p.index] = outcome
	if !outcome.IsEmpty() {
		r.admitted++
	}
	e.endIfDecided(r)
}

func (e *Engine) endIfDecided(r *round) {
	if r.result.decided != r.answered {
		return
	}
	e.end(r, nil)
	if !r.result.slow {
		e.sendResult(r, r.result.told)
		e.untold.Take(r)
	}
}

// sendSlowResults tells the gateways of what has been decided since they last heard.
func (e *Engine) sendSlowResults(now time.Time) {
	for r := range e.untold.Expired(now) {
		if r.result.told != r.result.decided {
			e.sendResult(r, r.result.told)
		}
		if r.phase == registering {
			r.result.slow = true
			e.untold.Put(r, struct{}{}, nextResult(now))
		}
	}
}

// sendResult sends the outcomes that are decided, but for those in known, in as many blocks as they need.
func (e *Engine) sendResult(r *round, known group.Bitmap) {
	m, size := group.Result{Decided: group.NewBitmap(r.size)}, 0
	for _, i := range r.result.decided.All() {
		if known.Has(i) {
			continue
		}
		outcome := r.result.outcomes[i]
		if size+2+outcome.Size() > group.MaxItems {
			e.send(r.gateway, group.NewMessage(r.Scheme, r.RID, m))
			m, size = group.Result{Decided: group.NewBitmap(r.size)}, 0
		}
		m.Decided.Set(i)
		m.Outcomes, size = append(m.Outcomes, outcome), size+2+outcome.Size()
	}
	e.send(r.gateway, group.NewMessage(r.Scheme, r.RID, m))
	r.result.told = r.result.decided
}
