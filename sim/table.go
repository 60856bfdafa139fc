package sim

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/covey-epc/covey/trace"
)

// linkOrder is that of a table's columns. Other links follow by name.
var linkOrder = []trace.Link{trace.S1, trace.X2, trace.S6a, trace.S10, trace.S11}

// WriteText writes the report for a person.
func (r Report) WriteText(w io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "%s: %s of %s devices succeeded in %.2f s", r.Scheme, thousands(r.Succeeded), thousands(r.Devices), r.Seconds)
	for _, part := range []struct {
		n    int
		what string
	}{{r.Refused, "refused"}, {r.Failed, "failed"}, {r.Absent, "absent"}} {
		if part.n > 0 {
			fmt.Fprintf(&b, ", %s %s", thousands(part.n), part.what)
		}
	}
	phases := []Phase{r.Phase, r.Setup}
	rows := [][]string{{"phase"}, {"measured"}, {"setup"}}
	if r.After != nil {
		phases, rows = append(phases, *r.After), append(rows, []string{"after"})
	}
	b.WriteString("\n\n" + table(rows, phases) + "\n")
	fmt.Fprintf(&b, "latency   %v\n", r.Latency)
	r.writeKeys(&b)
	r.writeRounds(&b)
	if r.Delivered != nil {
		fmt.Fprintf(&b, "readings  %s of %s delivered\n", thousands(*r.Delivered), thousands(r.Succeeded*r.Readings))
	}
	if r.Pinged != nil {
		fmt.Fprintf(&b, "pings     %s answered\n", thousands(*r.Pinged))
	}
	fmt.Fprintf(&b, "retries   %s, with back-off timers divided by %d\n", thousands(r.Retries), r.BackoffScale)
	r.writeProblems(&b)
	_, err := io.WriteString(w, b.String())
	return err
}

func (r Report) writeKeys(b *strings.Builder) {
	for _, method := range slices.Sorted(maps.Keys(r.Methods)) {
		fmt.Fprintf(b, "keys      %s by %s\n", thousands(r.Methods[method]), method)
	}
}

func (r Report) writeRounds(b *strings.Builder) {
	switch g := r.Rounds; {
	case g == nil:
	case g.Tiers == 0:
		fmt.Fprintf(b, "gateways  %s, whose messages to the MME are not counted\n", thousands(g.Gateways))
	default:
		fmt.Fprintf(b, "rounds    %s by %s gateways in %d tiers, with %s splits\n", thousands(g.Rounds), thousands(g.Gateways), g.Tiers, thousands(g.Splits))
		if g.Killed != "" {
			fmt.Fprintf(b, "killed    one %s in mid-round, which started again\n", g.Killed)
		}
	}
}

func (r Report) writeProblems(b *strings.Builder) {
	for _, problem := range slices.Sorted(maps.Keys(r.Problems)) {
		fmt.Fprintf(b, "problem   %s × %s\n", thousands(r.Problems[problem]), problem)
	}
}

// WriteTable writes the measured phases of several reports, one in each row.
func WriteTable(w io.Writer, reports []Report) error {
	rows := [][]string{{"scheme", "devices in"}}
	var phases []Phase
	for _, r := range reports {
		rows, phases = append(rows, []string{r.Scheme, thousands(r.Succeeded)}), append(phases, r.Phase)
	}
	_, err := io.WriteString(w, table(rows, phases))
	return err
}

// table adds the time and the traffic of each phase to its row. The first row is the heading.
func table(rows [][]string, phases []Phase) string {
	links := linksOf(phases)
	rows[0] = append(rows[0], "time")
	for _, link := range links {
		rows[0] = append(rows[0], string(link)+" msgs", string(link)+" bytes")
	}
	for i, p := range phases {
		row := append(rows[i+1], fmt.Sprintf("%.2f s", p.Seconds))
		for _, link := range links {
			row = append(row, thousands(p.Interfaces[link].Messages), thousands(p.Interfaces[link].Bytes))
		}
		rows[i+1] = row
	}
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], len(cell))
		}
	}
	var b strings.Builder
	for _, row := range rows {
		fmt.Fprintf(&b, "%-*s", widths[0], row[0])
		for i, cell := range row[1:] {
			fmt.Fprintf(&b, "  %*s", widths[i+1], cell)
		}
		b.WriteByte('\n')
	}
	return b.String()
}

func linksOf(phases []Phase) []trace.Link {
	used := map[trace.Link]Count{}
	for _, p := range phases {
		maps.Copy(used, p.Interfaces)
	}
	place := func(l trace.Link) uint { return uint(slices.Index(linkOrder, l)) } // -1 becomes the last
	return slices.SortedFunc(maps.Keys(used), func(a, b trace.Link) int { return cmp.Or(cmp.Compare(place(a), place(b)), cmp.Compare(a, b)) })
}

func thousands[T int | int64](n T) string {
	s := strconv.FormatInt(int64(n), 10)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}
