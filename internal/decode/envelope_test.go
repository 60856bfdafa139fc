package decode

import (
	"net/netip"
	"testing"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/capture"
)

func TestCapillaryDatagramsAreNamed(t *testing.T) {
	gateway := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), capture.CapillaryPort)
	hello := group.Message{Scheme: 1, Type: group.TypeHello, Blocks: []group.Block{{RID: group.RID{7: 9}, Content: []byte{1}}}}
	for data, want := range map[string]string{
		string(hello.Append(nil)): "HELLO, scheme 1, round 0000000000000009",
		"noise":                   "skipped (5 octets)",
	} {
		if got := new(ladder).read(capture.Message{Dst: gateway, Data: []byte(data)})[0]; got.text != want || got.err != nil {
			t.Errorf("got %+v, want %q", got, want)
		}
	}
}
