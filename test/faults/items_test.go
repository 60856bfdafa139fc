package faults

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// relayed is what the watch has of rounds and relayed NAS: from the capillary
// link, from an S1 gateway's association, and from the members' schemes.
type relayed struct {
	requests   []request
	algorithms []group.Algorithms // of any RESULT
	items      map[string]protected
	recent     []datagram // the last few on the capillary link
}

type datagram struct {
	from, to netip.AddrPort
	data     []byte
}

const recentDatagrams = 24

// request is what a member knows once it has answered a round's challenge.
type request struct {
	member *owner
	key    aka.KASME
	box    group.Box
	forged bool // its proof was wrong
}

func (v *watch) learnRequest(r request) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if slices.ContainsFunc(v.requests, func(o request) bool { return o.key == r.key && !bytes.Equal(o.box, r.box) }) {
		v.w.fail("reuse: %v made two boxes under one key", r.member.imsi)
	}
	v.requests = append(v.requests, r)
}

// item keeps one of each. An item may be repeated, but only byte for byte.
func (v *watch) item(d nas.Direction, item group.Item) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if _, seen := v.items[string(item)]; !seen {
		v.items[string(item)] = protected{time.Since(v.w.began), d, bytes.Clone(item)}
	}
}

func (v *watch) outcome(o group.Outcome) {
	if o.IsEmpty() {
		return
	}
	v.item(nas.Downlink, o.Item)
	v.mu.Lock()
	defer v.mu.Unlock()
	if !slices.Contains(v.algorithms, o.Algorithms) {
		v.algorithms = append(v.algorithms, o.Algorithms)
	}
}

// read fails for a message that does not parse, and returns its zero value.
func read[M any](v *watch, parse func([]byte) (M, error), content []byte) M {
	m, err := parse(content)
	if err != nil {
		v.w.fail("a message of a round cannot be read: %v", err)
	}
	return m
}

// datagram is the network's, and sees each as it leaves.
func (v *watch) datagram(from, to netip.AddrPort, data []byte) {
	m, err := group.ParseSingle(data)
	if capillary := port(mtcgwAt, capillaryPort); err != nil || from != capillary && to != capillary {
		return
	}
	v.remember(datagram{from, to, bytes.Clone(data)})
	switch content := m.Blocks[0].Content; m.Type {
	case group.TypeResult:
		v.outcome(read(v, group.ParseOutcome, content))
	case group.TypeNASDown:
		v.item(nas.Downlink, read(v, group.ParseMemberDownlink, content).Item)
	case group.TypeNASUp:
		const trailer = 12
		v.item(nas.Uplink, read(v, group.ParseMemberUplink, content[:len(content)-trailer]).Item)
	}
}

func (v *watch) remember(d datagram) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.recent = append(v.recent[max(0, len(v.recent)+1-recentDatagrams):], d)
}

func (v *watch) lastDatagrams() []datagram {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.recent)
}

// echo has the capillary link repeat, twice, what went before a kill, since whoever restarts may have forgotten it.
func (w *world) echo(r *rand.Rand, before []datagram) {
	for _, d := range slices.Concat(before, before) {
		w.net.Deliver(d.from, d.to, d.data, between(r, time.Millisecond, 4*time.Second>>r.IntN(5)))
	}
}

// private finds the items that leave an MME, which may never reach a member. Four members need no fragments.
func (v *watch) private(msg *s1ap.PrivateMessage) {
	m, _ := group.Parse(msg.IEs[0].Value)
	for _, block := range m.Blocks {
		switch m.Type {
		case group.TypeResult:
			// Its bitmap has one octet for up to eight entries.
			for _, o := range read(v, func(b []byte) (group.Result, error) { return group.ParseResult(b, 8) }, block.Content).Outcomes {
				v.outcome(o)
			}
		case group.TypeNASDown:
			for _, d := range read(v, group.ParseNASDown, block.Content).Downlinks {
				v.item(nas.Downlink, d.Item)
			}
		}
	}
}

// roundKeys returns every context that a round may have led to, whether or not its member heard of it.
func (v *watch) roundKeys() (keys []key) {
	for _, r := range v.requests {
		for _, a := range v.algorithms {
			keys = append(keys, key{imsi: r.member.imsi, Security: a.Security(r.key, r.box), forged: r.forged})
		}
	}
	return keys
}

// checkItems finds each item's key by its tag, and its COUNT by its MAC. It fails if another
// message has those on either BEARER, or a KeNB does, as that stands for a Service Request.
func (v *watch) checkItems(used map[use]protected) {
	for _, p := range v.items {
		item := group.Item(p.pdu)
		i := slices.IndexFunc(v.keys, func(k key) bool { return item.Verify(k.KASME, p.direction) })
		if i < 0 {
			v.w.fail("the item that was sent at %v is under no round's key", p.at)
			continue
		}
		k := v.keys[i]
		_, count, err := group.OpenItem(&k.Security, item, p.direction)
		u, kenb := use{k.KASME, p.direction, count}, k.KASME.KeNB(count)
		switch first, again := used[u]; {
		case err != nil:
			v.w.fail("the item that was sent at %v does not open: %v", p.at, err)
		case k.forged:
			v.w.fail("intruder: %v gave a wrong proof, and was sent an item at %v", k.imsi, p.at)
		case again:
			v.w.fail("reuse: NAS COUNT %d of %v (%v) is in two messages, at %v and in an item at %v", count, k.imsi, p.direction, first.at, p.at)
		case p.direction == nas.Uplink && v.unique["KeNB"+string(kenb[:])]:
			v.w.fail("reuse: NAS COUNT %d of %v is in an item, and gave a KeNB", count, k.imsi)
		}
		used[u] = p
		v.w.count("checked item")
	}
}
