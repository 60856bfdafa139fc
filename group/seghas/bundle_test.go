package seghas

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/batch"
	"github.com/covey-epc/covey/internal/check"
)

func TestBundleOnTheWire(t *testing.T) {
	var l Link
	y, x := group.Share{0xaa}, group.Share{0xbb}
	l.Add(Round{group.RID{1}, next}, y, Item{PDU: []byte{1, 2}})
	l.Add(Round{group.RID{1}, next}, y, Item{PDU: []byte{3}, X: x})
	want := slices.Concat(check.Hex("01051b000000000100000001"+"0100000000000000"+"00000055"+"000200000d16"+"0020"), y[:], check.Hex("0002"+"000201020000"+"0001030020"), x[:])
	if got := l.Flush(time.Time{}); len(got) != 1 || !bytes.Equal(got[0], want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestALinkDelaysOnlyWhatFollowsClosely(t *testing.T) {
	var l Link
	now := time.Unix(1e9, 0)
	send := func(n int) int {
		for range n {
			l.Add(Round{}, group.Share{}, Item{PDU: []byte{1}})
		}
		return len(l.Flush(now))
	}
	if first, second := send(1), send(1); first != 1 || second != 0 {
		t.Errorf("%d and then %d envelopes left at once", first, second)
	}
	if due, waiting := l.Due(); !waiting || due.Sub(now) != batch.Window {
		t.Errorf("the second is due in %v", due.Sub(now))
	}
	if send(batch.MaxItems-1) != 1 {
		t.Error("a full batch waits")
	}
	if l.Add(Round{}, group.Share{}, Item{PDU: make([]byte, 1<<16)}) {
		t.Error("a PDU whose length does not fit is taken")
	}
}

func TestALinkKeepsOrderAndKeys(t *testing.T) {
	type sent struct {
		round Round
		y     group.Share
		item  Item
	}
	rapid.Check(t, func(t *rapid.T) {
		var from, to Link
		var want, got []sent
		small := func(name string) byte { return rapid.ByteRange(0, 1).Draw(t, name) }
		for range rapid.IntRange(1, 4).Draw(t, "runs") {
			s := sent{Round{group.RID{small("rid")}, next}, group.Share{small("y")}, Item{X: group.Share{small("x")}}}
			size := rapid.IntRange(2, 600).Draw(t, "size")
			for range rapid.IntRange(1, 300).Draw(t, "members") {
				s.item.PDU = append(make([]byte, size-2, size), byte(len(want)>>8), byte(len(want)))
				from.Add(s.round, s.y, s.item)
				want = append(want, s)
			}
		}
		for _, envelope := range from.Flush(time.Time{}) {
			bundles, err := to.Receive(time.Time{}, envelope)
			if err != nil || len(envelope) > group.FragmentS1AP || !Carries(envelope) {
				t.Fatalf("an envelope of %d bytes: %v", len(envelope), err)
			}
			for _, b := range bundles {
				for _, item := range b.Items {
					got = append(got, sent{b.Round, b.Y, item})
				}
			}
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("%d items came, and not the %d that were sent", len(got), len(want))
		}
	})
}

// FuzzReceive gives every role the same bytes, in the middle of a round.
func FuzzReceive(f *testing.F) {
	seed := newTrain(f, 2)
	seed.gather(nil)
	f.Add(seed.leader.Beacon())
	f.Add(seed.offer(0))
	f.Add(seed.leader.request[0])
	f.Add(group.Encode(ID, seed.leader.rid, group.Split{Step: group.TypeHandoverOffer}))
	f.Add(group.Encode(ID, seed.leader.rid, group.Tags{Step: group.TypeHandoverOffer, Tags: seed.leader.tags()}))
	f.Add(group.Encode(ID, seed.leader.rid, &blockCommand{members: group.NewBitmap(2)}))
	f.Add(group.Encode(ID, seed.leader.rid, memberCommand{lowOrder, make([]byte, 40)}))
	f.Add(group.Encode(ID, seed.leader.rid, &Bundle{Y: lowOrder, Items: []Item{{[]byte{1}, lowOrder}}}))
	f.Add(Relocation{Count: 1}.Append(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		tr := newTrain(t, 2)
		_ = tr.leader.FromMember(tr.now, address(9), b)
		tr.radios[1].KeNB[0] ^= 1
		tr.gather(nil)
		_, _ = tr.source.Receive(tr.now, 1, tr.leader.request[0]) // which asks for the tags
		_, _ = tr.source.Receive(tr.now, 1, b)
		_ = tr.leader.FromSource(tr.now, b)
		if _, move, _ := tr.members[0].Receive(tr.now, tr.radios[0], b); move != nil {
			t.Error("a member moves")
		}
		_, _ = new(Link).Receive(tr.now, b)
		if r, err := ParseRelocation(b); err == nil && !bytes.Equal(r.Append(nil), b) {
			t.Error("a relocation has two encodings")
		}
	})
}
