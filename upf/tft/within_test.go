package tft

import (
	"encoding/hex"
	"strings"
	"testing"
)

func TestWithin(t *testing.T) {
	const net4, net6, ports = "10 c0000200 ffffff00", "20 20010db8000000000000000000000000 ffffffff000000000000000000000000", "51 1000 2000"
	filter := func(text string) Filter {
		b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
		if err != nil || !wellFormed(b) {
			t.Fatalf("%s is malformed", text)
		}
		return Filter{Components: b}
	}
	for _, c := range []struct {
		inner, outer string
		within       bool
	}{
		{"10 c0000207 ffffffff 30 11", net4, true},
		{"10 c0000200 fffffe00", net4, false},
		{"10 c0000200 00ffffff", net4, false},
		{"10 c0000300 ffffff00", net4, false},
		{"11 c0000200 ffffff00", net4, false},
		{net6, net4, false},
		{"21 20010db8000100000000000000000000 30", net6, true},
		{"21 20010db8000000000000000000000000 1f", net6, false},
		{"21 20010db8000000000000000000000000 ff", net6, true},
		{"50 2000", ports, true},
		{"51 1000 2001", ports, false},
		{"51 3000 1800", ports, false},
		{"40 1800", ports, false},
		{"50 1800 50 0050", ports, false},
		{"30 06", "30 11", false},
		{"30 11", "30 11 " + ports, false},
	} {
		if filter(c.inner).Within(filter(c.outer)) != c.within {
			t.Errorf("%s within %s: got %v", c.inner, c.outer, !c.within)
		}
	}
}
