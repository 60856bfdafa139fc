package group

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/nas"
)

var algorithms = Algorithms{nas.EEA2, nas.EIA2, 1}

func contexts() (sender, receiver nas.Security) {
	s := algorithms.Security(aka.KASME{1}, Box{2})
	return s, s
}

func TestAnItemOpensOnceAndInOneDirection(t *testing.T) {
	sender, receiver := contexts()
	item := must(SealItem(&sender, []byte("a reading"), nas.Uplink))
	for bit := range 8 * len(item) {
		changed := slices.Clone(item)
		changed[bit/8] ^= 1 << (bit % 8)
		_, _, err := OpenItem(&receiver, changed, nas.Uplink)
		expectError(t, "a changed bit", err, ErrForged)
	}
	_, _, err := OpenItem(&receiver, item, nas.Downlink)
	expectError(t, "the other direction", err, ErrForged)
	plain, count, err := OpenItem(&receiver, item, nas.Uplink)
	if err != nil || string(plain) != "a reading" || count != 0 || bytes.Contains(item, plain) {
		t.Errorf("%x opened as %q at COUNT %d: %v", item, plain, count, err)
	}
	_, _, err = OpenItem(&receiver, item, nas.Uplink)
	expectError(t, "a copy", err, nas.ErrReplay)
}

func TestThePathsShareCOUNTsButNoMessage(t *testing.T) {
	for eea := nas.EEA1; eea <= nas.EEA3; eea++ {
		sender := Algorithms{eea, nas.EIA(eea), 1}.Security(aka.KASME{1}, Box{2})
		receiver, plain := sender, []byte("a reading")
		item := must(SealItem(&sender, plain, nas.Uplink))
		_, _, err := receiver.Unprotect(nil, item.pdu(), nas.Uplink)
		expectError(t, "an item on the radio", err, nas.ErrIntegrity)

		pdu := must(sender.Protect(nil, nas.Ciphered, plain, nas.Uplink))
		tag := itemTag(sender.KASME, pdu, nas.Uplink)
		_, _, err = OpenItem(&receiver, slices.Concat(pdu, tag[:]), nas.Uplink)
		expectError(t, "a radio message as an item", err, nas.ErrIntegrity)

		if _, count, err := receiver.Unprotect(nil, pdu, nas.Uplink); err != nil || count != 1 {
			t.Errorf("the message after the item has COUNT %d: %v", count, err)
		}
		_, _, err = OpenItem(&receiver, item, nas.Uplink)
		expectError(t, "an item that the radio has overtaken", err, nas.ErrReplay)
	}
}

func TestAnItemOpensAfterThousandsWereMissed(t *testing.T) {
	for missed, want := range map[uint32]error{255: nil, 256: nil, 4095: nil, 4096: nas.ErrIntegrity} {
		sender, receiver := contexts()
		sender.DownlinkCount = missed
		_, _, err := OpenItem(&receiver, must(SealItem(&sender, []byte{1}, nas.Downlink)), nas.Downlink)
		expectError(t, fmt.Sprint(missed, " missed"), err, want)
		if next := receiver.DownlinkCount; want == nil && next != missed+1 || want != nil && next != 0 {
			t.Errorf("after %d were missed, the next COUNT is %d", missed, next)
		}
	}
}

func TestAnItemHasALimit(t *testing.T) {
	sender, _ := contexts()
	_, err := SealItem(&sender, make([]byte, MaxItem-ItemOverhead+1), nas.Uplink)
	expectError(t, "one byte too many", err, ErrTooLong)
	item := must(SealItem(&sender, make([]byte, MaxItem-ItemOverhead), nas.Uplink))
	datagram := Encode(Common, RID{}, NewFiltered(RID{}, MemberUplink{Item: item}, 0, FilterKey{}))
	if sender.UplinkCount != 1 || len(item) != MaxItem || len(datagram) > FragmentUDP {
		t.Errorf("%d COUNTs for an item of %d bytes, in a datagram of %d", sender.UplinkCount, len(item), len(datagram))
	}
	_, _, err = OpenItem(new(nas.Security), item, nas.Uplink)
	expectError(t, "no context", err, ErrForged)
}

func TestKASMECoversTheBoxAndTheAlgorithms(t *testing.T) {
	seen := map[aka.KASME]bool{{1}: true}
	for _, s := range []nas.Security{
		algorithms.Security(aka.KASME{1}, Box{2}), algorithms.Security(aka.KASME{1}, Box{3}),
		Algorithms{nas.EEA1, nas.EIA2, 1}.Security(aka.KASME{1}, Box{2}),
		Algorithms{nas.EEA2, nas.EIA1, 1}.Security(aka.KASME{1}, Box{2}),
		Algorithms{nas.EEA2, nas.EIA2, 2}.Security(aka.KASME{1}, Box{2}),
	} {
		seen[s.KASME] = true
	}
	if len(seen) != 6 {
		t.Errorf("%d different keys, want 6", len(seen))
	}
}

func TestRequests(t *testing.T) {
	for wire, m := range map[string]Request{
		"01 1032547698103254 0741": {Relayed, "0123456789012345", []byte{7, 0x41}},
		"00 ffffffffffffffff 0741": {OwnRadio, "", []byte{7, 0x41}},
	} {
		plain := m.Append(nil)
		got, err := OpenRequest(aka.KASME{1}, NewBox(aka.KASME{1}, plain))
		if !bytes.Equal(plain, unspell(wire)) || err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%+v is %x, and opens as %+v: %v", m, plain, got, err)
		}
	}
	for _, wire := range []string{"02 00/8 0741", "00 0a/8 0741", "00 00000000000000f0 0741", "00 00"} {
		_, err := OpenRequest(aka.KASME{1}, NewBox(aka.KASME{1}, unspell(wire)))
		expectError(t, wire, err, ErrMalformed)
	}
}

func FuzzRequest(f *testing.F) {
	f.Add(unspell("01 1032547698103254 0741"))
	f.Fuzz(func(t *testing.T, plain []byte) {
		m, err := OpenRequest(aka.KASME{}, NewBox(aka.KASME{}, plain))
		if err == nil && !bytes.Equal(m.Append(nil), plain) {
			t.Errorf("%x became %+v", plain, m)
		}
	})
}
