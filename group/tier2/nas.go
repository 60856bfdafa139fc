package tier2

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

// This file relays the NAS of registered members, which the gateway can neither
// read nor check. Uplinks travel in batches, and downlinks need no state.

const (
	// uplinkGather is how long a batch takes uplinks after its first.
	uplinkGather = 100 * time.Millisecond
	// maxUplinks may wait for the MME's answer, and as many answers are kept for repeats.
	maxUplinks = 4096
	// ackLifetime covers two of a member's longest pauses.
	ackLifetime = 10 * time.Second
)

// uplink is a member's NAS-UP that the MME has yet to answer.
type uplink struct {
	member netip.AddrPort
	tag    group.Tag8
	epoch  group.Epoch
	inside bool
	batch  *batch
}

// batch is one NAS-UP block.
type batch struct {
	rid     group.RID
	uplinks []*uplink
	items   []group.Uplink // until it leaves
	all     load
	outside load // the part that has low priority

	fragments      [][]byte
	ticks          int // of Resend, since it left
	asked, expires time.Time
}

type load struct{ items, bytes int }

func (l load) plus(bytes int) load { return load{l.items + 1, l.bytes + bytes} }

// fits reports whether l is within one of so many parts of a block.
func (l load) fits(parts int) bool {
	return l.items <= group.MaxEntries/parts && l.bytes <= group.MaxItems/parts
}

// nasRelay has the uplinks in flight.
type nasRelay struct {
	filling *batch // or nil
	due     time.Time
	sent    fifo.Table[group.RID, *batch] // by the time of the next try
	latest  map[netip.AddrPort]*uplink
	acks    fifo.Table[netip.AddrPort, group.MemberAck]

	open, outsiders int
}

// takeUplink adds a member's NAS-UP to the batch. A repeat goes no further: the
// gateway does the resending, and repeats the answer once it has one.
func (g *Gateway) takeUplink(now time.Time, from netip.AddrPort, f group.Filtered, inside bool) error {
	m, err := group.ParseMemberUplink(f.Content)
	if err != nil {
		return err
	}
	n, tag := &g.nas, m.Item.Tag()
	if ack, ok := n.acks.Get(from); ok && ack.Tag == tag {
		g.send(from, group.Encode(group.Common, group.RID{}, ack))
		return nil
	}
	last, registering := n.latest[from], g.registering[from]
	inside = inside || registering != nil // it may have enrolled a moment ago
	if last != nil && last.tag == tag && (last.inside || !inside) {
		return nil
	}
	handle, err := g.handleOf(from)
	if err != nil {
		return err
	}
	u := &uplink{member: from, tag: tag, epoch: f.Epoch, inside: inside}
	item := group.Uplink{Handle: handle, MemberUplink: m}
	if !n.hasRoom(u, last, item.Size()) {
		return ErrBusy
	}
	item.Item = bytes.Clone(m.Item)
	g.addUplink(now, u, item)
	g.stopAwaiting(now, registering, from)
	if b := n.filling; b != nil && g.cfg.Expected > 0 && b.all.items-b.outside.items >= g.cfg.Expected {
		n.due = now
	}
	return nil
}

// hasRoom gives an address one place in a batch, and outsiders half of a batch and a sixteenth of all places.
func (n *nasRelay) hasRoom(u, last *uplink, size int) bool {
	switch {
	case n.open == maxUplinks, last != nil && last.batch == n.filling && (last.inside || !u.inside):
		return false
	case u.inside:
		return true
	}
	return n.outsiders < maxUplinks/16 && (n.filling == nil || n.filling.outside.plus(size).fits(2))
}

func (g *Gateway) addUplink(now time.Time, u *uplink, item group.Uplink) {
	n, size := &g.nas, item.Size()
	if n.filling != nil && !n.filling.all.plus(size).fits(1) {
		g.closeBatch(now)
	}
	if n.filling == nil {
		n.filling, n.due = &batch{}, now.Add(g.stretched(uplinkGather))
	}
	b := n.filling
	u.batch, n.latest[u.member] = b, u
	b.uplinks, b.items, b.all = append(b.uplinks, u), append(b.items, item), b.all.plus(size)
	n.open++
	if !u.inside {
		b.outside = b.outside.plus(size)
		n.outsiders++
	}
	if b.all.items == group.MaxEntries {
		n.due = now
	}
}

