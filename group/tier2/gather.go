package tier2

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

// This file fills rounds. A HELLO is good only for the round that its BEACON
// named, so a crowd that was all told of one round would mostly come in vain,
// again and again. A BEACON that an insider asks for is therefore an invitation:
// it holds a place, and once all places are held, BEACONs name the next round.
// An insider is a sender whose message has a good filter tag.

const (
	// maxUnverified bounds the low-priority queue of a round: the HELLOs whose epoch
	// the gateway lacks, which may be from sleepers or from outsiders.
	maxUnverified = group.MaxEntries
	// maxAwaited members may owe the gateway an answer, which keeps a round trip
	// on the link short. Meanwhile maxQueued may wait for an invitation.
	maxAwaited = group.MaxEntries
	maxQueued  = 1 << 14
	// maxWait is the longest that a round waits for those whom it has invited.
	maxWait = group.RoundLifetime / 3
	// queueSilence is how long a member keeps its place in the queue without asking again.
	queueSilence = 2 * group.RoundLifetime
	// lagSmoothing keeps the few who lose a datagram from making the link look slow.
	lagSmoothing = 16
)

// openRound has BEACONs name a new round.
func (g *Gateway) openRound(now time.Time) {
	g.gathering = &round{rid: g.newRID(), participantAt: map[netip.AddrPort]*participant{}, invited: map[netip.AddrPort]time.Time{}}
	if g.cfg.Beacon > 0 {
		g.beaconAt = now
	}
}

// MarkRounds begins the id of each round and NAS-UP with the gateway's id at Tier 3, which
// takes no others, and by which NAS-DOWN finds the gateway. Call it before the first Tick.
func (g *Gateway) MarkRounds(id group.GatewayID) {
	g.id, g.behindTier3 = id, true
	g.gathering.rid = g.newRID()
}

// newRID never returns the id of NAS-DOWN, which is round id 0 for gateway 0.
func (g *Gateway) newRID() group.RID {
	rid := g.id.RID()
	for rid == g.id.RID() {
		group.Draw(g.random, rid[4:])
	}
	return rid
}

// onOffer returns the round id that a BEACON names. Zero means "wait".
func (g *Gateway) onOffer() group.RID {
	if g.Pausing() {
		return group.RID{}
	}
	return g.gathering.rid
}

// solicited answers a member that asks for a BEACON. One that must wait for its
// invitation is told so each time, since that is what renews its patience.
func (g *Gateway) solicited(now time.Time, from netip.AddrPort, inside bool) error {
	r := cmp.Or(g.invitedTo[from], g.gathering)
	if !g.Pausing() && (!inside || g.invitedTo[from] != nil || r.participantAt[from] != nil) {
		g.send(from, g.beacon(r.rid))
		return nil
	}
	err := g.enqueue(now, from, inside)
	g.invite(now)
	if g.invitedTo[from] == nil {
		g.send(from, g.beacon(group.RID{}))
	}
	return err
}

// invite serves the queue, as far as the link keeps up.
func (g *Gateway) invite(now time.Time) {
	if g.Pausing() || g.queue.Len() == 0 || g.putsOffThinRound(now) {
		return
	}
	awaited := 0
	for _, r := range g.active {
		awaited += len(r.invited)
		if r.phase == collecting {
			awaited += r.silent
		}
	}
	for member, heard := range g.queue.All() {
		if now.Sub(*heard) >= queueSilence {
			g.queue.Take(member)
			continue
		}
		r := g.gathering
		awaited++
		if awaited > maxAwaited {
			return
		}
		if err := g.begin(now, r); err != nil {
			return
		}
		g.queue.Take(member)
		r.invited[member], g.invitedTo[member] = now, r
		g.send(member, g.beacon(r.rid))
		g.review(now, r)
	}
}

func (g *Gateway) fullRound() int {
	return min(cmp.Or(g.cfg.Expected, group.MaxEntries), group.MaxEntries)
}

// begin gives the open round its place among the rounds, if it has none. It fails if there is no room.
func (g *Gateway) begin(now time.Time, r *round) error {
	if !r.opened.IsZero() {
		return nil
	}
	hasRoom := func() bool { return g.rounds.Len()+len(g.open) < g.cfg.Rounds }
	for rid, old := range g.rounds.All() {
		if hasRoom() {
			break
		}
		if old.phase == ended {
			g.rounds.Take(rid)
			g.forget(now, old)
		}
	}
	if !hasRoom() {
		return ErrBusy
	}
	r.opened, g.open[r.rid], g.active = now, r, append(g.active, r)
	return nil
}

