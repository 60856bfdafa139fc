package sim_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/covey-epc/covey/decode"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

func logIn(t *testing.T, scheme string, o sim.Options) sim.Report {
	t.Helper()
	r, err := sim.WiFi(t.Context(), sim.WiFiOptions{Options: o, Scheme: scheme})
	if err != nil || r.Err() != nil {
		t.Fatalf("%s: %v, %v: %+v", scheme, err, r.Err(), r)
	}
	return r
}

func TestWiFiGroupsCostATenth(t *testing.T) {
	toHSS := map[string]int64{}
	for _, scheme := range sim.WiFiSchemes() {
		r := logIn(t, scheme, sim.Options{Devices: 1000, GroupSize: 100, Faulty: 10})
		if r.Succeeded != 990 || r.Refused != 10 || r.Methods[ran.Method(scheme)] != 990 {
			t.Errorf("%s: %+v", scheme, r)
		}
		toHSS[scheme] = r.Interfaces[trace.SWx].Messages
	}
	// One fetch for each group, and one vector for each faulty device's fall back.
	if toHSS["eap-aka"] != 2000 || toHSS["eap-aka-prime"] != 2000 || toHSS["eg-aka"] != 40 {
		t.Errorf("messages to the HSS: %v", toHSS)
	}
}

func TestWiFiCaptureShowsWhatWasCounted(t *testing.T) {
	file := filepath.Join(t.TempDir(), "wifi.pcap")
	r := logIn(t, "eg-aka", sim.Options{Devices: 6, GroupSize: 3, Faulty: 1, Absent: 1, Pcap: file})
	pcap, err := os.ReadFile(file)
	var ladder strings.Builder
	if err == nil {
		err = decode.Ladder(&ladder, bytes.NewReader(pcap))
	}
	if err != nil || r.Succeeded != 4 {
		t.Fatalf("%v: %+v", err, r)
	}
	for text, want := range map[string]int64{
		" RADIUS ": r.Interfaces[trace.RADIUS].Messages, "EAP-Request/EG-AKA CHALLENGE": 5, "EAP-Response/AKA'-Challenge": 1, "Access-Accept": 4,
	} {
		if got := int64(strings.Count(ladder.String(), text)); got < want || r.Retries == 0 && got != want {
			t.Errorf("%d × %q, want %d, in\n%s", got, text, want, &ladder)
		}
	}
}
