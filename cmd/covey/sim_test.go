package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

func simulate(t *testing.T, line string) (code int, stdout, stderr string) {
	t.Helper()
	var out, diagnostics strings.Builder
	code = run(t.Context(), strings.Fields(line), strings.NewReader(""), &out, &diagnostics)
	return code, out.String(), diagnostics.String()
}

func TestSimAttachPrintsOneObject(t *testing.T) {
	code, out, stderr := simulate(t, "sim attach --scheme dgbaka --devices 30 --group-size 10 --faulty 2 --absent 3 --json")
	var got struct {
		Scheme                      string
		Devices, Succeeded, Refused int
		Seconds                     float64
		Interfaces                  map[string]struct{ Messages, Bytes int }
		Latency                     struct{ P50, P99 float64 } `json:"latency_ms"`
		Setup                       struct {
			Interfaces map[string]struct{ Messages int }
		}
	}
	if err := json.Unmarshal([]byte(out), &got); err != nil || code != 0 || stderr != "" {
		t.Fatalf("exit %d, %v: %s%s", code, err, out, stderr)
	}
	if got.Scheme != "dgbaka" || got.Devices != 30 || got.Succeeded != 25 || got.Refused != 2 || got.Seconds == 0 || got.Latency.P99 == 0 ||
		got.Interfaces["s11"].Messages != 100 || got.Interfaces["s6a"].Bytes == 0 || got.Setup.Interfaces["s6a"].Messages == 0 {
		t.Errorf("got %s", out)
	}
}

func TestSimCountsSilentLinks(t *testing.T) {
	for _, line := range []string{"attach --devices 2 --absent 2", "handover --devices 1 --path x2", "wifi --devices 1"} {
		expectOK(t, "sim "+line+" --json", `"interfaces":{`, `"s1":{`, `"s6a":{"messages":0,"bytes":0}`)
	}
	counts := map[trace.Link]sim.Count{trace.S1: {Messages: 9}}
	addSilentLinks(counts, true)
	if len(counts) != 1 || counts[trace.S1].Messages != 9 {
		t.Errorf("with another MME, the counts are %v", counts)
	}
}

func TestSimExitCodes(t *testing.T) {
	_, fleet, _ := simulate(t, "sim subscribers --devices 3")
	dir := t.TempDir()
	barred := "imsi,k,opc,barred\n001010000000001," + strings.Repeat("a1", 16) + "," + strings.Repeat("b2", 16) + ",yes\n"
	for name, text := range map[string]string{"fleet.csv": fleet, "barred.csv": barred} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(dir)
	for _, c := range []struct {
		flags string
		code  int
		says  string
	}{
		{"--subscribers fleet.csv", 0, "3 of 3 devices succeeded"},
		{"--subscribers barred.csv", 1, "honest devices refused: 1"},
		{"--subscribers fleet.csv --devices 4", 1, "fleet.csv has 3 subscribers"},
		{"--subscribers missing.csv", 1, "missing.csv"},
		{"--devices 1 --pcap missing/x.pcap", 1, "missing/x.pcap"},
		{"--devices 5 --faulty 3 --absent 3", 2, "more than the 5 devices"},
		{"--scheme nope", 2, "dgbaka"},
		{"--devices 0", 2, "--devices"},
		{"--faulty -1", 2, "--faulty"},
		{"--arrivals beta", 2, "--spread"},
		{"--mme somewhere", 2, "--mme"},
		{"--scheme shamir --devices 4 --relayed --readings 2 --json", 0, `"delivered":8`},
		{"--relayed", 2, "a scheme with gateways"},
		{"--readings -1", 2, "--readings"},
		{"--scheme shamir --mme 127.0.0.1 --mtcgw somewhere", 2, "--mtcgw"},
	} {
		if code, out, stderr := simulate(t, "sim attach "+c.flags); code != c.code || !strings.Contains(out+stderr, c.says) {
			t.Errorf("%s: exit %d, want %d and %q in:\n%s%s", c.flags, code, c.code, c.says, out, stderr)
		}
	}
}

func TestDemoHasARowForEachScheme(t *testing.T) {
	t.Chdir("../..")
	code, out, stderr := simulate(t, "demo --devices 40")
	table := strings.Join(strings.Fields(out), " ")
	for _, scheme := range append(sim.AttachSchemes(), "enrolment") {
		if code != 0 || !strings.Contains(table, " "+scheme+" 40 ") {
			t.Errorf("exit %d, and no row for %s:\n%s%s", code, scheme, out, stderr)
		}
	}
}
