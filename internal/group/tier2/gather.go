package tier2

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/group"
)

// maxUnverified bounds the low-priority queue of a round: the HELLOs whose epoch
// the gateway lacks, which may be from sleepers or from outsiders.
const maxUnverified = group.MaxEntries

func (g *Gateway) openRound(now time.Time) {
	g.gathering = &round{rid: group.NewRID(g.random), seatOf: make(map[netip.AddrPort]*seat)}
	if g.cfg.Beacon > 0 {
		g.beaconAt = now
	}
}

// gather seats a member in the open round. An address has one seat.
func (g *Gateway) gather(now time.Time, from netip.AddrPort, content []byte, inside bool) error {
	m, err := group.ParseMemberHello(content, g.scheme)
	if err != nil {
		return err
	}
	r := g.gathering
	s := r.seatOf[from]
	switch {
	case m.Group != g.group:
		return fmt.Errorf("%w: HELLO for group %v", ErrUnexpected, m.Group)
	case s != nil && s.inside && !inside:
		return fmt.Errorf("%w: HELLO without the filter key that its sender had", ErrUnexpected)
	case s == nil && !inside && len(r.seats)-r.inside >= maxUnverified, len(r.seats) == 0 && !g.makeRoom():
		return ErrBusy
	case s == nil:
		if len(r.seats) == 0 {
			r.started, r.due = now, now.Add(g.cfg.Gather)
		}
		s = &seat{member: from}
		r.seats, r.seatOf[from] = append(r.seats, s), s
	}
	if inside && !s.inside {
		r.inside++
	}
	s.entry, s.inside = m.Entry, inside
	if m.Tag != nil {
		s.helloTag = *m.Tag
	}
	// Only insiders count, or junk could close every round before they are in.
	if r.inside == group.MaxEntries || inside && r.inside == g.cfg.Expected {
		g.closeRound(now)
	}
	return nil
}

// makeRoom reports whether one more round fits, if need be in place of one that has ended.
func (g *Gateway) makeRoom() bool {
	for rid, r := range g.rounds.All() {
		if g.rounds.Len() < g.cfg.Rounds {
			break
		}
		if r.phase == ended {
			g.rounds.Take(rid)
		}
	}
	return g.rounds.Len() < g.cfg.Rounds
}

// closeRound sends the block's HELLO. Insiders get their places first. Copies of
// an entry, whose tags would cancel, and those who do not fit go to the next round.
func (g *Gateway) closeRound(now time.Time) {
	r, gathered := g.gathering, g.gathering.seats
	g.openRound(now)
	r.seats = make([]*seat, 0, min(len(gathered), group.MaxEntries))
	hello := group.Hello{Group: g.group, Net: g.net}
	seated := make(map[group.Entry]bool, len(gathered))
	for _, inside := range [...]bool{true, false} {
		for _, s := range gathered {
			switch {
			case s.inside != inside:
			case seated[s.entry] || len(r.seats) == group.MaxEntries:
				g.dismiss(r, s, group.Busy)
			default:
				s.index, seated[s.entry] = len(r.seats), true
				r.seats, hello.Entries = append(r.seats, s), append(hello.Entries, s.entry)
			}
		}
	}
	if g.scheme.Home() != nil {
		hello.Tags = []group.Tag{group.XOR(r.helloTags())}
	}
	g.rounds.Put(r.rid, r, now.Add(group.RoundLifetime))
	g.active = append(g.active, r)
	g.sendUp(now, r, helloSent, hello)
}
