//go:build interop

package sim

import (
	"path/filepath"
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

func TestInteropTsharkCountsWhatTheReportCounts(t *testing.T) {
	for name, o := range map[string]AttachOptions{
		"eps-aka":  {Options: Options{Devices: 1000}, Scheme: EPSAKA},
		"dgbaka":   {Options: Options{Devices: 1000, Faulty: 5}, Scheme: "dgbaka"},
		"prefetch": {Options: Options{Devices: 1000, GroupSize: 1000}, Scheme: Prefetch, NBIoT: true},
	} {
		t.Run(name, func(t *testing.T) {
			o.Pcap = filepath.Join(t.TempDir(), "attach.pcap")
			r := mustAttach(t, o)
			tshark := testenv.NewTshark(t, o.Pcap)
			if bad := tshark.Malformed(); len(bad) > 0 {
				t.Errorf("%d packets are malformed, such as %s", len(bad), bad[0])
			}
			for link, filter := range map[trace.Link]string{trace.S1: "s1ap", trace.S6a: "diameter", trace.S11: "gtpv2"} {
				if got, want := tshark.Count(filter), messages(r.Phase, link); got != want || got == 0 {
					t.Errorf("%s: tshark counts %d, and the report %d", link, got, want)
				}
			}
		})
	}
}
