package nf

import (
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/covey-epc/covey/hss"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/nf/admin"
	"github.com/covey-epc/covey/nf/gateway"
	"github.com/covey-epc/covey/nf/mtcgw"
	"github.com/covey-epc/covey/nf/s1gw"
)

// gauges reads the functions' Stats at each scrape.
type gauges struct{ node *Node }

var droppedLines = prometheus.NewDesc("covey_log_lines_dropped_total", "Lines that were dropped while the log could not be written.", nil, nil)

// Describe names nothing, since the metrics depend on the functions that run.
func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	emit(scrape{out, "version", Version()}, "build_info", "Always 1.", 1)
	out <- prometheus.MustNewConstMetric(droppedLines, prometheus.CounterValue, float64(g.node.logQueue.Dropped()))
	peers := map[string][]admin.Peer{}
	g.node.survey(func(function string, stats any) {
		peers[function] = append(peers[function], peersOf(function, stats)...)
		scrape{out, "function", function}.collect(stats)
	})
	for function, all := range peers {
		s, total := scrape{out, "function", function}, len(all)
		down := len(slices.DeleteFunc(all, func(p admin.Peer) bool { return p.Up }))
		emit(s, "peers", "Diameter and GTP peers.", total-down, "state", "up")
		emit(s, "peers", "Diameter and GTP peers.", down, "state", "down")
	}
}

// scrape is where metrics go, and a label that they all have.
type scrape struct {
	out          chan<- prometheus.Metric
	label, value string
}

// emit sends one sample. A name that ends in _total is that of a counter.
func emit[N int | uint64](s scrape, name, help string, n N, pairs ...string) {
	labels, kind := prometheus.Labels{s.label: s.value}, prometheus.GaugeValue
	for pair := range slices.Chunk(pairs, 2) {
		labels[pair[0]] = pair[1]
	}
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("covey_"+name, help, nil, labels), kind, float64(n))
}

// split sends a metric that has one sample for each value of a label.
func split[N int | uint64](s scrape, name, help, label string, values map[string]N) {
	for value, n := range values {
		emit(s, name, help, n, label, value)
	}
}

func (s scrape) collect(stats any) {
	const sessions, grants = "PDN connections.", "Grants with which members are authenticated without the HSS."
	switch v := stats.(type) {
	case mme.Stats:
		split(s, "devices", "Devices that the MME knows.", "state", map[string]int{"attaching": v.Attaching, "registered": v.Registered, "detached": v.Detached})
		emit(s, "connected_devices", "Devices that have an S1 connection.", v.Connected)
		emit(s, "sessions", sessions, v.Sessions)
		emit(s, "enbs", "eNBs that are set up.", len(v.ENBs))
		emit(s, "admitted_procedures", "Procedures that count against overload.max_attaches.", v.Admitted)
		emit(s, "overloaded", "1 while the MME sheds load.", map[bool]int{true: 1}[v.Overloaded])
		emit(s, "cached_grants", grants, v.Groups.Grants)
	case gateway.Stats:
		emit(s, "sessions", sessions, v.Sessions)
		emit(s, "bearers", "Default and dedicated bearers.", v.Bearers)
		split(s, "addresses", "IPv4 addresses and IPv6 prefixes in use.", "family", map[string]int{"ipv4": v.IPv4Addresses, "ipv6": v.IPv6Prefixes})
		emit(s, "buffered_bytes", "Downlink data that is held for idle devices.", v.BufferedBytes)
		split(s, "user_packets_total", "Packets of the user plane.", "fate", map[string]uint64{"uplink": v.Uplink, "downlink": v.Downlink, "dropped": v.Dropped})
	case hss.Stats:
		emit(s, "queued_requests", "Requests that wait in the HSS.", v.Queued)
		emit(s, "pending_notices", "Requests of the HSS that are yet to be answered.", v.Notices)
		split(s, "hss_events_total", "What the HSS has done.", "event", map[string]uint64{
			"vector": v.Vectors, "prefetched_vector": v.Prefetched, "resynchronisation": v.Resyncs, "grant": v.Grants,
			"enrolment": v.Enrolments, "rekey": v.Rekeys, "shed": v.Shed, "store_fault": v.StoreFaults,
		})
	case aaa.Stats:
		emit(s, "open_logins", "Wi-Fi log-ins that are half finished.", v.Logins)
		emit(s, "reauthentication_contexts", "Subscribers that can log in again without the HSS.", v.Contexts)
		emit(s, "cached_grants", grants, v.Grants)
		emit(s, "radius_retransmissions_total", "RADIUS requests that were seen before.", v.Retransmissions)
	case mtcgw.Stats:
		emit(s, "group_epoch", "The epoch of the latest filter key.", int(v.Epoch))
		emit(s, "group_members", "Admitted members that an MTC gateway remembers.", v.Members)
		split(s, "mtcgw_events_total", "What an MTC gateway has done.", "event", map[string]uint64{"admitted": v.Admitted, "split": v.Splits, "dropped": v.Dropped})
	case s1gw.Stats:
		emit(s, "open_routes", "Rounds and requests whose answers an S1 gateway can deliver.", v.Routes)
		split(s, "s1gw_events_total", "What an S1 gateway has done.", "event", map[string]uint64{"block": v.Blocks, "message": v.Messages, "dropped": v.Dropped})
	case hssclient.Stats:
		emit(s, "cached_vectors", "Prefetched vectors that are held.", v.Cached)
		emit(s, "cache_hits_total", "Vectors that came from the cache.", v.Hits)
		emit(s, "cache_misses_total", "Vectors that the cache lacked.", v.Misses)
	}
}
