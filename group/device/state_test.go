package device_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/keytree"
	"github.com/covey-epc/covey/internal/check"
)

var largest = device.State{
	IMSI: eps.MustIMSI("001010000000001"), KD: group.RootKey{1}, EnrolledAt: time.Unix(1e9, 0),
	Membership:    group.Membership{Group: group.ID{2}, Slot: 3, Depth: group.MaxDepth, HSS: group.PublicKey{4}},
	Path:          keytree.Path{Epoch: 5, Keys: []group.NodeKey{{6}, group.MaxDepth - 1: {7}}},
	HighestExpiry: 8, Doubted: true, RetriedAt: time.Unix(2e9, 0),
}

func TestStateSurvivesStorageAndNoDamage(t *testing.T) {
	for _, want := range []device.State{{}, {IMSI: largest.IMSI}, largest} {
		b, _ := want.MarshalBinary()
		var got device.State
		if err := got.UnmarshalBinary(b); err != nil || !reflect.DeepEqual(got, want) || len(b) > device.MaxStateSize {
			t.Fatalf("%d bytes gave %+v, %v", len(b), got, err)
		}
		for i := range b {
			damaged := bytes.Clone(b)
			damaged[i] ^= 1
			err := got.UnmarshalBinary(damaged)
			if err == nil || got.UnmarshalBinary(b[:i]) == nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("damage at byte %d went unnoticed, or changed the state", i)
			}
			if i == 0 && !strings.Contains(err.Error(), "version 3") {
				t.Errorf("another version: %v", err)
			}
		}
	}
}

func TestStateOfVersion1OpensWhole(t *testing.T) {
	stored := check.Hex("01000f303031303130303030303030303031017735940001000000000000000000000000000000000000000000000000" +
		"000000000000003b9aca0002000000000000000000000302040000000000000000000000000000000000000000000000" +
		"000000000000000000000008000000050600000000000000000000000000000000000000000000000000000000000000" +
		"07000000000000000000000000000000000000000000000000000000000000006d0bdaef")
	want := largest
	want.Membership.Depth, want.Path.Keys = 2, []group.NodeKey{{6}, {7}}
	var got device.State
	if err := got.UnmarshalBinary(stored); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAnotherCardErasesTheState(t *testing.T) {
	saved := largest
	d := device.New(aka.NewCard(largest.IMSI.Add(1), aka.Credentials{}, 0), largest, device.Config{Save: func(s device.State) { saved = s }})
	if d.State().Enrolled() || saved.Enrolled() {
		t.Error("KD outlived its card")
	}
}

func FuzzState(f *testing.F) {
	b, _ := largest.MarshalBinary()
	f.Add(b[:len(b)-4])
	f.Fuzz(func(t *testing.T, b []byte) {
		var s, again device.State
		if s.UnmarshalBinary(binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))) != nil {
			return
		}
		b, _ = s.MarshalBinary()
		if err := again.UnmarshalBinary(b); err != nil || !reflect.DeepEqual(s, again) {
			t.Errorf("%+v became %+v, %v", s, again, err)
		}
	})
}
