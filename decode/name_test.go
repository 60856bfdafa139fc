package decode

import (
	"testing"

	"github.com/covey-epc/covey/trace"
)

// The names of real messages are held to the ladders of the docs, in sim/compare.
func FuzzNames(f *testing.F) {
	f.Add([]byte{})
	f.Add([]byte{1, 5, 27, 0, 0, 0, 0, 0, 0, 0, 0, 1})
	f.Add([]byte{0, 39, 0x40, 3, 0, 0, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, link := range []trace.Link{trace.S1, trace.X2, trace.S6a, trace.S11, trace.RADIUS, trace.Capillary} {
			Names(link, data)
		}
		if names := Names(trace.Backhaul, data); names != nil {
			t.Errorf("a sealed datagram has the names %q", names)
		}
	})
}
