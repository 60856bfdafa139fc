package nas

import (
	"bytes"
	"errors"
	"testing"

	"pgregory.net/rapid"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas/internal/algo"
)

func newContext(eea EEA, eia EIA) Security { return NewSecurity(aka.KASME{1, 2, 3}, 3, eea, eia) }

func TestCountsSurviveLossAndRefuseReplay(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sender := newContext(EEA(rapid.IntRange(0, 3).Draw(t, "EEA")), EIA(rapid.IntRange(1, 3).Draw(t, "EIA")))
		receiver := sender
		for range 10 {
			d, plain := Direction(rapid.IntRange(0, 1).Draw(t, "direction")), rapid.SliceOfN(rapid.Byte(), 2, 40).Draw(t, "plain")
			var pdu []byte
			if d == Uplink && rapid.Bool().Draw(t, "service request") {
				sender.UplinkCount += rapid.Uint32Max(31).Draw(t, "lost")
				pdu, _, _ = sender.ServiceRequest(nil)
				plain = pdu
			} else {
				*sender.count(d) += rapid.Uint32Max(255).Draw(t, "lost")
				pdu = check.Must(sender.Protect([]byte{9}, HeaderType(rapid.IntRange(1, 4).Draw(t, "header")), plain, d))[1:]
			}
			got, count, err := receiver.Unprotect([]byte{9}, pdu, d)
			if err != nil || !bytes.Equal(got[1:], plain) || count != *sender.count(d)-1 || receiver != sender {
				t.Fatalf("got %x with COUNT %d, %v", got, count, err)
			}
			// One short MAC in 65,536 is also right for the next COUNT that it could have.
			again := receiver
			if _, next, err := again.Unprotect(nil, pdu, d); err == nil && next == count+32 {
				continue
			} else if !errors.Is(err, ErrReplay) || again != receiver {
				t.Fatalf("a replay gave %v", err)
			}
		}
	})
}

func TestAlteredMessagesChangeNothing(t *testing.T) {
	for eia := EIA1; eia <= EIA3; eia++ {
		fresh := newContext(EEA(eia), eia)
		sender, receiver := fresh, fresh
		short, _, _ := sender.ServiceRequest(nil)
		for _, pdu := range [][]byte{short, check.Must(sender.Protect(nil, Ciphered, check.Hex(bareAttach), Uplink))} {
			for i := 8; i < 8*len(pdu); i++ { // the MAC does not cover the first octet
				altered := bytes.Clone(pdu)
				altered[i/8] ^= 1 << (i % 8)
				if _, _, err := receiver.Unprotect(nil, altered, Uplink); !errors.Is(err, ErrIntegrity) || receiver != fresh {
					t.Fatalf("%v, bit %d: %v", eia, i, err)
				}
			}
			if _, _, err := receiver.Unprotect(nil, pdu, Downlink); err == nil {
				t.Errorf("%v: a reflected message was accepted", eia)
			}
		}
	}
}

func TestCountNeverWraps(t *testing.T) {
	sender := newContext(EEA2, EIA2)
	early := check.Must(sender.Protect(nil, Ciphered, check.Hex("0746"), Uplink))
	sender.UplinkCount = MaxCount
	receiver := sender
	if _, _, err := receiver.Unprotect(nil, early, Uplink); !errors.Is(err, ErrIntegrity) {
		t.Errorf("COUNT 0 at the end of the range: %v", err)
	}
	last := check.Must(sender.Protect(nil, Ciphered, check.Hex("0746"), Uplink))
	if _, count, err := receiver.Unprotect(nil, last, Uplink); count != MaxCount || err != nil {
		t.Errorf("the last COUNT gave %d, %v", count, err)
	}
	expectRefusal(t, sender, last, ErrCountExhausted)
}

func TestNullIntegrityIsRefused(t *testing.T) {
	for _, s := range []Security{{}, newContext(EEA0, EIA0), newContext(4, EIA2), newContext(EEA0, 4)} {
		expectRefusal(t, s, check.Hex("17 00000000 00 0746"), ErrAlgorithm)
	}
}

func expectRefusal(t *testing.T, s Security, pdu []byte, want error) {
	t.Helper()
	_, protect := s.Protect(nil, Ciphered, check.Hex("0746"), Uplink)
	_, _, request := s.ServiceRequest(nil)
	_, _, unprotect := s.Unprotect(nil, pdu, Uplink)
	if !errors.Is(protect, want) || !errors.Is(request, want) || !errors.Is(unprotect, want) {
		t.Errorf("got %v; %v; %v; want %v", protect, request, unprotect, want)
	}
}

func TestPartialCiphering(t *testing.T) {
	fresh, data := newContext(EEA2, EIA2), []byte("a meter's reading")
	ciphered := bytes.Clone(data)
	algo.EEA2(algo.Input{Key: fresh.EncKey}, ciphered)
	for _, m := range []*ControlPlaneServiceRequest{{ESM: data, BearerStatus: bearers}, {SMS: data, LowPriority: true}, {KSI: 3}} {
		sender, receiver, plain := fresh, fresh, check.Must(Append(nil, m))
		pdu := check.Must(sender.Protect(nil, PartiallyCiphered, plain, Uplink))
		got, _, err := receiver.Unprotect(nil, pdu, Uplink)
		if err != nil || !bytes.Equal(got, plain) || !bytes.Equal(check.Must(Peek(pdu)).Inner, bytes.Replace(plain, data, ciphered, 1)) {
			t.Errorf("%x was sent as %x and read as %x (%v)", plain, pdu, got, err)
		}
	}
	for _, m := range []Message{&ControlPlaneServiceRequest{ESM: data, SMS: data}, &DetachAccept{}} {
		sender := fresh
		if _, err := sender.Protect(nil, PartiallyCiphered, check.Must(Append(nil, m)), Uplink); err == nil || sender != fresh {
			t.Errorf("%+v was partially ciphered", m)
		}
	}
}

func FuzzUnprotect(f *testing.F) {
	fresh := newContext(EEA2, EIA2)
	for h := Integrity; h <= PartiallyCiphered; h++ {
		sender := fresh
		f.Add(check.Must(sender.Protect(nil, h, check.Hex("074d00 780003 0200dc"), Uplink)))
	}
	f.Add(check.Hex("c7600000"))
	f.Fuzz(func(t *testing.T, pdu []byte) {
		s, original := fresh, bytes.Clone(pdu)
		if _, _, err := s.Unprotect(nil, pdu, Uplink); (err != nil) != (s == fresh) || !bytes.Equal(pdu, original) {
			t.Fatalf("%x: %v, and the COUNT is %d", original, err, s.UplinkCount)
		}
	})
}

func BenchmarkProtectAndUnprotect(b *testing.B) {
	plain, pdu := make([]byte, 64), make([]byte, 70)
	fresh := newContext(EEA2, EIA2)
	for b.Loop() {
		sender, receiver := fresh, fresh
		if _, _, err := receiver.Unprotect(plain[:0], check.Must(sender.Protect(pdu[:0], Ciphered, plain, Uplink)), Uplink); err != nil {
			b.Fatal(err)
		}
	}
}