// stopAwaiting notes that a member of a round has sent its Attach Complete, or
// will send none. After the round's last, the batch has no more to wait for.
func (g *Gateway) stopAwaiting(now time.Time, r *round, member netip.AddrPort) {
	if r == nil || g.registering[member] != r {
		return
	}
	delete(g.registering, member)
	r.registering--
	if r.registering == 0 && g.nas.filling != nil {
		g.nas.due = now
	}
}

func (g *Gateway) closeBatch(now time.Time) {
	b := g.nas.filling
	g.nas.filling, g.nas.due = nil, time.Time{}
	b.rid = g.newRID()
	b.fragments = g.fragments(group.NewMessage(group.Common, b.rid, group.NASUp{Group: g.group, Uplinks: b.items}))
	b.items, b.asked, b.expires = nil, now, now.Add(group.RoundLifetime)
	g.sendBatch(now, b)
}

// sendBatch slows down after the first tries. A batch that is given up early
// would come back under a new id, and a slow MME's answers would all be too late.
func (g *Gateway) sendBatch(now time.Time, b *batch) {
	b.ticks++
	if b.ticks < uplinkTries || b.ticks%uplinkTries == 0 {
		g.out.ToNetwork = append(g.out.ToNetwork, b.fragments...)
	}
	g.nas.sent.Put(b.rid, b, now.Add(g.resend()))
}

// tickNAS sends the batch that is due, and resends those that have no answer.
// Once one has expired, the members' own repeats make a new batch.
func (g *Gateway) tickNAS(now time.Time) {
	n := &g.nas
	for _, b := range n.sent.Expired(now) {
		if now.Before(b.expires) {
			g.sendBatch(now, b)
		} else {
			n.release(b)
		}
	}
	if isDue(now, n.due) {
		g.closeBatch(now)
	}
	for range n.acks.Expired(now) {
	}
}

func (n *nasRelay) release(b *batch) {
	n.open -= b.all.items
	n.outsiders -= b.outside.items
	for _, u := range b.uplinks {
		if n.latest[u.member] == u {
			delete(n.latest, u.member)
		}
	}
}

// batchAnswer passes on NAS-ACK. Members hear nothing of a STATUS, as ok 0 would send them into rounds.
func (g *Gateway) batchAnswer(now time.Time, b *batch, answer group.Raw) error {
	if answer.Kind != group.TypeNASAck {
		return batchDeclined(now, b, answer)
	}
	m, err := group.ParseNASAck(answer.Content, len(b.uplinks))
	if err != nil {
		return err
	}
	g.noteAnswer(now, b.asked)
	g.nas.sent.Take(b.rid)
	g.nas.release(b)
	g.out.ToMembers = slices.Grow(g.out.ToMembers, len(b.uplinks))
	for i, u := range b.uplinks {
		g.acknowledge(now, u, m.Accepted.Has(i))
	}
	g.nas.acks.Trim(maxUplinks)
	return nil
}

func batchDeclined(now time.Time, b *batch, answer group.Raw) error {
	cause, err := group.ParseStatus(answer.Content)
	switch {
	case answer.Kind != group.TypeStatus || err != nil:
		return fmt.Errorf("%w: %v for NAS-UP", ErrUnexpected, answer.Kind)
	case cause == group.Busy:
		return ErrBusy
	}
	b.expires = now
	return fmt.Errorf("%w: NAS-UP of %d members: %v", ErrRefused, len(b.uplinks), cause)
}

func (g *Gateway) acknowledge(now time.Time, u *uplink, accepted bool) {
	ack := group.MemberAck{OK: accepted, Tag: u.tag}
	g.send(u.member, group.Encode(group.Common, group.RID{}, ack))
	if !accepted { // not kept, or an altered copy would stand in for the member's own item
		g.counts.Rejected++
		return
	}
	g.counts.Accepted++
	g.nas.acks.Put(u.member, ack, now.Add(ackLifetime))
	if u.inside {
		g.out.Present = append(g.out.Present, u.member)
	}
	if u.epoch < g.filter.latest() { // a registered member asks for no BEACON, so only this tells it to ask for PATH
		g.send(u.member, g.beacon(group.RID{}))
	}
}

// downlinks gives each item to the address that its handle names. The error is that of the first bad handle.
func (g *Gateway) downlinks(content []byte) error {
	m, first := group.ParseNASDown(content)
	if first != nil {
		return first
	}
	for _, d := range m.Downlinks {
		member, err := g.memberAt(d.Handle)
		if err == nil {
			g.counts.Downlinks++
			g.send(member, group.Encode(group.Common, group.RID{}, group.MemberDownlink{Item: d.Item}))
		} else if first == nil {
			first = err
		}
	}
	return first
}
