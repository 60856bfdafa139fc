package nas

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/covey-epc/covey/internal/check"
)

func TestSamplesSurviveARoundTrip(t *testing.T) {
	for _, s := range samples {
		b, err := Append([]byte("prefix"), s.message)
		if err != nil {
			t.Fatal(err)
		}
		got, err := Decode(bytes.TrimPrefix(b, []byte("prefix")), direction(s.message))
		if err != nil || !reflect.DeepEqual(got, s.message) {
			t.Errorf("%s became\n%+v, not\n%+v (%v)", Name(s.message), got, s.message, err)
		}
	}
}

func TestSamplesSetEveryFieldOfEveryMessage(t *testing.T) {
	complete := map[kind]bool{}
	for _, s := range samples {
		set := true
		for _, field := range reflect.ValueOf(s.message).Elem().Fields() {
			set = set && !field.IsZero()
		}
		complete[s.message.kind()] = complete[s.message.kind()] || set
	}
	for _, create := range messages {
		if m := create(); !complete[m.kind()] {
			t.Errorf("%T has no complete sample", m)
		}
	}
}

// bareAttach is an Attach Request with no optional IE.
const bareAttach = "0741 71 08 0910101032547698 02 a060 0004 0201d011"

func TestOptionalIEs(t *testing.T) {
	for _, c := range []struct{ name, received, means string }{
		{"unknown ones of each format", "10020040 b1 6d0101 7f0003 6a0105 6a0121", "6a0121"},
		{"fixed lengths with no field", "19 6a0105 13 00f110 6a01 17 6a 6a0121", "6a0121"},
		{"out of order", "6e0125 5e0138 6a0121 d1", "d1 6a0121 5e0138 6e0125"},
		{"repeated", "d1 d0 6a0121 6a0105 6e0125", "d1 6a0121 6e0125"},
		{"malformed", "5002f600 6a00 6e0125", "6e0125"},
		{"malformed, then repeated", "6a00 6a0121", ""},
		{"longer in a later release", "6e022599", "6e0125"},
		{"cut short", "6a0121 5e05 6e0125", "6a0121"},
		{"cut after the IEI", "6a0121 7f", "6a0121"},
	} {
		m, err := Decode(check.Hex(bareAttach+c.received), Uplink)
		if err != nil {
			t.Errorf("%s: %v", c.name, err)
		} else if got := check.Must(Append(nil, m)); !bytes.Equal(got, check.Hex(bareAttach+c.means)) {
			t.Errorf("%s: read as %x, want the IEs %s", c.name, got, c.means)
		}
	}
}

func TestFaultsGetTheirAnswer(t *testing.T) {
	for _, c := range []struct {
		name, received string
		ignored        error
		status         string
	}{
		{"empty", "", ErrTooShort, ""},
		{"no EMM type", "07", ErrTooShort, ""},
		{"no ESM type", "5201", ErrTooShort, ""},
		{"another protocol", "0541", ErrProtocol, ""},
		{"reserved header", "6741", ErrHeader, ""},
		{"protected", "17 00000000 00 0746", ErrProtected, ""},
		{"unknown EMM type", "0747", nil, "0760 61"},
		{"ESM type in EMM", "07d0", nil, "0760 61"},
		{"wrong direction", "0744 03", nil, "0760 61"},
		{"unknown ESM type", "5209ff", nil, "5209e8 61"},
		{"missing ESM IE", "0209d0", nil, "0209e8 60"},
		{"IMSI with a letter", "0756 08 09101010325476a8", nil, "0760 60"},
		{"short RES", "0753 03 010203", nil, "0760 60"},
		{"short Service Request", "c70100", nil, "0760 60"},
	} {
		_, err := Decode(check.Hex(c.received), Uplink)
		fault, due := errors.AsType[*Error](err)
		if due != (c.ignored == nil) || !due && !errors.Is(err, c.ignored) {
			t.Errorf("%s: %v", c.name, err)
		} else if due && !bytes.Equal(check.Must(Append(nil, fault.Status())), check.Hex(c.status)) {
			t.Errorf("%s is answered by %+v", c.name, fault.Status())
		}
	}
	for b := check.Hex(bareAttach); len(b) > 2; {
		b = b[:len(b)-1]
		_, err := Decode(b, Uplink)
		if fault, ok := errors.AsType[*Error](err); !ok || fault.Cause != EMMInvalidMandatoryInformation || Name(fault.Partial) != "Attach Request" {
			t.Errorf("%x: %v", b, err)
		}
	}
}

