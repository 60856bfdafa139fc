package compare

import (
	"bytes"
	_ "embed"
	"encoding/base64"
	"encoding/csv"
	"fmt"
	"html/template"
	"maps"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/covey-epc/covey/nf"
	"github.com/covey-epc/covey/trace"
)

//go:embed report.html
var reportTemplate string

type file struct {
	Name, About string
	data        []byte
}

// URL holds the file itself, so that a report that is sent on alone keeps its data.
func (f file) URL() template.URL {
	return template.URL("data:text/csv;base64," + base64.StdEncoding.EncodeToString(f.data))
}

// render returns every file of the report.
func (r *results) render() ([]file, error) {
	headline, figures := r.headline(), r.figures()
	main, err := barsSVG(headline, english.Sprintf("Measured for each device, over the whole attach of %d in groups of %d", r.Grid.Base.Devices, r.Grid.Base.GroupSize))
	if err != nil {
		return nil, err
	}
	tables := []file{
		{"runs.csv", "every run, with its counts on each link", encodeCSV(r.runRows())},
		{"figures.csv", "every point of every plot, and its source", encodeCSV(figureRows(slices.Concat(headline, figures)))},
		{"failures.csv", "the table of group failures", encodeCSV(r.failureRows())},
		{"timings.csv", "the cryptography alone", encodeCSV(r.timingRows())},
	}
	t, err := template.New("report").Funcs(template.FuncMap{
		"n": number, "int": func(n int) string { return number(float64(n)) }, "change": change, "scheme": schemeLabel,
		"main":    func() template.HTML { return template.HTML(main) },
		"figure":  func(id string) (template.HTML, error) { return inline(figures, id) },
		"percent": func(share float64) string { return number(100*share) + "%" },
		"tables":  func() []file { return tables },
		"machine": func() string {
			return fmt.Sprintf("covey %s on %s/%s with %d cores", nf.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
		},
	}).Parse(reportTemplate)
	if err != nil {
		return nil, err
	}
	var page bytes.Buffer
	if err := t.Execute(&page, r); err != nil {
		return nil, err
	}
	return append(tables, file{Name: "compare.svg", data: main}, file{Name: ReportFile, data: page.Bytes()}), nil
}

func inline(figures []figure, id string) (template.HTML, error) {
	i := slices.IndexFunc(figures, func(f figure) bool { return f.id == id })
	if i < 0 {
		return "", fmt.Errorf("there is no figure %q", id)
	}
	svg, err := figures[i].svg()
	return template.HTML(fmt.Sprintf(`<figure id="%s"><figcaption>%s</figcaption>%s</figure>`, id, template.HTMLEscapeString(figures[i].title), svg)), err
}

func schemeLabel(scheme string) template.HTML {
	l := looks[scheme]
	return template.HTML(fmt.Sprintf(`<span class="scheme" style="--c:#%02x%02x%02x">%s</span>`, l.colour.R, l.colour.G, l.colour.B, l.name))
}

var english = message.NewPrinter(language.English)

// number keeps three significant digits, and all those before the point.
func number(v float64) string {
	if v == 0 || math.Abs(v) >= 99.95 {
		return english.Sprintf("%d", int64(math.Round(v)))
	}
	decimals := 2 - int(math.Floor(math.Log10(math.Abs(v))))
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(v, 'f', decimals, 64), "0"), ".")
}

// change says how a value stands to a baseline, as in "−25%".
func change(value, baseline float64) string {
	percent := 100 * (value/baseline - 1)
	switch {
	case math.Abs(percent) < 0.5:
		return "±0%"
	case percent > 0:
		return fmt.Sprintf("+%.0f%%", percent)
	case percent < -99:
		return fmt.Sprintf("−%.1f%%", -percent)
	}
	return fmt.Sprintf("−%.0f%%", -percent)
}

func encodeCSV(rows [][]string) []byte {
	var b bytes.Buffer
	_ = csv.NewWriter(&b).WriteAll(rows) // a buffer does not fail
	return b.Bytes()
}

func cells[T int | int64 | float64](values ...T) (row []string) {
	for _, v := range values {
		row = append(row, strconv.FormatFloat(math.Round(float64(v)*1e6)/1e6, 'f', -1, 64))
	}
	return row
}

func (r *results) runRows() [][]string {
	used := map[trace.Link]bool{}
	for _, made := range r.runs {
		for link := range made.Interfaces {
			used[link] = true
		}
	}
	links := slices.Sorted(maps.Keys(used))
	rows := [][]string{strings.Fields(`scenario scheme path devices group_size faulty home_delay_ms succeeded refused failed retries
		seconds p50_ms p90_ms p99_ms max_ms attach_auth_messages attach_auth_bytes`)}
	for _, link := range links {
		rows[0] = append(rows[0], string(link)+"_messages", string(link)+"_bytes")
	}
	rows[0] = append(rows[0], "device_kind")
	for _, made := range r.runs {
		s, l := made.setting, made.Latency
		row := slices.Concat([]string{string(s.scenario), s.scheme, string(s.path)},
			cells(s.Devices, s.GroupSize, s.faulty, int(s.delay.Milliseconds()), made.Succeeded, made.Refused, made.Failed, made.Retries),
			cells(made.Seconds, l.P50, l.P90, l.P99, l.Max), cells(made.Auth.Messages, made.Auth.Bytes))
		if s.scenario != attach {
			clear(row[len(row)-2:])
		}
		if s.scenario == enrolment { // it has no outcomes and no latencies of its own
			clear(row[7:11])
			clear(row[12:16])
		}
		for _, link := range links {
			row = append(row, cells(made.Interfaces[link].Messages, made.Interfaces[link].Bytes)...)
		}
		rows = append(rows, append(row, string(s.kind)))
	}
	return rows
}

func figureRows(figures []figure) [][]string {
	rows := [][]string{{"figure", "series", "source", "x_axis", "y_axis", "x", "y"}}
	for _, f := range figures {
		for _, s := range f.series {
			for _, p := range s.points {
				rows = append(rows, append([]string{f.id, s.label, string(s.source), f.x, f.y}, cells(p.X, p.Y)...))
			}
		}
	}
	return rows
}

func (r *results) failureRows() [][]string {
	rows := [][]string{{"devices", "group_size", "corrupt", "fails_by_formula", "fails_in_trials", "splits_measured", "honest_lost_measured"}}
	for _, f := range r.Failures() {
		measured := []string{"", ""}
		if f.Run != nil {
			measured = cells(float64(f.Run.Rounds.Splits), f.Run.HonestLost())
		}
		rows = append(rows, slices.Concat(cells(f.Devices, f.GroupSize, f.Corrupt), cells(f.Formula, f.Trials), measured))
	}
	return rows
}

func (r *results) timingRows() [][]string {
	rows := [][]string{{"scheme", "devices", "device_seconds", "network_seconds"}}
	for _, t := range r.Timings {
		rows = append(rows, append([]string{t.Scheme}, cells(float64(t.Devices), t.Device.Seconds(), t.Network.Seconds())...))
	}
	return rows
}
