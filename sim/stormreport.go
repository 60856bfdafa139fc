package sim

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/covey-epc/covey/ran"
)

// StormReport is the result of Storm. All its times are virtual.
type StormReport struct {
	Report
	Capacity   int        `json:"capacity"`
	Bottleneck Bottleneck `json:"bottleneck"`
	// Goodput is the share of the capacity that went into finished attaches, while any device waited.
	Goodput float64 `json:"goodput"`
	// SecondsTo counts from the start of the storm.
	SecondsTo SecondsTo `json:"seconds_to"`
	// Paused counts the devices that waited for each timer at least once.
	Paused map[ran.Pause]int `json:"paused"`
}

// SecondsTo says when half of a fleet was in, 99% and all. Each is nil if so many never were.
type SecondsTo struct {
	P50 *float64 `json:"p50"`
	P99 *float64 `json:"p99"`
	All *float64 `json:"all"`
}

// stay is the time from a device's arrival until it was in, or else until the end.
type stay struct{ from, to time.Duration }

func newStormReport(o StormOptions, attaches Report, r *attachRun, did work) StormReport {
	var stays []stay
	var in []time.Duration
	for i, m := range r.fleet {
		s := stay{r.measured.started[i], cmp.Or(time.Duration(r.measured.finished[i].Load()), time.Since(r.measured.began))}
		stays = append(stays, s)
		if r.tally.succeeded(m) {
			in = append(in, s.to)
		}
	}
	slices.Sort(in)
	if len(in) > 0 { // what the last answers set off is part of their cost
		stays = append(stays, stay{in[len(in)-1], did.done.Sub(r.measured.began)})
	}
	when := func(percent int) *float64 {
		if rank := (len(having(r.fleet, honest))*percent + 99) / 100; rank > 0 && rank <= len(in) {
			return new(seconds(in[rank-1]))
		}
		return nil
	}
	return StormReport{
		Report: attaches, Capacity: o.Capacity, Bottleneck: o.Bottleneck, Paused: r.tally.pauses(),
		Goodput:   float64(len(in)) / float64(o.Capacity) / max(covered(stays), hop).Seconds(),
		SecondsTo: SecondsTo{when(50), when(99), when(100)},
	}
}

// covered returns the time that lies in at least one stay.
func covered(stays []stay) (total time.Duration) {
	slices.SortFunc(stays, func(a, b stay) int { return cmp.Compare(a.from, b.from) })
	var end time.Duration
	for _, s := range stays {
		total += max(s.to-max(s.from, end), 0)
		end = max(end, s.to)
	}
	return total
}

// WriteText writes the report for a person.
func (r StormReport) WriteText(w io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "%s: %s of %s devices are in, at a core whose %s has room for %s attaches a second\n\n",
		r.Scheme, thousands(r.Succeeded), thousands(r.Devices), r.Bottleneck, thousands(r.Capacity))
	b.WriteString(table([][]string{{"phase"}, {"storm"}}, []Phase{r.Phase}) + "\n")
	after := func(s *float64) string {
		if s == nil {
			return "never"
		}
		return fmt.Sprintf("%.1f s", *s)
	}
	fmt.Fprintf(&b, "goodput   %.2f of the capacity\n", r.Goodput)
	fmt.Fprintf(&b, "in after  half %s, 99%% %s, all %s\n", after(r.SecondsTo.P50), after(r.SecondsTo.P99), after(r.SecondsTo.All))
	r.writeKeys(&b)
	r.writeRounds(&b)
	for _, pause := range slices.Sorted(maps.Keys(r.Paused)) {
		fmt.Fprintf(&b, "paused    %s for %s\n", thousands(r.Paused[pause]), pause)
	}
	r.writeProblems(&b)
	_, err := io.WriteString(w, b.String())
	return err
}
