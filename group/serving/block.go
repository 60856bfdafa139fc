package serving

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
)

// This file has the steps of an MTC gateway's round:
//
//	HELLO -> [SPLIT, TAGS ->] CHALLENGE, RESPONSE -> [SPLIT, TAGS ->] RESULT

// step names a message of the MTC gateway: HELLO or RESPONSE, or the TAGS of either.
type step struct {
	of   group.Type
	tags bool
}

var awaited = [ended + 1]step{
	helloSplit:   {group.TypeHello, true},
	challenged:   {group.TypeResponse, false},
	answersSplit: {group.TypeResponse, true},
}

// roundStep decides each step once. An MTC gateway only ever resends its latest
// message, so that one alone gets its answer again.
func (e *Engine) roundStep(now time.Time, g *gateway, id group.SchemeID, t group.Type, block group.Block) error {
	r, known := e.rounds.Get(roundKey{g.peer, block.RID})
	if !known && t == group.TypeHello {
		return e.hello(now, g, id, block)
	}
	if !known || r.Scheme != id || r.overdue(now) {
		return fmt.Errorf("%w: no such round", ErrRefused)
	}
	s := step{of: t}
	if t == group.TypeTags && len(block.Content) > 0 {
		s = step{group.Type(block.Content[0]), true}
	}
	switch {
	case s == r.step && r.answer.Blocks != nil, r.phase == ended && r.answer.Type == group.TypeStatus:
		e.send(g, r.answer)
	case s == awaited[r.phase]:
		r.step, r.answer = s, group.Message{}
		if err := e.decide(now, r, block.Content); err != nil {
			e.fail(r, err)
		}
	}
	return nil
}

func (e *Engine) decide(now time.Time, r *round, content []byte) error {
	if r.phase == challenged {
		return e.response(now, r, content)
	}
	m, err := group.ParseTags(content)
	switch {
	case err != nil:
		return err
	case r.phase == helloSplit && len(m.Tags) == r.size:
		r.phase, r.tags = resolving, m.Tags
		e.batch.add(r)
	case r.phase == answersSplit && len(m.Tags) == r.answered.Count():
		e.result(now, r, r.check(m.Tags))
	default:
		return fmt.Errorf("%w TAGS: not one for each member", group.ErrMalformed)
	}
	return nil
}

func (e *Engine) hello(now time.Time, g *gateway, id group.SchemeID, block group.Block) error {
	scheme := e.schemes.ByID(id)
	if scheme == nil || !scheme.Traits().Aggregates {
		return fmt.Errorf("rounds of scheme %d: %w", id, ErrUnsupported)
	}
	if block.RID == (group.RID{}) { // or an MTC gateway could pass off a lone member's answer as its own
		return fmt.Errorf("%w HELLO: round id 0", group.ErrMalformed)
	}
	m, err := group.ParseHello(block.Content, scheme)
	if err != nil {
		return err
	}
	if err := g.speaksIn(m.Group, m.Net); err != nil {
		return err
	}
	if !e.hasRoom(g, len(m.Entries)) {
		return ErrBusy
	}
	r := &round{
		Round:  group.Round{Scheme: id, Group: m.Group, RID: block.RID, Net: m.Net},
		scheme: scheme, gateway: g, step: step{of: group.TypeHello},
	}
	e.rounds.Put(roundKey{g.peer, r.RID}, r, now.Add(group.RoundLifetime))
	g.rounds++
	g.members += len(m.Entries)
	e.open(now, r, m.Entries, m.Tags)
	return nil
}

// hasRoom reserves a parking place too, so that no round fails at its end.
func (e *Engine) hasRoom(g *gateway, k int) bool {
	limit := e.cfg.Limits
	return e.members+k <= limit.Members && g.members+k <= limit.Members/gatewayShare &&
		e.rounds.Len() < limit.Rounds && g.rounds < limit.Rounds/gatewayShare &&
		e.parking.keys.Len()+e.members+k <= limit.Parked
}

func (e *Engine) response(now time.Time, r *round, content []byte) error {
	m, err := group.ParseResponse(content, r.size)
	if err != nil {
		return err
	}
	if !m.Answered.Within(r.challenged) {
		return fmt.Errorf("%w RESPONSE: a member that was not challenged", group.ErrMalformed)
	}
	r.answered = m.Answered
	stale, proofs := m.Stale, make([]group.Tag, 0, m.Answered.Count())
	for rank, i := range r.challenged.All() {
		if m.Answered.Has(i) {
			proofs = append(proofs, r.runs[rank].Proof)
		}
		for ; len(stale) > 0 && int(stale[0].Index) <= i; stale = stale[1:] {
			if resync, err := r.resync(&r.runs[rank], stale[0].AUTS); err == nil && int(stale[0].Index) == i {
				e.out.Resyncs = append(e.out.Resyncs, resync)
			}
		}
	}
	switch {
	case m.Aggregate.Equal(r.scheme.Aggregate(m.Answered, proofs)):
		e.result(now, r, m.Answered)
	case len(proofs) <= 1: // there is nothing to split
		e.result(now, r, group.NewBitmap(r.size))
	default:
		e.split(r, group.TypeResponse, answersSplit)
	}
	return nil
}

func (e *Engine) split(r *round, failed group.Type, next phase) {
	r.phase = next
	r.splits++
	e.reply(r, group.Split{Step: failed})
}

// check returns the members whose own proofs are right, given one for each that answered.
func (r *round) check(proofs []group.Tag) group.Bitmap {
	good := group.NewBitmap(r.size)
	for rank, i := range r.challenged.All() {
		if !r.answered.Has(i) {
			continue
		}
		if proofs[0].Equal(r.runs[rank].Proof) {
			good.Set(i)
		}
		proofs = proofs[1:]
	}
	return good
}

// result admits those of the proven members that have not been revoked meanwhile.
func (e *Engine) result(now time.Time, r *round, proven group.Bitmap) {
	m := group.Result{Admitted: group.NewBitmap(r.size), MME: e.mme}
	m.MME.PLMN, _ = r.Net.PLMN()
	common := r.Round // a copy, so that parked keys do not hold on to r
	for rank, i := range r.challenged.All() {
		run := &r.runs[rank]
		if !proven.Has(i) || run.IMSI == 0 {
			continue
		}
		m.Admitted.Set(i)
		e.parking.park(now, parked{&common, run.IMSI, run.KASME})
		if r.gateway.LinkKeys {
			m.LinkKeys = append(m.LinkKeys, group.DeriveLink(run.KASME))
		}
	}
	r.admitted, r.holdsKeys = m.Admitted.Count(), m.LinkKeys != nil
	e.reply(r, m)
	e.end(r, nil)
}

// reply sends the answer to the round's current step, and keeps it for duplicates.
func (e *Engine) reply(r *round, body group.Body) {
	r.answer = group.NewMessage(r.Scheme, r.RID, body)
	e.send(r.gateway, r.answer)
}
