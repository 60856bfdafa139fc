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
		string(hello.Append(nil)):                                          "HELLO, scheme 1, round 0000000000000009",
		"\x01" + string(hello.Append(nil)[1:]):                             "HELLO, scheme 1, round 0000000000000009, version 1",
		"\x03" + string(hello.Append(nil)[1:]):                             "skipped (25 octets)",
		string(group.Encode(group.Common, group.RID{}, group.MemberAck{})): "NAS-ACK, scheme 0, round 0000000000000000",
		"noise": "skipped (5 octets)",
	} {
		if got := new(ladder).read(capture.Message{Dst: gateway, Data: []byte(data)})[0]; got.text != want || got.err != nil {
			t.Errorf("got %+v, want %q", got, want)
		}
	}
}

func TestEnvelopesInsideOtherMessagesAreNamed(t *testing.T) {
	whole := group.Encode(1, group.RID{7: 9}, group.Busy)
	fragment := slices.Concat(whole[:11], []byte{2}, whole[12:]) // the first of two
	item := make(group.Item, 20)
	up := group.NewMessage(group.Common, group.RID{7: 9}, group.NASUp{Uplinks: slices.Repeat([]group.Uplink{{Handle: "h", MemberUplink: group.MemberUplink{Item: item}}}, 3)})
	down := group.Encode(group.Common, group.GatewayID(7).RID(), group.NASDown{Downlinks: []group.Downlink{{Handle: "h", Item: item}}})
	for envelope, want := range map[string]string{
		string(up.Append(nil)):         " octets]  NAS-UP, scheme 0, round 0000000000000009, items 3",
		string(up.Fragments(1, 50)[1]): " octets]  NAS-UP [a fragment]",
		string(down):                   " octets]  NAS-DOWN, scheme 0, round 0000000700000000, items 1",
		string(whole):                  " octets]  STATUS, scheme 1, round 0000000000000009",
		string(fragment):               " octets]  STATUS [a fragment]",
		"a vendor's":                   " octets]",
	} {
		pdu := check.Must(s1ap.Append(nil, &s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{Value: []byte(envelope)}}}))
		if got := readAlone(trace.S1, pdu); !strings.HasSuffix(got.text, want) || got.err != nil {
			t.Errorf("got %+v, want it to end in %q", got, want)
		}
	}
}
