//go:build interop

package sim_test

import (
	"path/filepath"
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

func TestInteropTsharkReadsWiFi(t *testing.T) {
	for _, scheme := range sim.WiFiSchemes() {
		file := filepath.Join(t.TempDir(), "wifi.pcap")
		r := logIn(t, scheme, sim.Options{Devices: 20, GroupSize: 10, Faulty: 2, Pcap: file})
		shark := testenv.NewTshark(t, file)
		if bad := shark.Malformed(); len(bad) > 0 {
			t.Errorf("%s: %q", scheme, bad)
		}
		for filter, link := range map[string]trace.Link{"radius && eap": trace.RADIUS, "diameter": trace.SWx} {
			if got := shark.Count(filter); int64(got) != r.Interfaces[link].Messages {
				t.Errorf("%s: tshark counts %d on %s, and the report %d", scheme, got, link, r.Interfaces[link].Messages)
			}
		}
	}
}
