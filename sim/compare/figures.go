package compare

import (
	"fmt"
	"slices"
	"time"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

// sweep is the settings along an x axis.
type sweep struct {
	axis     string
	log      bool
	xs       []float64
	settings []setting
}

func (s *sweep) add(x float64, at setting) {
	s.xs, s.settings = append(s.xs, x), append(s.settings, at)
}

func (g grid) sizeSweep(kind scenario) sweep {
	s := sweep{axis: fmt.Sprintf("devices, in groups of %d", g.Base.GroupSize)}
	for _, f := range g.bySize() {
		s.add(float64(f.Devices), setting{fleet: f, scenario: kind})
	}
	return s
}

func (g grid) groupSweep(kind scenario) sweep {
	s := sweep{axis: fmt.Sprintf("size of a group, of %s devices", number(float64(g.Base.Devices))), log: true}
	for _, f := range g.byGroupSize() {
		s.add(float64(f.GroupSize), setting{fleet: f, scenario: kind})
	}
	return s
}

func (g grid) faultSweep() sweep {
	s := sweep{axis: "faulty members, %"}
	for _, percent := range append([]int{0}, g.Faulty...) {
		s.add(float64(percent), g.withFaults(g.Base, percent))
	}
	return s
}

func (g grid) delaySweep() sweep {
	s := sweep{axis: "round trip to the HSS, ms"}
	for _, d := range append([]time.Duration{0}, g.Delays...) {
		s.add(float64(d.Milliseconds()), setting{fleet: g.Base, scenario: attach, delay: d})
	}
	return s
}

func (g grid) convoySweep(path sim.Path) sweep {
	s := sweep{axis: "devices in the group"}
	for _, n := range g.convoys() {
		s.add(float64(n), setting{fleet: fleet{n, n}, scenario: handover, path: path})
	}
	return s
}

// metric is what a y axis shows of a run.
type metric struct {
	axis string
	log  bool
	of   func(*run) float64
}

var (
	s6aEach     = metric{"S6a messages a device", true, func(r *run) float64 { return r.Each(r.Messages(trace.S6a)) }}
	s1Each      = metric{"S1 messages a device", false, func(r *run) float64 { return r.Each(r.Messages(trace.S1)) }}
	bytesEach   = metric{"bytes a device, all links", false, func(r *run) float64 { return r.Each(r.Bytes()) }}
	accessEach  = metric{"bytes a device, S1 and capillary", false, func(r *run) float64 { return r.Each(r.Bytes(trace.S1, trace.Capillary)) }}
	median      = metric{"median attach, ms", false, func(r *run) float64 { return r.Latency.P50 }}
	duration    = metric{"seconds until all are in", false, func(r *run) float64 { return r.Seconds }}
	allMessages = metric{"messages", false, func(r *run) float64 { return r.Messages() }}
	allBits     = metric{"bits", false, func(r *run) float64 { return 8 * r.Bytes() }}

	authMessages     = metric{"messages", false, (*run).AuthMessages}
	authBits         = metric{"bits", false, (*run).AuthBits}
	authMessagesEach = metric{"messages a device", false, func(r *run) float64 { return r.Each(r.AuthMessages()) }}
	authBitsEach     = metric{"bits a device", false, func(r *run) float64 { return r.Each(r.AuthBits()) }}
)

func measuredSeries(scheme string) series {
	return series{label: looks[scheme].name + ", measured", scheme: scheme, source: fromRun}
}

// plotOf lays the runs of some schemes over a paper's formulas.
func (r *results) plotOf(id, title string, s sweep, m metric, formulas []formula, schemes ...string) figure {
	f := figure{id: id, title: title, x: s.axis, y: m.axis, logX: s.log, logY: m.log}
	for _, row := range formulas {
		f.series = append(f.series, row.along(s.xs, func(i int) load { return s.settings[i].load() }))
	}
	for _, scheme := range schemes {
		line := measuredSeries(scheme)
		for i, at := range s.settings {
			line.points = append(line.points, plotter.XY{X: s.xs[i], Y: m.of(r.find(at, scheme))})
		}
		f.series = append(f.series, line)
	}
	return f
}

func (f fleet) load() load {
	return load{n: float64(f.Devices), g: float64(f.Devices) / float64(f.GroupSize), r: 1}
}

func (f formula) along(xs []float64, at func(i int) load) series {
	s := series{label: f.name + ": " + f.text, scheme: f.scheme, source: fromFormula}
	for i, x := range xs {
		s.points = append(s.points, plotter.XY{X: x, Y: f.of(at(i))})
	}
	return s
}

// headline is the panels of the main plot.
func (r *results) headline() (panels []figure) {
	for _, panel := range []struct {
		id, title string
		metric    metric
	}{
		{"main-s6a", "Messages on S6a", s6aEach},
		{"main-s1", "Messages on S1", s1Each},
		{"main-access", "Bytes on S1 and capillary", accessEach},
		{"main-bytes", "Bytes on all links", bytesEach},
	} {
		f := figure{id: panel.id, title: panel.title, x: "devices", y: panel.metric.axis}
		for _, scheme := range attachSchemes {
			point := plotter.XY{X: float64(r.Grid.Base.Devices), Y: panel.metric.of(r.Base(scheme))}
			f.series = append(f.series, series{looks[scheme].name, scheme, fromRun, plotter.XYs{point}})
		}
		panels = append(panels, f)
	}
	return panels
}

func (r *results) figures() []figure {
	g := r.Grid
	sizes, groups, faults, delays := g.sizeSweep(attach), g.groupSweep(attach), g.faultSweep(), g.delaySweep()
	stations := g.sizeSweep(wifi)
	all := []figure{
		r.plotOf("size-s6a", "Fleet size: load on the HSS", sizes, s6aEach, nil, attachSchemes...),
		r.plotOf("size-s1", "Fleet size: load on S1", sizes, s1Each, nil, attachSchemes...),
		r.plotOf("group-s6a", "Group size: load on the HSS", groups, s6aEach, nil, attachSchemes...),
		r.plotOf("group-bytes", "Group size: bytes", groups, bytesEach, nil, attachSchemes...),
		r.plotOf("faulty-s6a", "Faulty members: load on the HSS", faults, s6aEach, nil, attachSchemes...),
		r.plotOf("faulty-bytes", "Faulty members: bytes", faults, bytesEach, nil, attachSchemes...),
		r.plotOf("delay-latency", "Roaming: latency", delays, median, nil, attachSchemes...),
		r.plotOf("delay-time", "Roaming: time", delays, duration, nil, attachSchemes...),
		r.stormLoad(), r.stormLatency(),

		r.plotOf("hgmaka-messages", "Messages (the paper's Figure 7)", groups, authMessagesEach, nil, sim.EPSAKA, hgmaka),
		r.plotOf("hgmaka-bits", "Bits (Figure 8)", groups, authBitsEach, nil, sim.EPSAKA, hgmaka),
		r.groupFailure(),
		r.plotOf("shamir-bits", "Bits (Table 8)", sizes, authBits, lopesBits, sim.EPSAKA, shamir),
		r.lopesComputation(sizes),
		r.plotOf("dgbaka-messages", "Messages, one run each (Table II)", sizes, authMessages, dgbakaMessages, sim.EPSAKA, dgbaka),
		r.dgbakaRepeats(),
		r.plotOf("egaka-messages", "Messages (Figure 6)", stations, allMessages, egakaMessages, wifiSchemes...),
		r.plotOf("egaka-bits", "Bits (Figure 7)", stations, allBits, egakaBits, wifiSchemes...),
		r.plotOf("egaka-improvement", "Improvement rate (Figure 8)", g.groupSweep(wifi), metric{axis: "% of messages saved", of: func(eg *run) float64 {
			return 100 * (1 - eg.Messages()/r.find(eg.setting, eapAKA).Messages())
		}}, []formula{egakaImprovement}, egAKA),
	}
	// The papers have no S11, and SEGHAS does not change it.
	moves := metric{axis: "messages", of: func(h *run) float64 { return h.Messages() - h.Messages(trace.S11) }}
	titles := map[sim.Path]string{sim.OverX2: "X2", sim.OverS1: "Within an MME", sim.OverS10: "Between MMEs"}
	for _, path := range paths {
		all = append(all, r.plotOf("seghas-"+string(path), titles[path]+" (Table III)", g.convoySweep(path), moves, seghasMessages[path], sim.HandoverSchemes()...))
	}
	return all
}

func (r *results) stormLoad() figure {
	f := figure{id: "storm-load", title: "Load on the HSS", x: "seconds since the first message", y: "requests a second", logY: true}
	step := r.StormStep().Seconds()
	for _, scheme := range attachSchemes {
		s := measuredSeries(scheme)
		for i, requests := range r.Storm(scheme).load {
			s.points = append(s.points, plotter.XY{X: (float64(i) + 0.5) * step, Y: float64(requests) / step})
		}
		f.series = append(f.series, s)
	}
	return f
}

func (r *results) stormLatency() figure {
	f := figure{id: "storm-latency", title: "Latency", x: "percentile", y: "ms to Attach Accept", logY: true}
	f.xTicks = plot.ConstantTicks{{Value: 50, Label: "p50"}, {Value: 90, Label: "p90"}, {Value: 99, Label: "p99"}}
	for _, scheme := range attachSchemes {
		s, l := measuredSeries(scheme), r.Storm(scheme).Latency
		s.points = plotter.XYs{{X: 50, Y: l.P50}, {X: 90, Y: l.P90}, {X: 99, Y: l.P99}}
		f.series = append(f.series, s)
	}
	return f
}

func (r *results) groupFailure() figure {
	s := r.Grid.groupSweep(attach)
	curve := series{label: "A group fails: hypergeometric", scheme: hgmaka, source: fromFormula}
	trials := series{label: "A group fails: seeded trials", scheme: hgmaka, source: fromTrials}
	lost := series{label: "Honest devices lost, measured", scheme: hgmaka, source: fromRun}
	base := slices.DeleteFunc(r.Failures(), func(row failure) bool { return row.Devices != r.Grid.Base.Devices })
	for _, row := range base {
		x := float64(row.GroupSize)
		trials.points = append(trials.points, plotter.XY{X: x, Y: row.Trials})
		lost.points = append(lost.points, plotter.XY{X: x, Y: row.Run.HonestLost()})
	}
	for size := base[0].GroupSize; size <= base[len(base)-1].GroupSize; size += 1 + size/20 {
		curve.points = append(curve.points, plotter.XY{X: float64(size), Y: groupFails(fleet{base[0].Devices, size}, base[0].Corrupt)})
	}
	return figure{id: "hgmaka-failure", title: "With 1% corrupt devices", x: s.axis, y: "probability, or share", logX: true, series: []series{curve, trials, lost}}
}

func (r *results) lopesComputation(sizes sweep) figure {
	return r.plotOf("shamir-time", "Computation (Table 6)", sizes, metric{"ms, devices and core together", true, func(made *run) float64 {
		t := r.timing(made.Scheme, made.Devices)
		return (t.Device + t.Network).Seconds() * 1000
	}}, lopesTime, sim.EPSAKA, shamir)
}

// dgbakaRepeats has measurements only at r = 1, since every run starts cold.
func (r *results) dgbakaRepeats() figure {
	s := sweep{axis: fmt.Sprintf("authentications by each of %s devices, r", number(float64(r.Grid.Base.Devices)))}
	s.add(1, setting{fleet: r.Grid.Base, scenario: attach})
	f := r.plotOf("dgbaka-repeats", "Messages, repeated runs (Table II)", s, authMessages, nil, sim.EPSAKA, dgbaka)
	repeats, l := []float64{1, 2, 3, 4, 5}, r.Grid.Base.load()
	for i, row := range dgbakaMessages {
		f.series = slices.Insert(f.series, i, row.along(repeats, func(i int) load { return load{l.n, l.g, repeats[i]} }))
	}
	return f
}
