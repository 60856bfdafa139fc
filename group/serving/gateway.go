package serving

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

// Gateway says what an MTC gateway or an S1 gateway may do.
type Gateway struct {
	// Serving are the networks in whose name it may run rounds.
	Serving []eps.PLMN
	// Groups are those that it may speak for, unless AnyGroup is set.
	Groups   []group.ID
	AnyGroup bool
	// Fragment is the largest envelope of its carrier. Zero means group.FragmentNAS.
	Fragment int
}

type gateway struct {
	Gateway
	peer            Peer
	reassembler     group.Reassembler
	rounds, members int
	rekeys          map[group.ID]bool // the groups whose FILTER it was given
	outbox          []group.Message
	lastID          uint32
}

// roundKey includes the gateway, so that none can touch another's block.
type roundKey struct {
	peer Peer
	rid  group.RID
}

func (r *round) key() roundKey { return roundKey{r.gateway.peer, r.RID} }

// AddGateway admits a gateway. One that is known already starts afresh.
func (e *Engine) AddGateway(peer Peer, g Gateway) {
	e.RemoveGateway(peer)
	if g.Fragment == 0 {
		g.Fragment = group.FragmentNAS
	}
	g.Serving, g.Groups = slices.Clone(g.Serving), slices.Clone(g.Groups)
	e.gateways[peer] = &gateway{Gateway: g, peer: peer, rekeys: make(map[group.ID]bool)}
}

// RemoveGateway drops a gateway and its rounds.
func (e *Engine) RemoveGateway(peer Peer) {
	g := e.gateways[peer]
	if g == nil {
		return
	}
	for _, table := range []*fifo.Table[roundKey, *round]{&e.rounds, &e.results} {
		for key, r := range table.All() {
			if key.peer == peer {
				table.Take(key)
				e.forget(r, fmt.Errorf("%w: the gateway is gone", ErrTimeout))
			}
		}
	}
	g.outbox = nil
	delete(e.gateways, peer)
}

// forget accounts for a round that has left the table.
func (e *Engine) forget(r *round, err error) {
	e.end(r, err)
	e.untold.Take(r)
	r.gateway.rounds--
}

// FromGateway takes an envelope. A block that cannot be served gets STATUS and
// disturbs no other. The error is the first of those, for the log.
func (e *Engine) FromGateway(now time.Time, peer Peer, envelope []byte) error {
	g := e.gateways[peer]
	if g == nil {
		return fmt.Errorf("%w: not a listed gateway", ErrRefused)
	}
	m, complete, first := g.reassembler.Add(now, envelope)
	if !complete || m.Type == group.TypeStatus { // answering STATUS could loop
		return first
	}
	for _, block := range m.Blocks {
		var err error
		switch m.Type {
		case group.TypeHello, group.TypeResponse, group.TypeTags:
			err = e.roundStep(now, g, m.Scheme, m.Type, block)
		case group.TypeNASUp:
			err = e.nasUp(g, block)
		default:
			err = e.relayFromGateway(now, g, m.Type, block)
		}
		if err != nil {
			e.send(g, group.NewMessage(m.Scheme, block.RID, status(err)))
			if first == nil {
				first = fmt.Errorf("%v of round %v: %w", m.Type, block.RID, err)
			}
		}
	}
	return first
}

func (g *gateway) speaksFor(gid group.ID) error {
	if !g.AnyGroup && !slices.Contains(g.Groups, gid) {
		return fmt.Errorf("%w: the gateway is not listed for group %v", ErrRefused, gid)
	}
	return nil
}

func (g *gateway) speaksIn(gid group.ID, net group.Net) error {
	if plmn, ok := net.PLMN(); !ok || !slices.Contains(g.Serving, plmn) {
		return fmt.Errorf("%w: the gateway is not in network %v", ErrRefused, net)
	}
	return g.speaksFor(gid)
}

func (e *Engine) send(g *gateway, m group.Message) {
	if len(g.outbox) == 0 {
		e.pending = append(e.pending, g)
	}
	g.outbox = append(g.outbox, m)
}

// flush packs the outbox into one message of each kind, as far as they fit.
func (g *gateway) flush(out []Downlink[Peer]) []Downlink[Peer] {
	slices.SortStableFunc(g.outbox, func(a, b group.Message) int {
		return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Scheme, b.Scheme))
	})
	var packed []group.Message
	for _, m := range g.outbox {
		packed = group.Pack(packed, m)
	}
	for _, m := range packed {
		g.lastID++
		for _, envelope := range m.Fragments(g.lastID, g.Fragment) {
			out = append(out, Downlink[Peer]{g.peer, envelope})
		}
	}
	g.outbox = nil
	return out
}
