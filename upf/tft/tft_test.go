package tft

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/ip"
)

func datagram(from, to string) *ip.Packet {
	p, _ := ip.Parse(ip.AppendUDP(nil, netip.MustParseAddrPort(from), netip.MustParseAddrPort(to), nil))
	return &p
}

var v4, v6 = datagram("192.0.2.1:7", "10.45.0.2:9"), datagram("[fd00::1]:8", "[fd01::2]:10")

var cases = map[string][2]bool{ // whether each of the packets matches
	"10c0000200ffffff00":                   {true, false},
	"100a2d0002ffffffff":                   {false, false},
	"110a2d0002ffffffff":                   {true, false},
	"21fd00000000000000000000000000000010": {false, true},
	"23fd00000000000000000000000000000010": {false, false},
	"3011":                                 {true, true},
	"3011400009":                           {true, false},
	"5100080009":                           {false, true},
	"6000070009":                           {false, false},
	"7001fe":                               {true, true},
	"80000000":                             {false, true},
}

func coded(text string, d Direction) []byte {
	components := check.Hex(text)
	return TFT{Create, []Filter{{Direction: d, Components: components}}}.Append(nil)
}

func TestMatching(t *testing.T) {
	for text, want := range cases {
		for d := range Both + 1 {
			parsed, err := Parse(coded(text, d))
			if err != nil {
				t.Fatal(text, err)
			}
			for i, p := range []*ip.Packet{v4, v6} {
				if got := parsed.Filters[0].MatchesDownlink(p); got != (want[i] && d != Uplink) {
					t.Errorf("%s, direction %d, from %v: %v", text, d, p.Src, got)
				}
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range cases {
		f.Add(coded(text, Both))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		parsed, err := Parse(b)
		if err != nil {
			return
		}
		for _, f := range parsed.Filters {
			_, _ = f.MatchesDownlink(v4), f.MatchesDownlink(v6)
		}
		once := parsed.Append(nil)
		if again, err := Parse(once); err != nil || !bytes.Equal(again.Append(nil), once) {
			t.Errorf("%x does not survive: %v", once, err)
		}
	})
}
