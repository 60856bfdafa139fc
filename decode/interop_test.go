//go:build interop

package decode

import (
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/ap/aptest"
)

func TestInteropCountsEqualTsharks(t *testing.T) {
	family := map[string]string{"S1AP": "s1ap", "NGAP": "ngap", "Diameter": "diameter", "S6a": "diameter", "S11": "gtpv2", "S10": "gtpv2"}
	for path, text := range ladders(t) {
		ours, theirs := map[string]int{}, map[string]int{}
		for line := range strings.Lines(text) {
			if name, ok := family[strings.Fields(line)[5]]; ok {
				ours[name]++
			}
		}
		// Each of these fields occurs once in a message.
		fields := []string{"s1ap.S1AP_PDU", "ngap.NGAP_PDU", "diameter.hopbyhopid", "gtpv2.message_type"}
		for _, row := range aptest.Fields(t, path, "ip", fields...) {
			for i, values := range row {
				if name, _, _ := strings.Cut(fields[i], "."); values != "" {
					theirs[name] += 1 + strings.Count(values, ",")
				}
			}
		}
		if len(theirs) == 0 || !maps.Equal(ours, theirs) {
			t.Errorf("%s: we count %v, and tshark %v", filepath.Base(path), ours, theirs)
		}
	}
}
