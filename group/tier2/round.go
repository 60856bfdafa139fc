package tier2

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

const (
	uplinkTries    = 4
	challengeTries = 5
)

type phase uint8

const (
	gathering phase = iota
	helloSent
	helloTagsSent
	collecting
	responseSent
	responseTagsSent
	ended
)

type round struct {
	rid           group.RID
	phase         phase
	opened        time.Time      // by its first invitation or HELLO
	started       time.Time      // by its first HELLO
	participants  []*participant // in index order once the round has closed
	participantAt map[netip.AddrPort]*participant
	inside        int // those whose HELLO had a good filter tag

	invited map[netip.AddrPort]time.Time // those who have yet to come, and since when
	lag     time.Duration                // how long they have been taking
	heard   time.Time                    // when one last came, or answered CHALLENGE

	due     time.Time // of the phase's timer
	expires time.Time // of the wait for CHALLENGE, and then of that for RESULT
	asked   time.Time // when the last message to the MME first left
	tries   int
	uplink  [][]byte // the fragments of the last message to the MME

	silent   int // challenged members that have yet to answer
	answered group.Bitmap
	splits   int

	hasResult   bool // or a part of it
	undecided   int  // of those that answered
	admitted    []netip.AddrPort
	registering int // members that map to it in Gateway.registering
}

// participant ties an entry to the address it came from, and keeps its separate tags.
type participant struct {
	member netip.AddrPort
	inside bool
	index  int
	entry  group.Entry

	helloTag, proof group.Tag
	box             group.Box // the first that came with a proof
	auts            *aka.AUTS

	challenge []byte // to send, for as long as the member is silent
	outcome   []byte // the RESULT or STATUS that ended the round for it
}

func (r *round) helloTags() []group.Tag {
	tags := make([]group.Tag, len(r.participants))
	for i, p := range r.participants {
		tags[i] = p.helloTag
	}
	return tags
}

func (r *round) proofs() []group.Tag {
	proofs := make([]group.Tag, r.answered.Count())
	for rank, i := range r.answered.All() {
		proofs[rank] = r.participants[i].proof
	}
	return proofs
}

func (r *round) awaitsResult() bool { return r.phase == responseSent || r.phase == responseTagsSent }

func (g *Gateway) sendUp(now time.Time, r *round, next phase, body group.Body) {
	r.phase, r.tries, r.asked = next, 0, now
	r.uplink = g.fragments(group.NewMessage(g.scheme.Traits().ID, r.rid, body))
	g.timeout(now, r)
}

// timeout sends, or sends again, what the round's phase waits on.
func (g *Gateway) timeout(now time.Time, r *round) {
	switch {
	case r.phase == gathering:
		g.review(now, r)
	case r.phase == collecting:
		g.challengeSilent(now, r)
	case isDue(now, r.expires):
		g.abandon(now, r, ErrTimeout)
	case r.awaitsResult():
		g.out.ToNetwork = append(g.out.ToNetwork, r.uplink...)
		g.awaitResult(now, r)
	case r.tries < uplinkTries:
		g.out.ToNetwork = append(g.out.ToNetwork, r.uplink...)
		r.tries++
		r.due = fifo.Earliest(now.Add(g.resend()), r.expires)
	default:
		r.due = r.expires // an answer may yet come
	}
}

// awaitResult lets more than one of the MME's partial RESULTs go by before it repeats.
func (g *Gateway) awaitResult(now time.Time, r *round) {
	r.due = fifo.Earliest(now.Add(2*g.resend()), r.expires)
}

// challengeSilent sends CHALLENGE to those who have not answered, until their time is up.
func (g *Gateway) challengeSilent(now time.Time, r *round) {
	// On a crowded link the silent are only queued. Copies would lengthen that
	// queue, and to leave them out would waste all that was done for them.
	step, patient := g.cfg.Respond/challengeTries, now.Sub(r.started) < 2*maxWait
	r.due = now.Add(step)
	if patient && now.Sub(r.heard) < step/2 && r.tries > 0 {
		return
	}
	r.tries++
	if r.tries > challengeTries {
		g.respond(now, r)
		return
	}
	g.out.ToMembers = slices.Grow(g.out.ToMembers, r.silent)
	for _, p := range r.participants {
		if p.challenge != nil {
			g.send(p.member, p.challenge)
		}
	}
	if patient && r.lag > step {
		r.due = now.Add(min(r.lag, maxWait/2))
	}
}