// gather adds a member to a round that has not closed. Each address may take part once.
func (g *Gateway) gather(now time.Time, r *round, from netip.AddrPort, content []byte, inside bool) error {
	m, err := group.ParseMemberHello(content, g.scheme)
	if err != nil {
		return err
	}
	p := r.participantAt[from]
	switch {
	case m.Group != g.group:
		return fmt.Errorf("%w: HELLO for group %v", ErrUnexpected, m.Group)
	case p != nil && p.inside && !inside:
		return fmt.Errorf("%w: HELLO without the filter key that its sender had", ErrUnexpected)
	case p == nil && !inside && len(r.participants)-r.inside >= maxUnverified:
		return ErrBusy
	}
	if err := g.begin(now, r); err != nil {
		return err
	}
	if p == nil {
		if len(r.participants) == 0 {
			r.started = now
		}
		p = &participant{member: from}
		r.participants, r.participantAt[from] = append(r.participants, p), p
	}
	if inside && !p.inside {
		r.inside++
		g.queue.Take(from) // it may have heard a multicast BEACON
		if at, ok := r.invited[from]; ok {
			r.lag += (now.Sub(at) - r.lag) / time.Duration(min(r.inside, lagSmoothing))
			r.heard = now
			delete(r.invited, from)
		}
	}
	p.entry, p.inside = m.Entry, inside
	if m.Tag != nil {
		p.helloTag = *m.Tag
	}
	g.review(now, r)
	return nil
}

// review moves on a round that has not closed. It takes newcomers until it is
// full or Gather is over, and then waits while the invited keep coming. Only
// insiders count, or junk could close every round before they are in.
func (g *Gateway) review(now time.Time, r *round) {
	size := g.fullRound()
	last := r.opened.Add(max(maxWait, g.cfg.Gather))
	r.due = last
	if len(r.participants) > 0 {
		r.due = r.started.Add(g.stretched(g.cfg.Gather))
	}
	if r == g.gathering && (r.inside+len(r.invited) >= size || isDue(now, r.due)) {
		g.openRound(now)
	}
	if r == g.gathering {
		return
	}
	if !r.heard.IsZero() {
		r.due = fifo.Earliest(last, r.heard.Add(max(g.cfg.Gather, 2*r.lag)))
	}
	if len(r.invited) == 0 || r.inside >= size || isDue(now, r.due) {
		g.closeRound(now, r)
	}
}

// closeRound sends the block's HELLO. Insiders get their places first. Copies of
// an entry, whose tags would cancel, and those who do not fit go to a later round.
func (g *Gateway) closeRound(now time.Time, r *round) {
	for member := range r.invited {
		delete(g.invitedTo, member)
	}
	for member := range r.participantAt {
		if g.invitedTo[member] == r {
			delete(g.invitedTo, member)
		}
	}
	delete(g.open, r.rid)
	gathered := r.participants
	r.invited = nil
	if len(gathered) == 0 {
		r.phase, r.due = ended, time.Time{}
		return
	}
	r.participants = make([]*participant, 0, min(len(gathered), group.MaxEntries))
	hello := group.Hello{Group: g.group, Net: g.net}
	taken := make(map[group.Entry]bool, len(gathered))
	for _, inside := range [...]bool{true, false} {
		for _, p := range gathered {
			switch {
			case p.inside != inside:
			case taken[p.entry] || len(r.participants) == group.MaxEntries:
				g.sendOutcome(r, p, group.Busy)
			default:
				p.index, taken[p.entry] = len(r.participants), true
				r.participants, hello.Entries = append(r.participants, p), append(hello.Entries, p.entry)
			}
		}
	}
	if g.scheme.Traits().Family == group.VectorBased {
		hello.Tags = []group.Tag{group.XOR(r.helloTags())}
	}
	r.expires = now.Add(group.RoundLifetime)
	g.rounds.Put(r.rid, r, r.expires.Add(group.RegistrationLifetime))
	g.sendUp(now, r, helloSent, hello)
}
