package diameter

import "slices"

// fit is how well a peer suits a destination. Only the best are used.
type fit int

const (
	unfit fit = iota
	fitsAsDefault
	fitsRealm
	fitsHost
)

func (p *Peer) fit(to Address) fit {
	relay, unlisted := p.capabilities.isRelay(), len(p.realms) == 0
	switch {
	case p.Identity.Equal(to.Host):
		return fitsHost
	case to.Host != "" && unlisted && !relay:
		return unfit // an MME does not relay to another
	case to.Realm == "", p.listedFor(to.Realm), unlisted && p.Realm.Equal(to.Realm):
		return fitsRealm
	case p.listedFor(AnyRealm), unlisted && relay:
		return fitsAsDefault
	}
	return unfit
}

// defaultRealm is where a request that names no realm is addressed.
func (p *Peer) defaultRealm(own Identity) Identity {
	switch {
	case len(p.realms) > 0 && !p.listedFor(AnyRealm) && !p.listedFor(p.Realm):
		return p.realms[0]
	case p.capabilities.isRelay() && !p.listedFor(p.Realm):
		return own
	}
	return p.Realm
}

// pick returns the link for c among those that it has not tried, or nil (RFC 6733 6.1).
func (n *Node) pick(c *call) *link {
	var buffer [8]*link
	best, equals := unfit, buffer[:0]
	for _, p := range n.peers {
		l := p.link.Load()
		if l == nil || l.suspect.Load() || slices.Contains(c.tried, p) {
			continue
		}
		if c.route.Via != "" {
			if p.cfg.Identity.Equal(c.route.Via) {
				return l
			}
			continue
		}
		switch f := l.peer.fit(c.route.Destination); {
		case f == unfit, f != fitsHost && !l.peer.capabilities.supports(c.command.Application()):
		case f > best:
			best, equals = f, append(equals[:0], l)
		case f == best && p.cfg.Priority == equals[0].state.cfg.Priority:
			equals = append(equals, l)
		}
	}
	if len(equals) == 0 {
		return nil
	}
	return equals[n.turn.Add(1)%uint32(len(equals))]
}
