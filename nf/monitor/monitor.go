// Package monitor turns what functions report into metrics, log lines, and the
// recent history of each device. Its hooks run on hot paths, so they never
// wait, and all that it keeps is bounded.
package monitor

import (
	"cmp"
	"context"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/covey-epc/covey/nf/admin"
	"github.com/covey-epc/covey/trace"
)

const (
	// maxSeries bounds the kinds of outcome. Further ones count as "other".
	maxSeries = 1024
	maxDetail = 240
)

// Monitor watches the functions of one process.
type Monitor struct {
	log    *slog.Logger
	hasMME bool

	outcomes  *prometheus.CounterVec
	durations *prometheus.HistogramVec
	messages  *prometheus.CounterVec
	bytes     *prometheus.CounterVec
	series    table[seriesKey, *series]
	flows     table[flowKey, *flow]

	steps  history[step]
	events history[event]

	lines     chan line
	lineCount atomic.Int64 // in this second

	mu      sync.Mutex
	samples []admin.Sample

	quit    chan struct{}
	running sync.WaitGroup
}

// Start registers a monitor's metrics and begins to sample them. With an MME
// the history and the charts are its view; without, they are the HSS's.
func Start(log *slog.Logger, registry prometheus.Registerer, hasMME bool) *Monitor {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	m := &Monitor{
		log: log, hasMME: hasMME, lines: make(chan line, maxLines), quit: make(chan struct{}),
		outcomes: counter("covey_requests_total", "Procedures that have ended.", "function", "interface", "procedure", "result"),
		messages: counter("covey_messages_total", "Messages at the sockets.", "function", "interface", "direction"),
		bytes:    counter("covey_message_bytes_total", "Bytes of those messages.", "function", "interface", "direction"),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "covey_request_duration_seconds", Help: "Time that procedures took.",
			Buckets: []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 30},
		}, []string{"function", "interface", "procedure"}),
	}
	m.steps.perShard, m.events.perShard = maxSteps/shards, maxEvents/shards
	registry.MustRegister(m.outcomes, m.messages, m.bytes, m.durations)
	if hasMME {
		m.seriesOf(seriesKey{"mme", trace.S1, "attach", trace.Success}) // so that a rate can start from zero
	}
	m.running.Go(m.writeLines)
	m.running.Go(m.keepTime)
	return m
}

// Close writes the lines that wait. Close the functions first.
func (m *Monitor) Close() {
	close(m.quit)
	m.running.Wait()
}

// Hooks returns the hooks of one function.
func (m *Monitor) Hooks(function string) trace.Hooks {
	return trace.Hooks{
		Log:       m.log.With("function", function),
		OnPacket:  func(p trace.Packet) { m.packet(function, p) },
		OnOutcome: func(o trace.Outcome) { m.outcome(function, o) },
		OnStep:    m.step,
	}
}

type flowKey struct {
	function string
	link     trace.Link
	sent     bool
}

type flow struct{ messages, bytes prometheus.Counter }

func (m *Monitor) packet(function string, p trace.Packet) {
	key := flowKey{function, p.Link, p.Sent}
	f, ok := m.flows.all()[key]
	if !ok {
		labels := []string{function, string(p.Link), "received"}
		if p.Sent {
			labels[2] = "sent"
		}
		f = m.flows.add(key, &flow{m.messages.WithLabelValues(labels...), m.bytes.WithLabelValues(labels...)})
	}
	f.messages.Inc()
	f.bytes.Add(float64(len(p.Data)))
}

type seriesKey struct {
	function  string
	link      trace.Link
	procedure string
	result    trace.Result
}

// series is one kind of outcome.
type series struct {
	seriesKey
	counter  prometheus.Counter
	duration func() prometheus.Observer // made on first use, as not all are timed
	count    atomic.Uint64
	sampled  uint64 // count at the last sample
	// Of this second: the log lines that were asked for, and those that were dropped.
	lineCount, suppressed atomic.Int64
}

func (m *Monitor) seriesOf(key seriesKey) *series {
	all := m.series.all()
	s := all[key]
	if s == nil && len(all) >= maxSeries {
		key.procedure = "other"
		if key.result != trace.Success {
			key.result = "other"
		}
		s = all[key]
	}
	if s != nil {
		return s
	}
	function, link, procedure := key.function, string(key.link), label(key.procedure)
	return m.series.add(key, &series{
		seriesKey: key,
		counter:   m.outcomes.WithLabelValues(function, link, procedure, label(string(key.result))),
		duration:  sync.OnceValue(func() prometheus.Observer { return m.durations.WithLabelValues(function, link, procedure) }),
	})
}

var notInLabel = regexp.MustCompile(`[^a-z0-9]+`)

func label(words string) string {
	return strings.Trim(notInLabel.ReplaceAllString(strings.ToLower(words), "_"), "_")
}

func (m *Monitor) outcome(function string, o trace.Outcome) {
	s := m.seriesOf(seriesKey{function, o.Link, o.Procedure, o.Result})
	s.count.Add(1)
	s.counter.Inc()
	if o.Took > 0 {
		s.duration().Observe(o.Took.Seconds())
	}
	if len(o.Detail) > maxDetail {
		o.Detail = strings.ToValidUTF8(o.Detail[:maxDetail], "") + "…"
	}
	failed := o.Result != trace.Success
	// The steps of a procedure that went well would only crowd out its end.
	if o.IMSI != 0 && (failed || o.Link == trace.S1 || !m.hasMME) {
		m.events.add(o.IMSI, event{s, o.Detail})
	}
	if failed || m.log.Enabled(context.Background(), slog.LevelDebug) {
		m.offerLine(line{s, o})
	}
}

// Failures counts the procedures that failed, the most frequent first.
func (m *Monitor) Failures() []admin.Failure {
	failures := []admin.Failure{}
	for _, s := range m.series.all() {
		if s.result != trace.Success {
			failures = append(failures, admin.Failure{Function: s.function, Procedure: s.procedure, Result: s.result, Count: s.count.Load()})
		}
	}
	slices.SortFunc(failures, func(a, b admin.Failure) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Function, b.Function), cmp.Compare(a.Procedure, b.Procedure), cmp.Compare(a.Result, b.Result))
	})
	return failures
}

func (m *Monitor) keepTime() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case now := <-ticker.C:
			m.sample(now)
		case <-m.quit:
			return
		}
	}
}
