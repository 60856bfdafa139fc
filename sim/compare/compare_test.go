package compare

import (
	"context"
	"encoding/csv"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

var tinyGrid = grid{
	Base: fleet{20, 10}, Sizes: []int{20}, GroupSizes: []int{10}, Faulty: []int{10}, Delays: []time.Duration{2 * time.Millisecond},
	Meters: fleet{100, 10}, Storm: fleet{10, 10}, Spread: 40 * time.Millisecond, Capacity: 100, Trials: 100,
}

func TestReport(t *testing.T) {
	t.Parallel()
	r, err := measure(t.Context(), tinyGrid, Options{Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Run("counts", func(t *testing.T) { checkCounts(t, r) })
	t.Run("files", func(t *testing.T) { checkFiles(t, r) })
	t.Run("a lost device", func(t *testing.T) {
		r.Storm(shamir).Failed++
		dir := t.TempDir()
		if err := r.write(dir); err == nil || !strings.Contains(read(t, dir, ReportFile), "A run went wrong: storm of 10 by shamir") {
			t.Errorf("it is not reported: %v", err)
		}
	})
}

// checkCounts holds the runs to the table of messages in docs/reference/schemes.md. Where
// batching may save messages, or a busy machine repeat some, it checks a bound.
func checkCounts(t *testing.T, r *results) {
	const n, g, convoy = 20, 2, 10
	unbounded := 1e9
	x2, s1 := r.Handover(sim.SEGHAS, sim.OverX2), r.Handover(sim.SEGHAS, sim.OverS1)
	for _, c := range []struct {
		what             string
		got, least, most float64
	}{
		{"EPS-AKA on S6a", r.Base(sim.EPSAKA).Messages(trace.S6a), 4 * n, 4 * n},
		{"EPS-AKA on S1", r.Base(sim.EPSAKA).Messages(trace.S1), 9 * n, 9 * n},
		{"EPS-AKA's authentication", r.Base(sim.EPSAKA).AuthMessages(), 5 * n, 5 * n},
		{"DGBAKA on S1", r.Base(dgbaka).Messages(trace.S1), 9 * n, 9 * n},
		{"DGBAKA's authentication", r.Base(dgbaka).AuthMessages(), 3*n + 2, 3*n + 2*g},
		{"HGMAKA on the capillary link", r.Base(hgmaka).Messages(trace.Capillary), 8 * n, unbounded},
		{"HGMAKA on S1", r.Base(hgmaka).Messages(trace.S1), 6, 6 * float64(r.Base(hgmaka).Rounds.Rounds+2*g)},
		{"Shamir's authentication", r.Base(shamir).AuthMessages(), 6*n + 4 + 2, r.Base(shamir).Messages(trace.Capillary, trace.S1, trace.S6a) - 2*n - 2 - 2},
		{"EAP-AKA with the HSS", r.WiFi(eapAKA).Messages(trace.SWx), 2 * n, 2 * n},
		{"EG-AKA with the HSS", r.WiFi(egAKA).Messages(trace.SWx), 2, 2 * g},
		{"EG-AKA on RADIUS", r.WiFi(egAKA).Messages(trace.RADIUS), 4 * n, float64(4*n + 2*r.WiFi(egAKA).Retries)},
		{"a standard X2 handover", r.Handover(sim.Standard, sim.OverX2).Messages(trace.X2, trace.S1), 6 * convoy, 6 * convoy},
		{"a standard S1 handover", r.Handover(sim.Standard, sim.OverS1).Messages(trace.S1), 9 * convoy, 9 * convoy},
		{"SEGHAS on X2", x2.Messages(trace.X2, trace.S1), 6, 6*convoy - 1},
		{"SEGHAS on S1", s1.Messages(trace.S1), 9, 9*convoy - 1},
		{"SEGHAS on the capillary link", x2.Messages(trace.Capillary), 3*convoy + 2, unbounded},
		{"SEGHAS on S10", r.Handover(sim.SEGHAS, sim.OverS10).Messages(trace.S10), 6 * convoy, 6 * convoy},
	} {
		if c.got < c.least || c.got > c.most {
			t.Errorf("%s: %v messages, want from %v to %v", c.what, c.got, c.least, c.most)
		}
	}
	for _, made := range r.Readings() {
		if s1 := made.Messages(trace.S1); *made.Delivered != n || (made.setting.kind == relayed) != (s1 < n) {
			t.Errorf("%d readings %s took %v S1 messages", *made.Delivered, made.Kind(), s1)
		}
	}
	if meters := r.Failures()[0].Run; meters.Rounds.Splits > 2 || meters.Refused != 1 || meters.HonestLost() != 0 {
		t.Errorf("one corrupt meter gave %+v", meters.Report)
	}
	requests := 0
	for _, step := range r.Storm(sim.EPSAKA).load {
		requests += step
	}
	if requests != 2*tinyGrid.Storm.Devices {
		t.Errorf("the storm's load adds up to %d requests", requests)
	}
}

func read(t *testing.T, dir, name string) string {
	t.Helper()
	b, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

func checkFiles(t *testing.T, r *results) {
	dir := t.TempDir()
	if err := r.write(dir); err != nil {
		t.Fatal(err)
	}
	page := read(t, dir, ReportFile)
	for _, f := range r.figures() {
		if !strings.Contains(page, `<figure id="`+f.id+`">`) {
			t.Errorf("the report lacks the figure %s", f.id)
		}
	}
	if bad := regexp.MustCompile(`NaN|[+-]Inf|ZgotmplZ|<script|<link|src=|href="http`).FindString(regexp.MustCompile(`base64,[^"]*`).ReplaceAllString(page, "")); bad != "" {
		t.Errorf("the report has %q", bad)
	}
	for name, least := range map[string]int{"runs.csv": len(r.runs), "figures.csv": 100, "failures.csv": 2, "timings.csv": 5} {
		if rows, err := csv.NewReader(strings.NewReader(read(t, dir, name))).ReadAll(); err != nil || len(rows) <= least {
			t.Errorf("%s has %d rows: %v", name, len(rows), err)
		}
	}
}

func TestTheGridsHaveTheRunsThatTheReportAsksFor(t *testing.T) {
	for _, g := range []grid{fullGrid, quickGrid} {
		r := &results{Grid: g}
		for _, s := range g.plan() {
			r.runs = append(r.runs, &run{setting: s, Report: sim.Report{Devices: s.Devices}})
		}
		r.Grid.Trials = 1
		if len(r.figures()) == 0 || r.Failures()[0].Devices != g.Meters.Devices || r.Handover(sim.SEGHAS, sim.OverX2) == nil { // find panics
			t.Errorf("%+v", g)
		}
	}
}

func TestAnInterruptedRunWritesNothing(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	dir := t.TempDir()
	err := Write(ctx, dir, Options{Quick: true, Progress: func(_ string, done, _ int64) {
		if done > 0 {
			cancel()
		}
	}})
	if files, _ := os.ReadDir(dir); !errors.Is(err, context.Canceled) || len(files) > 0 {
		t.Errorf("it returned %v, and left %v", err, files)
	}
}

func TestABadDirectoryIsRefusedBeforeAnyRun(t *testing.T) {
	err := Write(t.Context(), "compare.go/report", Options{Progress: func(string, int64, int64) { t.Fatal("a run began") }})
	if err == nil || !strings.Contains(err.Error(), "compare.go") {
		t.Error(err)
	}
}
