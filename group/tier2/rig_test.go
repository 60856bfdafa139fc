package tier2

import (
	"bytes"
	"crypto/rand"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

var (
	scheme    = shamir.New()
	gid       = group.ID{1}
	filterGF  = group.FilterKey{7}
	algorithm = group.Algorithms{EEA: nas.EEA2, EIA: nas.EIA2}
)

const (
	ownID                 = group.GatewayID(9)
	latest    group.Epoch = 3
	outsiders             = 30000 // members from this number on have no filter key
)

// rig is a gateway in virtual time. The test plays the members, which it numbers from 1, and the MME.
type rig struct {
	*Gateway
	t   testing.TB
	now time.Time

	mme     group.Reassembler
	up      []heard
	down    map[netip.AddrPort][]heard
	reports []Report
	present []netip.AddrPort
}

type heard struct {
	group.Raw
	rid group.RID
}

func newRig(t testing.TB, expected int) *rig {
	cfg := DefaultConfig()
	cfg.Expected = expected
	r := &rig{t: t, now: time.Unix(1e9, 0), down: map[netip.AddrPort][]heard{}}
	r.Gateway = check.Must(New(r.now, cfg, scheme, gid, group.LTE(eps.MustPLMN("001/01")), rand.Reader))
	r.MarkRounds(ownID)
	r.tick()
	keys := []group.EpochKey{{Epoch: latest - 1, GF: filterGF}, {Epoch: latest, GF: filterGF}}
	check.NoError(t, r.answer(r.sent(group.TypeFilterRequest).rid, group.Filter{Group: gid, Keys: keys}))
	return r
}

func (r *rig) tick() {
	out := r.Tick(r.now)
	for _, envelope := range out.ToNetwork {
		m, _, err := r.mme.Add(r.now, envelope)
		if err != nil || len(envelope) > group.FragmentUDP || m.Size() > group.MaxPacked {
			r.t.Fatalf("an envelope of %d bytes, in a message of %d: %v", len(envelope), m.Size(), err)
		}
		for _, block := range m.Blocks {
			r.up = append(r.up, heard{group.Raw{Kind: m.Type, Content: block.Content}, block.RID})
		}
	}
	for _, d := range out.ToMembers {
		m := check.Must(group.ParseSingle(d.Data))
		r.down[d.To] = append(r.down[d.To], heard{group.Raw{Kind: m.Type, Content: m.Blocks[0].Content}, m.Blocks[0].RID})
	}
	r.reports, r.present = append(r.reports, out.Rounds...), append(r.present, out.Present...)
}

// pass ticks only when Deadline asks for it.
func (r *rig) pass(d time.Duration) {
	end := r.now.Add(d)
	for next := r.Deadline(); !next.IsZero() && !next.After(end); next = r.Deadline() {
		if next.After(r.now) {
			r.now = next
		}
		r.tick()
	}
	r.now = end
}

func address(member int) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), uint16(member))
}

func datagram(rid group.RID, body group.Body, epoch group.Epoch) []byte {
	return group.Encode(schemeOf(body), rid, group.NewFiltered(rid, body, epoch, filterGF))
}

func schemeOf(body group.Body) group.SchemeID {
	if body.Type() > group.TypeTags {
		return group.Common
	}
	return scheme.Traits().ID
}

func (r *rig) fromAddress(from netip.AddrPort, b []byte) error {
	defer r.tick()
	defer clear(b) // the gateway must keep no part of it
	return r.FromMember(r.now, from, b)
}

func (r *rig) from(member int, rid group.RID, body group.Body) error {
	epoch := latest
	if member >= outsiders {
		epoch = 0
	}
	return r.fromAddress(address(member), datagram(rid, body, epoch))
}

func (r *rig) answer(rid group.RID, body group.Body) error {
	defer r.tick()
	return r.FromNetwork(r.now, group.Encode(schemeOf(body), rid, body))
}

