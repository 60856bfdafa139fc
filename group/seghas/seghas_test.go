package seghas

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
)

var (
	serving, next = Cell{1, 3350}, Cell{2, 3350}
	testGroup     = group.ID{1}
	// lowOrder has order 8 on Curve25519.
	lowOrder = group.Share(check.Hex("e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800"))
)

// train is members, a leader and a source with nothing between them. Member i has C-RNTI i.
type train struct {
	testing.TB
	now      time.Time
	random   *rand.ChaCha8
	members  []Member
	radios   []Radio
	keys     []aka.KeNB // at the source
	counters []Counter
	source   Source
	leader   *Leader
	splits   int
}

func newTrain(t testing.TB, n int) *train {
	tr := &train{TB: t, now: time.Unix(1e9, 0), random: rand.NewChaCha8([32]byte{}), counters: make([]Counter, n)}
	for i := range n {
		var key aka.KeNB
		group.Draw(tr.random, key[:])
		tr.members, tr.keys = append(tr.members, Member{Group: testGroup, Random: tr.random}), append(tr.keys, key)
		tr.radios = append(tr.radios, Radio{CRNTI(i), key, func(c Cell) bool { return c != serving }})
	}
	tr.source = Source{Cell: serving, Random: tr.random, Device: func(c CRNTI) (aka.KeNB, *Counter) {
		if int(c) >= n {
			return aka.KeNB{}, nil
		}
		return tr.keys[c], &tr.counters[c]
	}}
	tr.open()
	return tr
}

func (tr *train) open(filter ...group.EpochKey) {
	tr.now = tr.now.Add(2 * time.Second)
	tr.leader = NewLeader(tr.now, tr.random, LeaderConfig{Group: testGroup, Serving: serving, Target: next, Expected: len(tr.members), Filter: filter})
}

func address(i int) netip.AddrPort { return netip.AddrPortFrom(netip.IPv6Loopback(), uint16(i)) }

func (tr *train) offer(i int) []byte {
	tr.Helper()
	offer, _, err := tr.members[i].Receive(tr.now, tr.radios[i], tr.leader.Beacon())
	check.NoError(tr, err)
	return offer
}

// gather gives the leader the offers of all members, after change, if that is set, has seen each.
func (tr *train) gather(change func(i int, datagram []byte) []byte) {
	tr.Helper()
	for i := range tr.members {
		offer := slices.Clone(tr.offer(i))
		if change != nil {
			offer = change(i, offer)
		}
		if offer != nil {
			_ = tr.leader.FromMember(tr.now, address(i), offer)
		}
	}
}

// exchange lets the leader and the source talk until they have no more to say.
func (tr *train) exchange() (v Verdict, commands []Datagram) {
	tr.Helper()
	for busy := true; busy; {
		down := tr.source.Flush()
		for _, e := range down {
			if group.Type(e.Data[2]) == group.TypeSplit {
				tr.splits++
			}
			check.NoError(tr, tr.leader.FromSource(tr.now, e.Data))
		}
		out := tr.leader.Tick(tr.now)
		for _, envelope := range out.ToSource {
			got, err := tr.source.Receive(tr.now, 1, envelope)
			check.NoError(tr, err)
			v.Candidates, v.Refused = append(v.Candidates, got.Candidates...), append(v.Refused, got.Refused...)
		}
		commands, busy = append(commands, out.ToMembers...), len(down)+len(out.ToSource) > 0
	}
	return v, commands
}

func (tr *train) base(i CRNTI) aka.KeNB { return tr.keys[i].Star(next.PCI, next.EARFCN) }

// prepare has a target answer, and returns its keys and the members' commands.
func (tr *train) prepare(candidates []*Candidate) (keys []aka.KeNB, commands []Datagram) {
	tr.Helper()
	target := NewTarget(tr.random, candidates[0].Round)
	for _, c := range candidates {
		key, err := target.KeNB(tr.base(c.CRNTI), c.X)
		check.NoError(tr, errors.Join(err, tr.source.Command(c, target.Y(), []byte{byte(c.CRNTI)})))
		keys = append(keys, key)
	}
	_, commands = tr.exchange()
	return keys, commands
}

// finish checks that n members agree with the target, and returns their keys.
func (tr *train) finish(n int) []aka.KeNB {
	tr.Helper()
	v, _ := tr.exchange()
	if len(v.Candidates) != n {
		tr.Fatalf("%d offers verified, want %d", len(v.Candidates), n)
	}
	keys, commands := tr.prepare(v.Candidates)
	for j, c := range v.Candidates {
		tr.obeys(c.CRNTI, commands[j].Data, keys[j])
	}
	return keys
}

