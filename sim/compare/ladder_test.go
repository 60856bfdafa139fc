package compare

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/decode"
	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

var update = flag.Bool("update", false, "redraw the ladders of docs/reference/schemes.md")

const schemesPage = "../../docs/reference/schemes.md"

// runOne takes one device through a scheme, and returns its messages.
func runOne(t *testing.T, scheme string) (seen []trace.Packet) {
	o := sim.Options{Devices: 1, Observe: func(p trace.Packet) {
		p.Data = bytes.Clone(p.Data)
		seen = append(seen, p)
	}}
	var r sim.Report
	var err error
	switch scheme {
	case egAKA:
		r, err = sim.WiFi(t.Context(), sim.WiFiOptions{Options: o, Scheme: scheme})
	case sim.SEGHAS:
		r, err = sim.Handover(t.Context(), sim.HandoverOptions{Options: o, Scheme: scheme})
	default:
		r, err = sim.Attach(t.Context(), sim.AttachOptions{Options: o, Scheme: scheme})
	}
	err = errors.Join(err, r.Err())
	if err != nil {
		t.Fatal(err)
	}
	return seen
}

// rungs returns a line of Mermaid for each message, leaving out those that were sent again.
func rungs(scheme string, packets []trace.Packet) (lines []string) {
	first := map[trace.Link]netip.AddrPort{}
	for _, p := range packets {
		names := decode.Names(p.Link, p.Data)
		// The node that reports a link comes first.
		ends := map[trace.Link][2]string{
			trace.S1: {"eNB", "MME"}, trace.S6a: {"MME", "HSS"}, trace.S11: {"MME", "SGW"}, trace.Capillary: {"Tier2", "Member"},
			trace.Backhaul: {"Tier2", "Tier3"}, trace.RADIUS: {"AAA", "AP"}, trace.SWx: {"AAA", "HSS"}, trace.X2: {"Source", "Target"},
		}[p.Link]
		switch {
		case scheme == sim.SEGHAS && p.Link == trace.S1:
			ends[0] = "Target"
		case scheme == sim.SEGHAS && p.Link == trace.Capillary:
			ends[0] = "Leader"
			if len(names) == 0 {
				ends[1] = "Source"
			}
		case slices.Contains(names, "PrivateMessage") && p.Link == trace.S1:
			ends[0] = "Tier3"
		}
		if scheme == sim.SEGHAS && (p.Link == trace.X2 || p.Link == trace.Capillary) { // both ends report what they send
			if _, ok := first[p.Link]; !ok {
				first[p.Link] = p.Local
			}
			p.Sent = p.Local == first[p.Link]
		}
		if !p.Sent {
			ends[0], ends[1] = ends[1], ends[0]
		}
		if len(names) == 0 {
			names = []string{"(sealed)"}
		}
		line := fmt.Sprintf("%s->>%s: %s", ends[0], ends[1], strings.Join(names, ", "))
		if !slices.Contains(lines, line) || p.Link != trace.Capillary && !strings.Contains(line, "Tier3->>MME") {
			lines = append(lines, line)
		}
	}
	return lines
}

// byDirection splits a ladder by sender and receiver, as only their order is
// certain. It drops a line that repeats the one before.
func byDirection(lines []string) map[string][]string {
	split := map[string][]string{}
	for _, line := range lines {
		if ends, message, ok := strings.Cut(line, ": "); ok {
			split[ends] = slices.Compact(append(split[ends], message))
		}
	}
	return split
}

func TestTheLaddersInTheDocsAreThoseOfARun(t *testing.T) {
	for _, scheme := range append(slices.Clone(attachSchemes), egAKA, sim.SEGHAS) {
		t.Run(scheme, func(t *testing.T) {
			if !*update {
				t.Parallel()
			}
			page, err := os.ReadFile(schemesPage)
			if err != nil {
				t.Fatal(err)
			}
			opening := "```mermaid\nsequenceDiagram\n%% " + scheme + "\n"
			before, rest, found := strings.Cut(string(page), opening)
			ladder, after, _ := strings.Cut(rest, "```")
			if !found {
				t.Fatal("the page has no ladder")
			}
			printed, got := strings.Split(ladder, "\n"), rungs(scheme, runOne(t, scheme))
			if *update {
				kept := slices.DeleteFunc(printed, func(line string) bool { return !strings.HasPrefix(line, "participant") })
				err = os.WriteFile(schemesPage, []byte(before+opening+strings.Join(append(kept, got...), "\n")+"\n```"+after), 0o644)
			} else if !maps.EqualFunc(byDirection(printed), byDirection(got), slices.Equal) {
				err = fmt.Errorf("a run gives this, which -update puts in the page:\n%s", strings.Join(got, "\n"))
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
}