// fromParticipant takes a HELLO or RESPONSE for a round that is not the open one.
func (g *Gateway) fromParticipant(now time.Time, from netip.AddrPort, rid group.RID, m group.Raw, inside bool) error {
	var p *participant
	r, ok := g.rounds.Get(rid)
	if ok {
		p = r.participantAt[from]
	}
	switch {
	case p == nil: // a latecomer, or a member of a round from before a restart
		g.send(from, g.encode(rid, group.Busy))
	case p.inside && !inside:
		return fmt.Errorf("%w: %v without the filter key that its sender had", ErrUnexpected, m.Kind)
	case p.outcome != nil:
		g.send(from, p.outcome)
	case p.challenge == nil: // a duplicate, while the round waits for the MME
	case m.Kind == group.TypeHello:
		g.send(from, p.challenge)
	default:
		return g.collect(now, r, p, m.Content)
	}
	return nil
}

func (g *Gateway) collect(now time.Time, r *round, p *participant, content []byte) error {
	m, err := group.ParseMemberResponse(content)
	if err != nil {
		return err
	}
	if m.AUTS == nil && !g.scheme.WellFormed(m.Proof) {
		return fmt.Errorf("%w RESPONSE: not a proof of this scheme", group.ErrMalformed)
	}
	p.challenge, p.proof, p.box, p.auts, r.heard = nil, m.Proof, bytes.Clone(m.Box), m.AUTS, now
	if m.AUTS == nil {
		r.answered.Set(p.index)
	}
	r.silent--
	if r.silent == 0 {
		g.respond(now, r)
	}
	return nil
}

// respond sends the aggregate. Absent members are left out.
func (g *Gateway) respond(now time.Time, r *round) {
	m := group.Response{Answered: r.answered, Aggregate: g.scheme.Aggregate(r.answered, r.proofs())}
	for i, p := range r.participants {
		switch {
		case p.challenge != nil:
			g.sendOutcome(r, p, group.Outcome{})
		case p.auts != nil:
			m.Stale = append(m.Stale, group.Stale{Index: uint8(i), AUTS: *p.auts})
		case p.box != nil:
			m.Boxes, p.box = append(m.Boxes, p.box), nil
		}
	}
	r.undecided, r.expires = len(m.Boxes), now.Add(group.RegistrationLifetime)
	g.sendUp(now, r, responseSent, m)
}

// fromMME takes a block for a closed round. Duplicates find it in a later phase.
func (g *Gateway) fromMME(now time.Time, r *round, m group.Raw) error {
	switch {
	case m.Kind == group.TypeChallenge && r.phase <= helloTagsSent:
		return g.challenge(now, r, m.Content)
	case m.Kind == group.TypeResult && r.awaitsResult():
		return g.result(now, r, m.Content)
	case m.Kind == group.TypeSplit:
		return g.split(now, r, m.Content)
	case m.Kind == group.TypeStatus && r.phase != collecting:
		return g.declined(now, r, m.Content)
	}
	return nil
}

// declined takes a STATUS. Busy is no failure: before CHALLENGE the members wait
// for a later round, and after it the message is repeated as if it were lost.
func (g *Gateway) declined(now time.Time, r *round, content []byte) error {
	cause, err := group.ParseStatus(content)
	switch {
	case err != nil:
	case cause != group.Busy:
		g.abandon(now, r, fmt.Errorf("%w: %v", ErrRefused, cause))
	case r.phase <= helloTagsSent:
		g.noteAnswer(now, r.asked)
		g.requeue(now, r)
		g.end(r, ErrCongested)
		g.pause(now)
	}
	return err
}

func (g *Gateway) split(now time.Time, r *round, content []byte) error {
	m, err := group.ParseSplit(content)
	switch {
	case err != nil:
	case m.Step == group.TypeHello && r.phase == helloSent:
		r.splits++
		g.sendUp(now, r, helloTagsSent, group.Tags{Step: m.Step, Tags: r.helloTags()})
	case m.Step == group.TypeResponse && r.phase == responseSent:
		r.splits++
		g.sendUp(now, r, responseTagsSent, group.Tags{Step: m.Step, Tags: r.proofs()})
	}
	return err
}

func (g *Gateway) challenge(now time.Time, r *round, content []byte) error {
	m, err := group.ParseChallenge(content, len(r.participants), g.scheme)
	if err != nil {
		return err
	}
	g.congestion.span = 0
	g.noteAnswer(now, r.asked)
	items, size := m.Items, g.scheme.Traits().ItemSize
	for i, p := range r.participants {
		if m.Challenged.Has(i) {
			p.challenge, items = g.encode(r.rid, group.MemberChallenge{Nn: m.Nn, Item: items[:size]}), items[size:]
		} else {
			g.sendOutcome(r, p, group.Outcome{})
		}
	}
	r.phase, r.tries, r.uplink = collecting, 0, nil
	r.silent, r.answered = m.Challenged.Count(), group.NewBitmap(len(r.participants))
	g.timeout(now, r)
	return nil
}