func (tr *train) obeys(i CRNTI, command []byte, want aka.KeNB) {
	tr.Helper()
	_, move, err := tr.members[i].Receive(tr.now, tr.radios[i], command)
	check.NoError(tr, err)
	if move.KeNB(tr.base(i)) != want || !bytes.Equal(move.Command, []byte{byte(i)}) {
		tr.Fatalf("member %d does not have the target's key and command", i)
	}
}

func (tr *train) ignores(i CRNTI, what string, datagram []byte) {
	tr.Helper()
	if answer, move, err := tr.members[i].Receive(tr.now, tr.radios[i], datagram); err == nil || move != nil || answer != nil {
		tr.Fatalf("member %d took %s", i, what)
	}
}

func flip(b []byte, bit int) []byte {
	b = slices.Clone(b)
	b[bit/8] ^= 1 << (bit % 8)
	return b
}

func TestKeysAgreeAndNeverRepeat(t *testing.T) {
	tr, seen := newTrain(t, group.MaxEntries), map[aka.KeNB]bool{}
	for range 2 { // under the same KeNB, as after a cancel
		tr.open()
		tr.gather(nil)
		for i, key := range tr.finish(group.MaxEntries) {
			if seen[key] || key == tr.base(CRNTI(i)) {
				t.Fatalf("the key of member %d is not new", i)
			}
			seen[key] = true
		}
	}
	if tr.splits != 0 {
		t.Errorf("%d splits among honest members", tr.splits)
	}
}

