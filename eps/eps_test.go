package eps

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestPLMNCodings(t *testing.T) {
	for _, c := range []struct {
		text      string
		nas, s1ap [3]byte
	}{
		{"001/01", [3]byte{0x00, 0xf1, 0x10}, [3]byte{0x00, 0xf1, 0x10}},
		{"001/001", [3]byte{0x00, 0x11, 0x00}, [3]byte{0x00, 0x01, 0x10}},
		{"999/701", [3]byte{0x99, 0x19, 0x07}, [3]byte{0x99, 0x79, 0x10}},
	} {
		p := MustPLMN(c.text)
		if p != c.nas || p.S1AP() != c.s1ap || PLMNFromS1AP(c.s1ap) != p || p.String() != c.text {
			t.Errorf("%s: NAS % x, S1AP % x, text %v", c.text, p[:], p.S1AP(), p)
		}
	}
	for _, bad := range []string{"", "001/1", "001/0001", "0a1/01", "00/101"} {
		if _, err := ParsePLMN(bad); err == nil {
			t.Errorf("ParsePLMN(%q) succeeded", bad)
		}
	}
}

func TestIMSIKeepsItsDigits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		digits := rapid.StringMatching(`[0-9]{6,15}`).Draw(t, "digits")
		imsi := MustIMSI(digits)
		back, err := IMSIFromTBCD(imsi.AppendTBCD(nil))
		if imsi.String() != digits || back != imsi || err != nil {
			t.Fatalf("%s became %v and %v (%v)", digits, imsi, back, err)
		}
	})
	want := []byte{0x00, 0x01, 0x01, 0x21, 0x43, 0x65, 0x87, 0xf1}
	if got := MustIMSI("001010123456779").Add(2).AppendTBCD(nil); !bytes.Equal(got, want) {
		t.Errorf("TBCD is % x, want % x", got, want)
	}
	for _, bad := range []string{"00101", "0010101234567890", "1.01E+12"} {
		if _, err := ParseIMSI(bad); err == nil {
			t.Errorf("ParseIMSI(%q) succeeded", bad)
		}
	}
}

func TestAPN(t *testing.T) {
	const wire = "\x03iot\x07example"
	if got, err := APNFromLabels([]byte(wire)); got != "iot.example" || err != nil || string(got.AppendLabels(nil)) != wire {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := APNFromLabels([]byte("\x04iot")); err == nil {
		t.Error("a short label was accepted")
	}
	if !APN("INTERNET.mnc001.mcc001.GPRS").Equal("internet") || APN("internet2").Equal("internet") {
		t.Error("Equal must ignore case and the operator identifier, and nothing else")
	}
	if APN("my apn").Validate() == nil || APN("a..b").Validate() == nil || APN("iot-1.example").Validate() != nil {
		t.Error("Validate must refuse spaces and empty labels, and accept hyphens")
	}
}
