package tier2

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/group"
)

const (
	relayLifetime = 5 * time.Second
	maxRelaySize  = 300 // above the longest request, a PATH-REQUEST with the longest net
)

// relay is a member's request to the HSS. An address has one at a time.
type relay struct {
	member netip.AddrPort
	theirs group.RID // the member's name for it
	ours   group.RID // the gateway's, so that no member can name another's request or round
	sent   time.Time
}

// relayUp passes a request on. The member does the resending; the gateway only
// keeps that from reaching the MME faster than its own would.
func (g *Gateway) relayUp(now time.Time, from netip.AddrPort, rid group.RID, m group.Raw, inside bool) error {
	if len(m.Content) > maxRelaySize {
		return fmt.Errorf("%w %v: too long", group.ErrMalformed, m.Kind)
	}
	room := g.cfg.Relays
	if !inside {
		room /= 2
	}
	r := g.relayOf[from]
	switch {
	case r == nil && g.relays.Len() >= room:
		return ErrBusy
	case r != nil && r.theirs == rid && now.Sub(r.sent) < g.cfg.Resend:
		return nil
	case r == nil || r.theirs != rid:
		if r != nil {
			g.relays.Take(r.ours)
		}
		r = &relay{member: from, theirs: rid, ours: group.NewRID(g.random)}
		g.relayOf[from] = r
		g.relays.Put(r.ours, r, now.Add(relayLifetime))
	}
	r.sent = now
	g.relayed = group.Pack(g.relayed, group.NewMessage(group.Common, r.ours, m))
	return nil
}

func (g *Gateway) relayDown(r *relay, answer group.Raw) {
	delete(g.relayOf, r.member)
	g.send(r.member, group.Encode(group.Common, r.theirs, answer))
}