// The key pairs and their secret are those of RFC 7748 6.1, and F is spelt out.
func TestFormulas(t *testing.T) {
	x := check.Hex("8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a")
	y := check.Hex("de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f")
	z := check.Hex("4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742")
	rid, cell, kenb := check.Hex("0102030405060708"), check.Hex("000200000d16"), aka.KeNB{7}
	f := func(label string, parts ...[]byte) []byte {
		mac := hmac.New(sha256.New, kenb[:])
		for _, p := range append([][]byte{[]byte("covey1 " + label)}, parts...) {
			mac.Write(append([]byte{0, byte(len(p))}, p...))
		}
		return mac.Sum(nil)
	}
	round := Round{group.RID(rid), next}
	m := Member{Group: testGroup, Random: bytes.NewReader(check.Hex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a"))}
	radio := Radio{0x1234, kenb, func(Cell) bool { return true }}
	got, _, err := m.Receive(time.Time{}, radio, slices.Concat(check.Hex("010501000000000000000001"), rid, check.Hex("0000000e"), testGroup[:], cell))
	o := slices.Concat(check.Hex("12340001"), x)
	if want := slices.Concat(check.Hex("010519000000000000000001"), rid, check.Hex("00000040"), o, f("ho offer", rid, cell, o)[:16], make([]byte, 12)); !bytes.Equal(got, want) {
		t.Errorf("the offer is %x (%v), want %x", got, err, want)
	}
	target := NewTarget(bytes.NewReader(check.Hex("5dab087e624a8a4b79e17f8b83800ee66f3bb1292618b6fd1c2f8b27ff88e0eb")), round)
	if key, err := target.KeNB(kenb, group.Share(x)); !bytes.Equal(key[:], f("kenb", rid, cell, x, y, z)) {
		t.Errorf("the target's key is wrong (%v)", err)
	}
	box := group.Seal(nil, nil, [32]byte(f("ho command")), slices.Concat(rid, cell, x, y), []byte("go"))
	_, move, err := m.Receive(time.Time{}, radio, slices.Concat(check.Hex("01051a000000000000000001"), rid, check.Hex("00000040"), y, check.Hex("001e"), box))
	if err != nil || move.KeNB(kenb) != aka.KeNB(f("kenb", rid, cell, x, y, z)) {
		t.Errorf("the member's key is wrong (%v)", err)
	}
}

func TestFaultyAndAbsentMembersHoldNobodyBack(t *testing.T) {
	tr := newTrain(t, 20)
	tr.radios[3].KeNB[0] ^= 1
	tr.radios[4].CRNTI = 5 // it poses as another
	tr.radios[6].CRNTI = 99
	tr.gather(func(i int, b []byte) []byte {
		if i == 7 {
			return nil
		}
		return b
	})
	if out := tr.leader.Tick(tr.now); out.ToSource != nil {
		t.Fatal("the leader did not wait for the absent member")
	}
	tr.now = tr.leader.Deadline()
	tr.finish(16)
	if tr.splits != 1 {
		t.Errorf("%d splits, want 1", tr.splits)
	}
}

func TestAChangedOfferIsRefusedAlone(t *testing.T) {
	const start, size = 24, 52 // of O_i and its tag, which covers X
	for bit := 8 * start; bit < 8*(start+size); bit += 3 {
		tr := newTrain(t, 2)
		tr.gather(func(i int, b []byte) []byte { return [...][]byte{b, flip(b, bit)}[i] })
		if v, _ := tr.exchange(); len(v.Candidates) != 1 || v.Candidates[0].X != tr.members[0].open.x {
			t.Fatalf("with bit %d changed, %d offers verified", bit, len(v.Candidates))
		}
	}
}

func TestTheSourceRefusesBadBlocks(t *testing.T) {
	tr := newTrain(t, 2)
	tr.gather(nil)
	rid, a, b := tr.leader.rid, tr.leader.block[0], tr.leader.block[1]
	for name, m := range map[string]blockOffer{
		"a pair whose tags cancel": {serving, next, []offer{a.offer, a.offer}, group.Tag{}},
		"no offers":                {serving, next, nil, group.Tag{}},
		"another serving cell":     {next, next, []offer{a.offer}, a.tag},
		"another target":           {serving, Cell{3, 3350}, []offer{a.offer}, a.tag},
		"another's tag":            {serving, next, []offer{a.offer}, b.tag},
	} {
		tr.source.leaders = nil
		if v, _ := tr.source.Receive(tr.now, 1, group.Encode(ID, rid, m)); v.Candidates != nil || tr.source.Flush() != nil {
			t.Errorf("a block with %s is taken or split", name)
		}
	}
	tr.source.leaders = nil
	tr.finish(2)
}

func TestReplaysMoveNobody(t *testing.T) {
	tr := newTrain(t, 3)
	tr.gather(nil)
	block := tr.leader.request[0]
	v, _ := tr.exchange()
	keys, commands := tr.prepare(v.Candidates)
	if v, err := tr.source.Receive(tr.now, 1, block); err != nil || v.Candidates != nil {
		t.Fatalf("a duplicate gives %d candidates (%v)", len(v.Candidates), err)
	}
	if _, again := tr.exchange(); len(again) != 3 || !bytes.Equal(again[0].Data, commands[0].Data) {
		t.Error("a duplicate does not get the same commands")
	}
	if v, _ := tr.source.Receive(tr.now.Add(time.Minute), 1, block); len(v.Refused) != 3 {
		t.Errorf("the counters stop %d of 3 replayed offers", len(v.Refused))
	}
	tr.obeys(0, commands[0].Data, keys[0])
	tr.ignores(0, "a command twice", commands[0].Data)
	tr.now = tr.members[1].Deadline()
	tr.ignores(1, "a command after its offer expired", commands[1].Data)
	tr.open()
	tr.offer(2)
	tr.ignores(2, "a command of the last round", commands[2].Data)
}

func TestAFalseCommandLeavesTheMemberAsItWas(t *testing.T) {
	tr := newTrain(t, 2)
	tr.gather(nil)
	v, _ := tr.exchange()
	keys, commands := tr.prepare(v.Candidates)
	c, genuine := v.Candidates[0], commands[0].Data
	for bit := 8 * 12; bit < 8*len(genuine); bit++ { // all after the envelope's header: rid, Y and the box
		tr.ignores(0, "a changed command", flip(genuine, bit))
	}
	y := NewTarget(tr.random, c.Round).Y()
	sealed := func(key aka.KeNB, r Round, x, y group.Share) []byte {
		return group.Encode(ID, c.RID, memberCommand{y, group.Seal(nil, tr.random, commandKey(key), commandContext(r, x, y), []byte{0})})
	}
	nh := aka.KASME{1}.NH(tr.keys[0])
	for what, datagram := range map[string][]byte{
		"another member's box":   commands[1].Data,
		"a box for another cell": sealed(tr.keys[0], Round{c.RID, Cell{3, 3350}}, c.X, y),
		"a box for another X":    sealed(tr.keys[0], c.Round, v.Candidates[1].X, y),
		"a box from an NH":       sealed(aka.KeNB(nh), c.Round, c.X, y),
		"a box from NH's KeNB*":  sealed(nh.Star(next.PCI, next.EARFCN), c.Round, c.X, y),
		"a box from KeNB*":       sealed(tr.base(0), c.Round, c.X, y),
		"a Y of low order":       sealed(tr.keys[0], c.Round, c.X, lowOrder),
		"a Y of zero":            sealed(tr.keys[0], c.Round, c.X, group.Share{}),
		"another round's beacon": group.Encode(ID, group.RID{9}, beacon{testGroup, next}),
	} {
		tr.ignores(0, what, datagram)
	}
	tr.obeys(0, genuine, keys[0])
	if _, _, err := tr.members[1].Receive(tr.now, tr.radios[1], sealed(tr.keys[1], c.Round, v.Candidates[1].X, y)); err != nil {
		t.Errorf("the false boxes prove nothing, as a true one made alike fails too: %v", err)
	}
}

func TestTheTargetRefusesLowOrderAndBindsX(t *testing.T) {
	tr := newTrain(t, 2)
	tr.gather(nil)
	v, _ := tr.exchange()
	target := NewTarget(tr.random, v.Candidates[0].Round)
	for _, x := range []group.Share{{}, {1}, lowOrder} {
		if _, err := target.KeNB(tr.base(0), x); !errors.Is(err, group.ErrForged) {
			t.Errorf("X = %x gives %v", x, err)
		}
	}
	own, _ := target.KeNB(tr.base(0), v.Candidates[0].X)
	if swapped, _ := target.KeNB(tr.base(0), v.Candidates[1].X); swapped == own {
		t.Error("an X that is swapped on the backhaul gives the member's key")
	}
}

func TestWhenAMemberOffers(t *testing.T) {
	tr := newTrain(t, 1)
	tr.ignores(0, "another group's beacon", group.Encode(ID, group.RID{1}, beacon{group.ID{2}, next}))
	tr.ignores(0, "a cell that it does not hear", group.Encode(ID, group.RID{1}, beacon{testGroup, serving}))
	if first := tr.offer(0); !bytes.Equal(first, tr.offer(0)) {
		t.Error("a repeated beacon gets another offer")
	}
	tr.open()
	tr.members[0].counter.last = math.MaxUint16
	tr.ignores(0, "a beacon with its counter spent", tr.leader.Beacon())
	tr.radios[0].KeNB, tr.keys[0] = aka.KeNB{1}, aka.KeNB{1}
	tr.gather(nil)
	tr.finish(1)
}

func TestJunkCannotFillARound(t *testing.T) {
	tr, filter := newTrain(t, 3), group.EpochKey{Epoch: 4, GF: group.FilterKey{4}}
	tr.open(filter)
	junk := func(i int, epoch group.Epoch) error {
		body := group.NewFiltered(tr.leader.rid, memberOffer{offer: offer{CRNTI(i), 1, lowOrder}}, epoch, group.FilterKey{5})
		return tr.leader.FromMember(tr.now, address(i), group.Encode(ID, tr.leader.rid, body))
	}
	if err := junk(9, filter.Epoch); !errors.Is(err, group.ErrForged) {
		t.Errorf("a wrong filter tag gives %v", err)
	}
	for i := range 1000 {
		check.NoError(tr, junk(10+i, 0))
	}
	for i := range tr.members {
		tr.members[i].Filter = filter
	}
	tr.gather(nil)
	tr.finish(3)
}

func TestTheLeaderAsksFourTimes(t *testing.T) {
	tr, sent := newTrain(t, 1), 0
	tr.gather(nil)
	for at := tr.now; !at.IsZero(); at = tr.leader.Deadline() {
		sent += len(tr.leader.Tick(at).ToSource)
	}
	if sent != 4 {
		t.Errorf("it asked %d times", sent)
	}
}

// BenchmarkCryptography is what a round of 100 costs each role, against the two
// derivations of KeNB* that a standard handover needs.
func BenchmarkCryptography(b *testing.B) {
	const size = 100
	b.Run("standard", func(b *testing.B) {
		tr := newTrain(b, 1)
		for b.Loop() {
			tr.keys[0] = tr.base(0)
			tr.keys[0] = tr.base(0)
		}
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/1e3/float64(b.N), "µs/member")
	})
	b.Run("seghas", func(b *testing.B) {
		tr, spent := newTrain(b, size), map[string]time.Duration{}
		timed := func(role string, f func()) {
			began := time.Now()
			f()
			spent[role] += time.Since(began)
		}
		for b.Loop() {
			var v Verdict
			var keys []aka.KeNB
			var commands []Datagram
			tr.open()
			timed("device", func() { tr.gather(nil) })
			timed("enbs", func() {
				v, _ = tr.exchange()
				keys, commands = tr.prepare(v.Candidates)
			})
			timed("device", func() {
				for i, key := range keys {
					tr.obeys(CRNTI(i), commands[i].Data, key)
					tr.radios[i].KeNB, tr.keys[i] = key, key
				}
			})
		}
		for role, d := range spent {
			b.ReportMetric(float64(d.Nanoseconds())/1e3/float64(b.N*size), role+"-µs/member")
		}
	})
}
