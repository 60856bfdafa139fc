//go:build interop

package sim

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

func TestInteropTsharkCountsAHandover(t *testing.T) {
	const s10 = "gtpv2.message_type in {130..141}"
	filters := map[trace.Link]string{
		trace.S1: "s1ap", trace.X2: "x2ap", trace.S10: s10, trace.S11: "gtpv2 && !(" + s10 + ")",
		trace.Capillary: fmt.Sprint("udp.port == ", capture.CapillaryPort),
	}
	for _, path := range allPaths {
		for _, scheme := range HandoverSchemes() {
			t.Run(fmt.Sprint(scheme, "/", path), func(t *testing.T) {
				o := Options{Devices: 500, GroupSize: 100, Faulty: 2, Pcap: filepath.Join(t.TempDir(), "handover.pcap")}
				r, tshark := mustHandOver(t, HandoverOptions{o, scheme, path}), testenv.NewTshark(t, o.Pcap)
				if bad := tshark.Malformed(); len(bad) > 0 {
					t.Errorf("%d packets are malformed, such as %s", len(bad), bad[0])
				}
				for link, filter := range filters {
					if got, want := tshark.Count(filter), messages(r.Phase, link); got != want {
						t.Errorf("%s: tshark counts %d, and the report %d", link, got, want)
					}
				}
				// tshark reads down to the NCC in the RRC command, which is 0 on X2 before any path switch.
				if want := map[bool]int{true: 0, false: 2}[path == OverX2]; scheme == Standard && tshark.Count(fmt.Sprint("lte-rrc.nextHopChainingCount == ", want)) < 500 {
					t.Errorf("tshark does not find NCC %d in every command", want)
				}
			})
		}
	}
}