// sent takes the one block that has gone to the MME since the last look.
func (r *rig) sent(want group.Type) heard {
	r.t.Helper()
	return r.sentAll(want, 1)[0]
}

func (r *rig) sentAll(want group.Type, n int) []heard {
	r.t.Helper()
	blocks := r.up
	r.up = nil
	r.require(blocks, want, n)
	return blocks
}

func (r *rig) require(blocks []heard, want group.Type, n int) {
	r.t.Helper()
	if len(blocks) != n {
		r.t.Fatalf("%d messages, want %d of %v", len(blocks), n, want)
	}
	for _, block := range blocks {
		check.Equal(r.t, block.Kind, want)
	}
}

// got takes the one message that has gone to a member since the last look.
func (r *rig) got(member int, want group.Type) heard {
	r.t.Helper()
	return r.gotAll(member, want, 1)[0]
}

func (r *rig) gotAll(member int, want group.Type, n int) []heard {
	r.t.Helper()
	blocks := r.down[address(member)]
	delete(r.down, address(member))
	r.require(blocks, want, n)
	return blocks
}

// ask solicits a BEACON, and returns its round id.
func (r *rig) ask(member int) group.RID {
	r.t.Helper()
	check.NoError(r.t, r.from(member, group.RID{}, group.Raw{Kind: group.TypeBeacon}))
	return r.got(member, group.TypeBeacon).rid
}

func (r *rig) hello(member int, rid group.RID) {
	r.t.Helper()
	check.NoError(r.t, r.from(member, rid, group.MemberHello{Group: gid, Entry: group.Entry{Nd: group.Nonce{byte(member), byte(member >> 8)}}}))
}

// gathered takes members 1 to n as far as the block's HELLO.
func (r *rig) gathered(n int) group.RID {
	r.t.Helper()
	for member := 1; member <= n; member++ {
		r.hello(member, r.ask(member))
	}
	return r.sent(group.TypeHello).rid
}

func (r *rig) challengeAll(rid group.RID, n int) {
	r.t.Helper()
	check.NoError(r.t, r.answer(rid, group.Challenge{Challenged: first(n, n), Items: make([]byte, n*scheme.Traits().ItemSize)}))
	clear(r.down)
}

func response(member, size int) group.MemberResponse {
	return group.MemberResponse{Proof: group.Tag{1, byte(member)}, Box: bytes.Repeat([]byte{byte(member)}, size)}
}

// responded takes members 1 to n as far as the block's RESPONSE.
func (r *rig) responded(n int) group.RID {
	r.t.Helper()
	rid := r.gathered(n)
	r.challengeAll(rid, n)
	for member := 1; member <= n; member++ {
		check.NoError(r.t, r.from(member, rid, response(member, group.MaxRequest)))
	}
	return r.sent(group.TypeResponse).rid
}

// first returns a bitmap of k entries that has the first n.
func first(n, k int) group.Bitmap {
	m := group.NewBitmap(k)
	for i := range n {
		m.Set(i)
	}
	return m
}

func item(n, size int) group.Item {
	return append(make(group.Item, size-2), byte(n>>8), byte(n))
}

func outcome(member int) group.Outcome {
	return group.Outcome{Algorithms: algorithm, Item: item(member, 100)}
}

// accepting is the part of RESULT that accepts some members of a round of k.
func accepting(k int, members ...int) group.Result {
	m := group.Result{Decided: group.NewBitmap(k)}
	for _, member := range members {
		m.Decided.Set(member - 1)
		m.Outcomes = append(m.Outcomes, outcome(member))
	}
	return m
}

func (r *rig) uplink(member int, item group.Item) error {
	return r.from(member, group.RID{}, group.MemberUplink{STMSI: eps.STMSI{MTMSI: eps.MTMSI(member)}, Item: item})
}

func uplinks(block heard) []group.Uplink { return check.Must(group.ParseNASUp(block.Content)).Uplinks }
