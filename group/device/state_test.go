package device_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/netip"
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
	"github.com/covey-epc/covey/nas"
)

// largest has every field at its longest.
var largest = device.State{
	IMSI: eps.MustIMSI("999999999999999"), KD: group.RootKey{1}, EnrolledAt: time.Unix(1e9, 0),
	Membership:    group.Membership{Group: group.ID{2}, Slot: 1<<group.MaxDepth - 1, Depth: group.MaxDepth, HSS: group.PublicKey{4}},
	Path:          keytree.Path{Epoch: 4e9, Keys: []group.NodeKey{{6}, group.MaxDepth - 1: {7}}},
	HighestExpiry: 3e9, Doubted: true, RetriedAt: time.Unix(2e9, 0), RenewAt: time.Unix(4e9, 0),
	Pending: &device.Pending{KD: group.RootKey{8}, RAND: aka.RAND{9}, Nd: group.Nonce{10}},
	Context: device.Context{
		Security: counted(nas.NewSecurity(aka.KASME{11}, 6, nas.EEA3, nas.EIA1), nas.MaxCount, nas.MaxCount-1),
		GUTI:     eps.GUTI{GUMMEI: eps.GUMMEI{PLMN: plmn, Group: 0xfffe, Code: 0xfd}, MTMSI: 0xfffffffc},
		EBI:      15, T3412: 31 * 320 * time.Hour,
		Address: eps.PDNAddress{Type: eps.IPv4v6, IPv4: address.IPv4, IPv6: netip.MustParseAddr("::12")},
	},
}

func counted(s nas.Security, uplink, downlink uint32) nas.Security {
	s.UplinkCount, s.DownlinkCount = uplink, downlink
	return s
}

func withChecksum(b []byte) []byte { return binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b)) }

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
	want := device.State{
		IMSI: imsi, KD: group.RootKey{1}, EnrolledAt: time.Unix(1e9, 0),
		Membership:    group.Membership{Group: group.ID{2}, Slot: 3, Depth: 2, HSS: group.PublicKey{4}},
		Path:          keytree.Path{Epoch: 5, Keys: []group.NodeKey{{6}, {7}}},
		HighestExpiry: 8, Doubted: true, RetriedAt: time.Unix(2e9, 0),
	}
	var got device.State
	if err := got.UnmarshalBinary(stored); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

// The bytes are those that the last release of version 1 left after an enrolment and a round.
func TestAMemberOfVersion1RegistersWithItsEnrolment(t *testing.T) {
	w := shamirWorld(t)
	w.flash = check.Hex("01000f303031303130303030303030303033000000000066a26b68b5c68785829264984ce1725032ec3855b970d3ecbf" +
		"14bdb9216f41bb70dbd88000f110d9877ece6d0000000202cecc1507dc1ddd7295951c290888f095adb9044d1b73d696" +
		"e6df065d683bd4fc70dd2a0000000001eb21bbdf31b5282bbc3d9a387bfdb84b56e5d870aa5fa26ca01c380e0cfe4282" +
		"c5da98b7dafc64deb684109f445367ee0c6f56d3e59bdef423e884456d56198bbb94096c")
	w.now, w.card = time.Date(2030, 1, 2, 0, 0, 0, 0, time.UTC), aka.NewCard(imsi.Add(2), credentials, 0)
	w.kd = group.RootKey(check.Hex("66a26b68b5c68785829264984ce1725032ec3855b970d3ecbf14bdb9216f41bb"))
	w.group, w.expiry = group.ID(check.Hex("00f110d9877ece6d")), 0x70dd2a00
	want := w.stored()

	w.boot(relayed)
	w.await(device.Admitted)
	check.Is(t, "enrolments", w.sent[group.TypeEnrol], 0)
	check.Is(t, "the version", w.flash[0], 2)
	got := w.stored()
	want.Context, want.RenewAt = got.Context, got.RenewAt
	if !reflect.DeepEqual(got, want) || got.Path.Epoch != 1 || got.Membership.Slot != 2 {
		t.Errorf("%+v became %+v", want, got)
	}
}

func TestStateOfVersion2OpensWholeAndSkipsLaterFields(t *testing.T) {
	stored := check.Hex("0208ffff9fe3a4fdb51c12200100000000000000000000000000000000000000000000000000000000000000188094eb" +
		"dc0322300a08020000000000000010011801222004000000000000000000000000000000000000000000000000000000" +
		"000000002a280880d0acf30e122006000000000000000000000000000000000000000000000000000000000000003080" +
		"bcc1960b38014080a8d6b9074880d0acf30e52460a200800000000000000000000000000000000000000000000000000" +
		"0000000000001210090000000000000000000000000000001a100a0000000000000000000000000000005a690a200b00" +
		"00000000000000000000000000000000000000000000000000000000000010061803200128ffffff0730feffff073a03" +
		"00f11040feff0348fd0150fcffffff0f580f60036a040a2d0002721000000000000000000000000000000012788080e0" +
		"91fffbb73f")
	want := largest
	want.Membership.Slot, want.Membership.Depth, want.Path.Keys = 1, 1, []group.NodeKey{{6}}
	for _, later := range [][]byte{nil, {15 << 3, 1}} {
		var got device.State
		if err := got.UnmarshalBinary(withChecksum(append(stored, later...))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestAStateThatCannotBeUsedIsRefused(t *testing.T) {
	for name, spoil := range map[string]func(*device.State){
		"a key is missing":  func(s *device.State) { s.Path.Keys = s.Path.Keys[1:] },
		"a slot outside":    func(s *device.State) { s.Membership.Slot++ },
		"a null cipher":     func(s *device.State) { s.Context.Security.EEA = nas.EEA0 },
		"keys, but no KD":   func(s *device.State) { s.KD = group.RootKey{} },
		"a negative period": func(s *device.State) { s.Context.T3412 = -1 },
	} {
		s := largest
		spoil(&s)
		if err := s.UnmarshalBinary(check.Must(s.MarshalBinary())); !errors.Is(err, group.ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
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
	f.Add(check.Hex("01000f3030313031303030303030303030310177359400"))
	f.Fuzz(func(t *testing.T, b []byte) {
		var s, again device.State
		if s.UnmarshalBinary(withChecksum(b)) != nil {
			return
		}
		b, _ = s.MarshalBinary()
		if err := again.UnmarshalBinary(b); err != nil || !reflect.DeepEqual(s, again) || len(b) > device.MaxStateSize {
			t.Errorf("%+v became %+v, %v", s, again, err)
		}
	})
}
