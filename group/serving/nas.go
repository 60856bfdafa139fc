package serving

import (
	"bytes"
	"time"

	"github.com/covey-epc/covey/group"
)

// This file carries relayed NAS between the gateways and the caller, which alone has the keys.

// Uplinks is a NAS-UP from a gateway that may speak for its group. The caller
// checks each item, and that its sender is of that group, and calls Acknowledge.
type Uplinks struct {
	Peer Peer
	RID  group.RID
	group.NASUp
}

// Route is the way to a relayed member.
type Route struct {
	Peer    Peer
	Gateway group.GatewayID // the MTC gateway, if Peer is an S1 gateway
	Handle  group.Handle
}

func (e *Engine) nasUp(g *gateway, block group.Block) error {
	m, err := group.ParseNASUp(bytes.Clone(block.Content))
	if err != nil {
		return err
	}
	if err := g.speaksFor(m.Group); err != nil {
		return err
	}
	e.out.Uplinks = append(e.out.Uplinks, Uplinks{g.peer, block.RID, m})
	return nil
}

// Acknowledge answers Uplinks with the items that were accepted.
func (e *Engine) Acknowledge(peer Peer, rid group.RID, accepted group.Bitmap) {
	if g := e.gateways[peer]; g != nil {
		e.send(g, group.NewMessage(group.Common, rid, group.NASAck{Accepted: accepted}))
	}
}

// downlinks are the items that wait for NAS-DOWN. They go at once if none has gone
// for BatchDelay, and else when that ends.
type downlinks struct {
	blocks  []*downBlock // in the order of their first items
	open    map[Route]*downBlock
	quietAt time.Time
	added   bool // since the last Tick
}

type downBlock struct {
	group.NASDown
	to   Route // with no handle
	size int
}

func (d *downlinks) deadline() time.Time {
	if len(d.blocks) == 0 {
		return time.Time{}
	}
	return d.quietAt
}

// SendDown queues an item for a relayed member, and keeps it. It is lost if the gateway is not listed.
func (e *Engine) SendDown(to Route, item group.Item) {
	d, down := &e.downlinks, group.Downlink{Handle: to.Handle, Item: item}
	to.Handle = ""
	b := d.open[to]
	if b == nil || len(b.Downlinks) == group.MaxEntries || b.size+down.Size() > group.MaxItems {
		b = &downBlock{to: to}
		d.open[to], d.blocks = b, append(d.blocks, b)
	}
	b.Downlinks, b.size = append(b.Downlinks, down), b.size+down.Size()
	d.added = true
}

func (e *Engine) sendDownlinks(now time.Time) {
	d := &e.downlinks
	d.added = false
	if len(d.blocks) == 0 || now.Before(d.quietAt) {
		return
	}
	for _, b := range d.blocks {
		if g := e.gateways[b.to.Peer]; g != nil {
			e.send(g, group.NewMessage(group.Common, b.to.Gateway.RID(), b.NASDown))
		}
	}
	clear(d.open)
	d.blocks, d.quietAt = nil, now.Add(e.cfg.BatchDelay)
}

// HasOutput reports whether Decide, Acknowledge or SendDown has left work for Tick.
func (e *Engine) HasOutput() bool { return len(e.pending) > 0 || e.downlinks.added }
