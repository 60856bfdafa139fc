package group

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"
)

var epoch = time.Unix(1e9, 0)

func sized(n int) Message {
	content := make([]byte, n)
	Draw(nil, content)
	return Message{1, TypeHello, []Block{{RID{1}, content}}}
}

func TestEnvelope(t *testing.T) {
	m := Message{2, TypeSplit, []Block{{RID{1}, []byte{4}}, {RID{2}, []byte{}}}}
	want := unspell("01020600 00000000 0000 0001 01/8 00000001 04 02/8 00000000")
	if got := m.Append(nil); !bytes.Equal(got, want) || m.Size() != len(want) {
		t.Errorf("got %x", got)
	}
	if got, err := Parse(want); err != nil || !reflect.DeepEqual(got, m) {
		t.Errorf("got %+v, %v", got, err)
	}
	_, err := ParseSingle(want)
	expectError(t, "two blocks", err, ErrMalformed)
	for name, wire := range map[string]string{
		"version":  "03020600 00000000 0000 0001 01/8 00000000",
		"flags":    "01020601 00000000 0000 0001 01/8 00000000",
		"index":    "01020600 00000000 0001 0001 01/8 00000000",
		"fragment": "01020600 00000000 0000 0002 01/8 00000000",
		"empty":    "01020600 00000000 0000 0001",
		"length":   "01020600 00000000 0000 0001 01/8 ffffffff",
		"trailing": "01020600 00000000 0000 0001 01/8 00000000 00",
		"blocks":   "01020600 00000000 0000 0001 00/60012",
	} {
		_, err := Parse(unspell(wire))
		expectError(t, name, err, ErrMalformed)
	}
}

// The parties of version 1 must ignore a registering round, and go on understanding all else.
func TestOnlyRoundsAndRelayedNASHaveVersion2(t *testing.T) {
	const shamir = 2
	for _, c := range []struct {
		scheme  SchemeID
		typ     Type
		rid     RID
		version byte
	}{
		{shamir, TypeBeacon, RID{}, 2}, {shamir, TypeHello, RID{1}, 2}, {shamir, TypeChallenge, RID{1}, 2},
		{shamir, TypeResponse, RID{1}, 2}, {shamir, TypeResult, RID{1}, 2},
		{Common, TypeNASUp, RID{1}, 2}, {Common, TypeNASAck, RID{}, 2}, {Common, TypeNASDown, RID{}, 2},
		{shamir, TypeHello, RID{}, 1}, {shamir, TypeChallenge, RID{}, 1}, {shamir, TypeSplit, RID{1}, 1},
		{shamir, TypeStatus, RID{1}, 1}, {shamir, TypeVectorRequest, RID{1}, 1},
		{Common, TypeBeacon, RID{1}, 1}, {Common, TypeEnrol, RID{1}, 1}, {Handover, TypeBeacon, RID{1}, 1},
	} {
		envelope := Encode(c.scheme, c.rid, Raw{Kind: c.typ})
		if _, err := Parse(envelope); err != nil || envelope[0] != c.version {
			t.Errorf("%+v has version %d: %v", c, envelope[0], err)
		}
		envelope[0] = 3 - c.version
		_, err := Parse(envelope)
		expectError(t, "the other version", err, ErrMalformed)
	}
}

func TestPackKeepsOrderAndSize(t *testing.T) {
	var packed []Message
	for _, m := range []Message{sized(1), sized(2), NewMessage(1, RID{}, Busy), sized(40000), sized(30000)} {
		packed = Pack(packed, m)
	}
	if len(packed) != 4 || len(packed[0].Blocks) != 2 || len(packed[0].Blocks[1].Content) != 2 {
		t.Errorf("%d messages", len(packed))
	}
}

func TestFragmentsJoinInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var r Reassembler
	for id, n := range []int{0, 1175, 1176, 1177, 2364, 2365, 60000, reassemblyBytes - blockHeaderSize} {
		want := sized(n)
		fragments := want.Fragments(uint32(id), FragmentUDP)
		random.Shuffle(len(fragments), reflect.Swapper(fragments))
		for i, f := range fragments {
			got, complete, err := r.Add(epoch, f)
			last := i == len(fragments)-1
			if err != nil || complete != last || len(f) > FragmentUDP || last && !reflect.DeepEqual(got, want) {
				t.Fatalf("size %d, fragment %d of %d bytes: complete %v, %v", n, i, len(f), complete, err)
			}
			if !last {
				if _, complete, err := r.Add(epoch, f); complete || err != nil {
					t.Fatalf("a duplicate: %v, %v", complete, err)
				}
				clear(f)
			}
		}
	}
	if r.bytes != 0 || r.open.Len() != 0 {
		t.Errorf("%d bytes are left", r.bytes)
	}
}

func TestReassemblyBounds(t *testing.T) {
	var r Reassembler
	add := func(at time.Duration, fragments ...[]byte) (complete bool, err error) {
		for _, f := range fragments {
			_, complete, err = r.Add(epoch.Add(at), f)
			if err != nil {
				break
			}
		}
		return complete, err
	}
	two := func(id uint32) [][]byte { return sized(2000).Fragments(id, FragmentUDP) }
	for id := range uint32(reassemblyMessages) {
		_, err := add(0, two(id)[0])
		expectError(t, "within the bound", err, nil)
	}
	_, err := add(0, two(16)[0])
	expectError(t, "a 17th message", err, ErrReassemblyFull)
	_, err = add(0, sized(3000).Fragments(0, FragmentUDP)[2])
	expectError(t, "another count", err, ErrMalformed)
	if complete, err := add(reassemblyTime, two(0)[1]); complete || err != nil {
		t.Errorf("a fragment waited beyond its time: %v", err)
	}
	_, err = add(time.Minute, sized(reassemblyBytes).Fragments(1, FragmentS1AP)...)
	expectError(t, "over 1 MiB", err, ErrReassemblyFull)
	_, err = add(time.Hour, unspell("01020600 00000000 0000 ffff 00"))
	expectError(t, "65,535 fragments", err, ErrMalformed)
}

func FuzzReassembler(f *testing.F) {
	f.Add(slices.Concat(sized(12).Fragments(1, 20)...), uint8(20))
	f.Add(sized(3).Append(nil), uint8(200))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		var r Reassembler
		for envelope := range slices.Chunk(stream, int(size)+1) {
			if m, complete, _ := r.Add(epoch, envelope); complete {
				if again, err := Parse(m.Append(nil)); err != nil || !reflect.DeepEqual(again, m) {
					t.Fatalf("%+v became %+v, %v", m, again, err)
				}
			}
		}
	})
}
