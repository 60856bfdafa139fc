package gateway

import (
	"testing"

	"github.com/covey-epc/covey/internal/check"
)

func FuzzDestination(f *testing.F) {
	for _, text := range []string{"192.0.2.10", "192.0.2.10:5683", "192.0.2.0/24", "[2001:db8::1]:53", "fe80::7%eth0"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var d, again Destination
		if d.UnmarshalText(text) == nil {
			written, err := d.MarshalText()
			check.NoError(t, err)
			check.NoError(t, again.UnmarshalText(written))
			check.Equal(t, again, d)
		}
	})
}
