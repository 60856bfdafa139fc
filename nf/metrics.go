package nf

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/covey-epc/covey/internal/health"
)

// gauges asks the functions for their metrics at each scrape.
type gauges struct{ node *Node }

// Describe names nothing, since the metrics depend on the functions that run.
func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	var process health.Report
	process.AddBy("build_info", "Always 1.", "version", map[string]float64{Version(): 1})
	process.Add("log_lines_dropped_total", "Lines that were dropped while the log could not be written.", float64(g.node.logQueue.Dropped()))
	for _, m := range process.Metrics {
		emit(out, m, "")
	}
	for _, r := range g.node.survey().reports {
		for _, m := range r.Metrics {
			emit(out, m, r.function)
		}
		emit(out, countPeers(r.Peers), r.function)
	}
}

func countPeers(peers []health.Peer) health.Metric {
	states := map[string]float64{"up": 0, "down": 0}
	for _, p := range peers {
		states[map[bool]string{true: "up", false: "down"}[p.Up]]++
	}
	return health.Metric{Name: "peers", Help: "Diameter and GTP peers.", Label: "state", Values: states}
}

// emit sends the samples of a function's metric, or with no function of the process's.
func emit(out chan<- prometheus.Metric, m health.Metric, function string) {
	kind := prometheus.GaugeValue
	if strings.HasSuffix(m.Name, "_total") {
		kind = prometheus.CounterValue
	}
	for value, n := range m.Values {
		labels := prometheus.Labels{}
		if function != "" && !m.OfProcess {
			labels["function"] = function
		}
		if m.Label != "" {
			labels[m.Label] = value
		}
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("covey_"+m.Name, m.Help, nil, labels), kind, n)
	}
}
