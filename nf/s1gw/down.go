package s1gw

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/deadline"
)

// After a restart, a gateway's address is unknown until its next probe. Meanwhile
// maxHeld bytes of NAS-DOWN wait for it, since nobody sends data down twice.
const (
	maxHeld      = 256 << 10
	heldLifetime = 10 * time.Second
)

var errNoGateway = errors.New("no such gateway has been heard from")

type held struct {
	blocks []group.Block
	bytes  int
	expiry deadline.Timer
}

// fromMME hands each block to the gateway that owns it.
func (r *router) fromMME(now time.Time, envelope []byte) {
	m, _, err := r.reassembler.Add(now, envelope)
	if err != nil {
		r.drop(fmt.Errorf("from the MME: %w", err))
	}
	for _, block := range m.Blocks {
		switch m.Type {
		case group.TypeRekey:
			err = r.rekey(now, block)
		case group.TypeNASDown:
			err = r.nasDown(now, block)
		default:
			err = r.answer(now, kind{m.Scheme, m.Type}, block)
		}
		if err != nil {
			r.drop(fmt.Errorf("%v of round %v: %w", m.Type, block.RID, err))
		}
	}
}

// answer sends a block the way that its round or request came.
func (r *router) answer(now time.Time, k kind, block group.Block) error {
	rt := r.routes[block.RID]
	if rt == nil {
		return errNoRound
	}
	r.noteAnswer(now, rt, k.typ)
	if !rt.round {
		r.closeRoute(block.RID, rt)
	}
	parts := []group.Body{group.Raw{Kind: k.typ, Content: block.Content}}
	if k.typ == group.TypeResult && rt.entries > 0 {
		m, err := group.ParseResult(block.Content, rt.entries)
		if err != nil {
			return err
		}
		parts = cutResult(m)
	}
	for _, part := range parts {
		r.send(rt.gateway, rt.addr, group.NewMessage(k.scheme, block.RID, part))
	}
	return nil
}

// nasDown sends a block to the gateway whose id begins its round id.
func (r *router) nasDown(now time.Time, block group.Block) error {
	g := r.gateways[block.RID.Gateway()]
	switch {
	case g == nil:
		return errNoGateway
	case g.isFound():
		return r.sendDownlinks(now, g, block)
	case g.held.bytes+len(block.Content) > maxHeld:
		return errNoGateway
	}
	g.held.blocks = append(g.held.blocks, group.Block{RID: block.RID, Content: bytes.Clone(block.Content)})
	g.held.bytes += blockHeaderSize + len(block.Content)
	if !g.held.expiry.Running() {
		end := now.Add(heldLifetime)
		r.timers.Set(&g.held.expiry, end, func() { r.releaseHeld(end, g) })
	}
	return nil
}

func (r *router) sendDownlinks(now time.Time, g *gateway, block group.Block) error {
	if !g.isFound() {
		return errNoGateway
	}
	m, err := group.ParseNASDown(block.Content)
	if err != nil {
		return err
	}
	for _, part := range cutDownlinks(m) {
		r.push(now, g, group.NewMessage(group.Common, block.RID, part))
	}
	r.stats.Downlinks += uint64(len(m.Downlinks))
	return nil
}

// releaseHeld sends what waits for a gateway, or drops it if that has not been found.
func (r *router) releaseHeld(now time.Time, g *gateway) {
	r.timers.Stop(&g.held.expiry)
	for _, block := range g.held.blocks {
		if err := r.sendDownlinks(now, g, block); err != nil {
			r.drop(fmt.Errorf("NAS-DOWN for gateway %d: %w", g.ID, err))
		}
	}
	g.held.blocks, g.held.bytes = nil, 0
}

// rekey copies a REKEY to the group's gateways, as far as their addresses are known.
func (r *router) rekey(now time.Time, block group.Block) error {
	m, err := group.ParseRekey(block.Content)
	if err != nil {
		return err
	}
	for _, g := range r.byGroup[m.Group] {
		r.push(now, g, group.Message{Type: group.TypeRekey, Blocks: []group.Block{block}})
	}
	return nil
}
