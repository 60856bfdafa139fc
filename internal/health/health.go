// Package health is what a function says of itself, for /readyz, the status and the metrics.
package health

import "net/netip"

// Source is a running function.
type Source interface {
	// Problems says why nobody can be served, and Notes what else an operator should
	// know. Neither blocks, so they can tell why Report is stuck.
	Problems() []string
	Notes() []string
	// Report adds the function's peers and metrics to r.
	Report(r *Report)
}

// Quiet is embedded by a Source that has nothing to say in Problems, Notes or both.
type Quiet struct{}

// Problems returns none.
func (Quiet) Problems() []string { return nil }

// Notes returns none.
func (Quiet) Notes() []string { return nil }

// Report is a snapshot of a function.
type Report struct {
	// Missing has a sentence for each kind of peer that is needed and is not there.
	Missing []string
	Peers   []Peer
	Metrics []Metric
}

// Peer is a node that a function talks to.
type Peer struct {
	Protocol, Name string
	Address        netip.AddrPort
	Up             bool
}

// Metric is a gauge, or a counter if its name ends in _total. The name lacks the prefix covey_.
type Metric struct {
	Name, Help string
	// Values has a sample for each value of Label, or with no Label one under "".
	Label  string
	Values map[string]float64
	// OfProcess leaves out the label that names the function.
	OfProcess bool
}

// Require notes that a peer is missing, unless it is there.
func (r *Report) Require(there bool, otherwise string) {
	if !there {
		r.Missing = append(r.Missing, otherwise)
	}
}

// Add adds a metric with one sample.
func (r *Report) Add(name, help string, value float64) {
	r.AddBy(name, help, "", map[string]float64{"": value})
}

// AddBy adds a metric with a sample for each value of a label.
func (r *Report) AddBy(name, help, label string, values map[string]float64) {
	r.Metrics = append(r.Metrics, Metric{Name: name, Help: help, Label: label, Values: values})
}

// AddSessions adds a metric that the MME and the gateway share.
func (r *Report) AddSessions(n int) { r.Add("sessions", "PDN connections.", float64(n)) }

// AddGrants adds a metric that the MME and the AAA server share.
func (r *Report) AddGrants(n int) {
	r.Add("cached_grants", "Grants with which members are authenticated without the HSS.", float64(n))
}
