package s1gw

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/group"
)

// fromMME hands each block to the gateway that owns it.
func (r *router) fromMME(now time.Time, envelope []byte) {
	m, _, err := r.reassembler.Add(now, envelope)
	if err != nil {
		r.drop(fmt.Errorf("from the MME: %w", err))
	}
	type recipient struct {
		gateway *gateway
		addr    netip.AddrPort
	}
	shares := map[recipient][]group.Block{}
	for _, block := range m.Blocks {
		if m.Type == group.TypeRekey {
			r.rekey(block)
		} else if rt, err := r.answered(m.Type, &block); err != nil {
			r.drop(fmt.Errorf("%v of round %v: %w", m.Type, block.RID, err))
		} else {
			to := recipient{rt.gateway, rt.addr}
			shares[to] = append(shares[to], block)
		}
	}
	for to, blocks := range shares {
		r.send(to.gateway, to.addr, group.Message{Scheme: m.Scheme, Type: m.Type, Blocks: blocks})
	}
}

// answered returns a block's route, and takes out of it what its gateway may not have.
func (r *router) answered(t group.Type, block *group.Block) (*route, error) {
	rt := r.routes[block.RID]
	switch {
	case rt == nil:
		return nil, errNoRound
	case rt.entries == 0:
		r.closeRoute(block.RID, rt)
	}
	return rt, nil
}

// rekey copies a REKEY to the group's gateways, as far as their addresses are known.
func (r *router) rekey(block group.Block) {
	m, err := group.ParseRekey(block.Content)
	if err != nil {
		r.drop(err)
		return
	}
	for _, g := range r.byGroup[m.Group] {
		if g.addr.IsValid() {
			r.send(g, g.addr, group.Message{Type: group.TypeRekey, Blocks: []group.Block{block}})
		}
	}
}