func TestValuesThatDoNotFit(t *testing.T) {
	for _, m := range []Message{
		&AuthenticationRequest{Envelope: make([]byte, 256)},
		&ESMDataTransport{Data: make([]byte, 1<<16)},
		&AttachAccept{TAIs: make(TAIList, MaxTAIs+1)},
		&SecurityModeComplete{IMEISV: "123"},
		&DetachRequest{Identity: tmsi},
	} {
		if b, err := Append([]byte{1}, m); err == nil || len(b) != 1 {
			t.Errorf("%s became %d octets, %v", Name(m), len(b), err)
		}
	}
}

func TestEnvelopeIEI(t *testing.T) {
	m, other := &AuthenticationRequest{Envelope: []byte{9}}, Codec{EnvelopeIEI: 0x75}
	standard, custom := check.Must(Append(nil, m)), check.Must(other.Append(nil, m))
	if !bytes.HasSuffix(standard, check.Hex("700109")) || !bytes.HasSuffix(custom, check.Hex("750109")) {
		t.Errorf("got %x and %x", standard, custom)
	}
	if !reflect.DeepEqual(check.Must(other.Decode(custom, Downlink)), m) || check.Must(Decode(custom, Downlink)).(*AuthenticationRequest).Envelope != nil {
		t.Error("only the codec with that IEI should find the envelope")
	}
	for iei, valid := range map[uint8]bool{0: true, 0x70: true, 0x77: true, 0x01: false, 0x6a: false, 0x78: false, 0xc0: false} {
		if err := (Codec{iei}).Validate(); (err == nil) != valid {
			t.Errorf("IEI %#x: %v", iei, err)
		}
	}
}

// expectStable checks that whatever b is read as can be written and read again.
func expectStable(t *testing.T, b []byte, d Direction) {
	m, err := Decode(b, d)
	if err != nil {
		return
	}
	first, err := Append(nil, m)
	if err != nil {
		if _, grows := m.(*EMMInformation); grows { // a name may come back in the wider alphabet
			return
		}
		t.Fatalf("%x: %v", b, err)
	}
	again, err := Decode(first, d)
	if err != nil || !bytes.Equal(check.Must(Append(nil, again)), first) {
		t.Fatalf("%x was written as %x, which reads as %+v (%v)", b, first, again, err)
	}
}

func TestEverySampleCutOrWithOneBadOctet(t *testing.T) {
	for _, s := range samples {
		b := check.Must(Append(nil, s.message))
		for i, octet := range b[:min(len(b), 200)] {
			expectStable(t, b[:i:i], direction(s.message))
			for _, b[i] = range []byte{0, 1, 2, 0x0f, 0x7f, 0x80, 0xf0, 0xff, octet - 1, octet + 1, octet} {
				expectStable(t, b, direction(s.message))
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range samples {
		f.Add(check.Must(Append(nil, s.message)), uint8(direction(s.message)))
	}
	f.Fuzz(func(t *testing.T, b []byte, d uint8) { expectStable(t, b, Direction(d&1)) })
}

func BenchmarkCodec(b *testing.B) {
	for _, s := range samples[:2] {
		buf := check.Must(Append(nil, s.message))
		b.Run("Append/"+Name(s.message), func(b *testing.B) {
			for b.Loop() {
				check.Must(Append(buf[:0], s.message))
			}
		})
		b.Run("Decode/"+Name(s.message), func(b *testing.B) {
			for b.Loop() {
				check.Must(Decode(buf, direction(s.message)))
			}
		})
	}
}
