package serving

import (
	"bytes"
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
	if !known {
		r, known = e.results.Get(roundKey{g.peer, block.RID})
	}
	if !known && t == group.TypeHello {
		return e.hello(now, g, id, block)
	}
	if !known || r.Scheme != id || r.result == nil && r.overdue(now) {
		return fmt.Errorf("%w: no such round", ErrRefused)
	}
	s := step{of: t}
	if t == group.TypeTags && len(block.Content) > 0 {
		s = step{group.Type(block.Content[0]), true}
	}
	switch {
	case s == r.step, r.phase == ended && r.answer.Type == group.TypeStatus:
		e.repeat(r)
	case s == awaited[r.phase]:
		r.step, r.answer = s, group.Message{}
		if err := e.decide(now, r, block.Content); err != nil {
			e.fail(r, err)
		}
	}
	return nil
}

// repeat sends the answer to a round's latest step again, if there is one. It does so
// once a Tick, since the smallest block can ask for the largest answer.
func (e *Engine) repeat(r *round) {
	switch {
	case r.repeatedIn == e.tick:
	case r.result != nil:
		e.sendResult(r, group.Bitmap{})
	case r.answer.Blocks != nil:
		e.send(r.gateway, r.answer)
	}
	r.repeatedIn = e.tick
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
		e.register(now, r, r.check(m.Tags))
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
	e.rounds.Put(r.key(), r, now.Add(group.RoundLifetime))
	g.rounds++
	g.members += len(m.Entries)
	e.inRounds += len(m.Entries)
	e.open(now, r, m.Entries, m.Tags)
	return nil
}

// LimitRounds has HELLO answered with STATUS busy while open rounds have so many members. Zero lifts the limit.
func (e *Engine) LimitRounds(members int) { e.pace = members }

func (e *Engine) hasRoom(g *gateway, k int) bool {
	limit := e.cfg.Limits
	paced := e.pace > 0 && e.inRounds >= e.pace
	return !paced && e.members+k <= limit.Members && g.members+k <= limit.Members/gatewayShare &&
		e.rounds.Len()+e.results.Len() < limit.Rounds && g.rounds < limit.Rounds/gatewayShare
}

func (e *Engine) response(now time.Time, r *round, content []byte) error {
	m, err := group.ParseResponse(bytes.Clone(content), r.size)
	if err != nil {
		return err
	}
	if !m.Answered.Within(r.challenged) {
		return fmt.Errorf("%w RESPONSE: a member that was not challenged", group.ErrMalformed)
	}
	r.answered, r.boxes = m.Answered, m.Boxes
	e.noteStale(r, m.Stale)
	proofs := make([]group.Tag, 0, len(m.Boxes))
	for a := range r.answers {
		proofs = append(proofs, r.scheme.Proof(r.Round, a.run, a.box))
	}
	switch {
	case m.Aggregate.Equal(r.scheme.Aggregate(m.Answered, proofs)):
		e.register(now, r, m.Answered)
	case len(proofs) <= 1: // there is nothing to split
		e.register(now, r, group.NewBitmap(r.size))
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

// noteStale has the HSS told of the cards that refused their vectors.
func (e *Engine) noteStale(r *round, stale []group.Stale) {
	for rank, i := range r.challenged.All() {
		for ; len(stale) > 0 && int(stale[0].Index) <= i; stale = stale[1:] {
			if resync, err := r.resync(&r.runs[rank], stale[0].AUTS); err == nil && int(stale[0].Index) == i {
				e.out.Resyncs = append(e.out.Resyncs, resync)
			}
		}
	}
}

// answer is a member that RESPONSE speaks for.
type answer struct {
	index int
	run   *group.Run
	box   group.Box
}

// answers yields them in index order.
func (r *round) answers(yield func(answer) bool) {
	boxes := r.boxes
	for rank, i := range r.challenged.All() {
		if !r.answered.Has(i) {
			continue
		}
		if !yield(answer{i, &r.runs[rank], boxes[0]}) {
			return
		}
		boxes = boxes[1:]
	}
}

// check returns the members whose own proofs are right, given one for each that answered.
func (r *round) check(proofs []group.Tag) group.Bitmap {
	good := group.NewBitmap(r.size)
	for a := range r.answers {
		if proofs[0].Equal(r.scheme.Proof(r.Round, a.run, a.box)) {
			good.Set(a.index)
		}
		proofs = proofs[1:]
	}
	return good
}

// reply sends the answer to the round's current step, and keeps it for duplicates.
func (e *Engine) reply(r *round, body group.Body) {
	r.answer = group.NewMessage(r.Scheme, r.RID, body)
	e.send(r.gateway, r.answer)
}
