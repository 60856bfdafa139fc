package eps

import (
	"bytes"
	"strings"
	"testing"
)

// What is accepted as an identity is written back the same.
func FuzzIdentities(f *testing.F) {
	for _, seed := range []string{"001010000000001", "001/01", "310-260", "ipv4v6", "iot.mnc001.mcc001.gprs", "\x03iot\x01a", "\x00\x01\x01\xf1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		if i, err := ParseIMSI(s); err == nil && (i.String() != s || must(IMSIFromTBCD(i.AppendTBCD(nil))) != i) {
			t.Errorf("%q is read as IMSI %v", s, i)
		}
		if i, err := IMSIFromTBCD([]byte(s)); err == nil && !bytes.Equal(i.AppendTBCD(nil), []byte(s)) {
			t.Errorf("%x is read as IMSI %v", s, i)
		}
		if p, err := ParsePLMN(s); err == nil && (p.MCC()+p.MNC() != strings.NewReplacer("/", "", "-", "").Replace(s) || PLMNFromS1AP(p.S1AP()) != p) {
			t.Errorf("%q is read as PLMN %v", s, p)
		}
		if a := APN(s); a.Validate() == nil && must(APNFromLabels(a.AppendLabels(nil))) != a {
			t.Errorf("APN %q does not survive its labels", s)
		}
		if a, err := APNFromLabels([]byte(s)); err == nil && (len(a) > len(s) || !strings.HasPrefix(string(a), string(a.Network()))) {
			t.Errorf("%x is read as APN %q", s, a)
		}
		var first, second PDNType
		if first.UnmarshalText([]byte(s)) == nil && (second.UnmarshalText(must(first.MarshalText())) != nil || first != second) {
			t.Errorf("%q is read as PDN type %v, and then as %v", s, first, second)
		}
	})
}
