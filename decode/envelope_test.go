package decode

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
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

func TestEnvelopesInsideOtherMessagesAreNamed(t *testing.T) {
	whole := group.Encode(1, group.RID{7: 9}, group.Busy)
	fragment := slices.Concat(whole[:11], []byte{2}, whole[12:]) // the first of two
	for envelope, want := range map[string]string{
		string(whole):    " octets]  STATUS, scheme 1, round 0000000000000009",
		string(fragment): " octets]  STATUS [a fragment]",
		"a vendor's":     " octets]",
	} {
		pdu := check.Must(s1ap.Append(nil, &s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{Value: []byte(envelope)}}}))
		if got := readAlone(trace.S1, pdu); !strings.HasSuffix(got.text, want) || got.err != nil {
			t.Errorf("got %+v, want it to end in %q", got, want)
		}
	}
}
