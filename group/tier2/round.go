package tier2

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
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

	due    time.Time // of the phase's timer
	tries  int
	uplink [][]byte // the fragments of the last message to the MME
	busy   bool     // the MME has said so of that message

	silent   int // challenged members that have yet to answer
	answered group.Bitmap
	splits   int
}

// participant ties an entry to the address it came from, and keeps its separate tags.
type participant struct {
	member netip.AddrPort
	inside bool
	index  int
	entry  group.Entry

	helloTag, proof group.Tag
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

func (g *Gateway) sendUp(now time.Time, r *round, next phase, body group.Body) {
	r.phase, r.tries, r.busy = next, 0, false
	r.uplink = g.fragments(group.NewMessage(g.scheme.Traits().ID, r.rid, body))
	g.timeout(now, r)
}

// timeout sends, or sends again, what the round's phase waits on.
func (g *Gateway) timeout(now time.Time, r *round) {
	if r.phase == gathering {
		g.review(now, r)
		return
	}
	// On a crowded link the silent are only queued. Copies would lengthen that
	// queue, and to leave them out would waste all that was done for them.
	step, patient := g.cfg.Respond/challengeTries, now.Sub(r.started) < 2*maxWait
	if r.phase == collecting && patient && now.Sub(r.heard) < step/2 && r.tries > 0 {
		r.due = now.Add(step)
		return
	}
	r.tries++
	switch {
	case r.phase == collecting && r.tries > challengeTries:
		g.respond(now, r)
	case r.phase == collecting:
		for _, p := range r.participants {
			if p.challenge != nil {
				g.send(p.member, p.challenge)
			}
		}
		r.due = now.Add(step)
		if patient && r.lag > step {
			r.due = now.Add(min(r.lag, maxWait/2))
		}
	case r.tries <= uplinkTries:
		g.out.ToNetwork = append(g.out.ToNetwork, r.uplink...)
		r.due = now.Add(g.cfg.Resend)
	case r.busy:
		g.end(r, group.Busy, nil, fmt.Errorf("%w: %v", ErrRefused, group.Busy))
	default:
		r.due = time.Time{} // an answer may yet come, until the round expires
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
	p.challenge, p.proof, p.auts, r.heard = nil, m.Proof, m.AUTS, now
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
		if p.challenge != nil {
			g.sendOutcome(r, p, group.Outcome{})
		} else if p.auts != nil {
			m.Stale = append(m.Stale, group.Stale{Index: uint8(i), AUTS: *p.auts})
		}
	}
	g.sendUp(now, r, responseSent, m)
}

// fromMME takes a block for a closed round. Duplicates find it in a later phase.
func (g *Gateway) fromMME(now time.Time, r *round, m group.Raw) error {
	switch {
	case m.Kind == group.TypeChallenge && r.phase <= helloTagsSent:
		return g.challenge(now, r, m.Content)
	case m.Kind == group.TypeResult && (r.phase == responseSent || r.phase == responseTagsSent):
		return g.result(r, m.Content)
	case m.Kind == group.TypeSplit:
		return g.split(now, r, m.Content)
	case m.Kind == group.TypeStatus && r.phase != collecting:
		cause, err := group.ParseStatus(m.Content)
		r.busy = cause == group.Busy
		if err == nil && !r.busy {
			g.abandon(r, fmt.Errorf("%w: %v", ErrRefused, cause))
		}
		return err
	}
	return nil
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

func (g *Gateway) result(r *round, content []byte) error {
	m, err := group.ParseResult(content, len(r.participants))
	if err != nil {
		return err
	}
	var admitted []Admission
	for rank, i := range m.Decided.All() {
		if !m.Outcomes[rank].IsEmpty() {
			admitted = append(admitted, Admission{r.participants[i].member})
		}
		g.sendOutcome(r, r.participants[i], m.Outcomes[rank])
	}
	g.end(r, group.Outcome{}, admitted, nil)
	return nil
}

func (g *Gateway) abandon(r *round, err error) { g.end(r, group.Outcome{}, nil, err) }

// end sends the outcome to those who have not had one, and reports the round.
func (g *Gateway) end(r *round, outcome group.Body, admitted []Admission, err error) {
	if r.phase == ended {
		return
	}
	for _, p := range r.participants {
		g.sendOutcome(r, p, outcome)
	}
	r.phase, r.due, r.uplink = ended, time.Time{}, nil
	g.out.Rounds = append(g.out.Rounds, Report{r.rid, r.started, len(r.participants), r.splits, admitted, err})
}

func (g *Gateway) sendOutcome(r *round, p *participant, outcome group.Body) {
	if p.outcome == nil {
		p.challenge, p.outcome = nil, g.encode(r.rid, outcome)
		g.send(p.member, p.outcome)
	}
}
