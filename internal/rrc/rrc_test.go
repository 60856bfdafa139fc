package rrc

import "testing"

// The interoperability tests of s1ap and x2ap have tshark read these messages.

func TestHandoverCommand(t *testing.T) {
	want := HandoverCommand{PCI: 503, EARFCN: 65535, CRNTI: 0xfff3, NCC: 7}
	b, err := want.Append(nil)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := DecodeHandoverCommand(b); got != want || err != nil {
		t.Errorf("got %+v, %v", got, err)
	}
	for n := range len(b) {
		if _, err := DecodeHandoverCommand(b[:n]); err == nil {
			t.Errorf("%d of %d octets decode", n, len(b))
		}
	}
	for _, bad := range []HandoverCommand{{PCI: 504}, {EARFCN: 65536}, {NCC: 8}} {
		if _, err := bad.Append(nil); err == nil {
			t.Errorf("%+v encodes", bad)
		}
	}
}

func FuzzHandoverCommand(f *testing.F) {
	seed, _ := HandoverCommand{PCI: 1}.Append(nil)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, b []byte) {
		if h, err := DecodeHandoverCommand(b); err == nil {
			if _, err := h.Append(nil); err != nil {
				t.Error(err)
			}
		}
	})
}
