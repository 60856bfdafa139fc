package nf

import (
	"encoding"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/nf/gateway"
)

// The values of a configuration that have a syntax of their own. Package eps has its identities.
func FuzzValues(f *testing.F) {
	for _, seed := range []string{"milenage", "EEA2", "eia1", "5000-5010", "udp", "00112233aabbCCDD", strings.Repeat("aB", 16), strings.Repeat("aB", 32)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		survives[aka.Algorithm](t, text)
		survives[nas.EEA](t, text)
		survives[nas.EIA](t, text)
		survives[group.ID](t, text)
		survives[gateway.Ports](t, text)
		survives[sctp.Mode](t, text)
		var k aka.K
		var opc aka.OPc
		var kt group.TransportKey
		for key, octets := range map[encoding.TextUnmarshaler][]byte{&k: k[:], &opc: opc[:], &kt: kt[:]} {
			err := key.UnmarshalText(text)
			if err == nil && !strings.EqualFold(hex.EncodeToString(octets), string(text)) {
				t.Errorf("%q is read as %x", text, octets)
			}
		}
	})
}

func survives[T interface {
	comparable
	encoding.TextMarshaler
}, P interface {
	*T
	encoding.TextUnmarshaler
}](t *testing.T, text []byte) {
	var first, second T
	if P(&first).UnmarshalText(text) != nil {
		return
	}
	written, _ := first.MarshalText()
	if err := P(&second).UnmarshalText(written); err != nil || first != second {
		t.Errorf("%q is read as the %T %[2]v, and then as %v, %v", text, first, second, err)
	}
}
