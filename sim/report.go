package sim

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

// Report is the result of a scenario. Its JSON form is the output of --json.
type Report struct {
	Scheme  string `json:"scheme"`
	Path    Path   `json:"path,omitempty"` // of a handover
	Devices int    `json:"devices"`
	Groups  int    `json:"groups"`
	Faulty  int    `json:"faulty"`
	Absent  int    `json:"absent"`
	Seed    uint64 `json:"seed"`
	Warm    bool   `json:"warm,omitempty"`
	Relayed bool   `json:"relayed,omitempty"`

	// Each device that is not absent has Succeeded, been Refused for good, or Failed to get either answer.
	Succeeded int `json:"succeeded"`
	Refused   int `json:"refused"`
	Failed    int `json:"failed"`
	// FaultyAdmitted are among Succeeded, and HonestRefused among Refused.
	FaultyAdmitted int `json:"faulty_admitted"`
	HonestRefused  int `json:"honest_refused"`
	// Methods says how those that succeeded came by their keys.
	Methods map[ran.Method]int `json:"methods,omitempty"`
	// Ciphering says which algorithm the MME chose for those that attached.
	Ciphering map[nas.EEA]int `json:"ciphering,omitempty"`
	// SharedAddresses counts those that got an IPv4 address that another has in that APN.
	SharedAddresses int `json:"shared_addresses,omitempty"`
	// Rounds is nil unless the devices went through MTC gateways.
	Rounds *Rounds `json:"rounds,omitempty"`
	// Pinged is how many of them had a ping answered, if they were asked to ping.
	Pinged *int `json:"pinged,omitempty"`
	// Delivered is how many of their Readings each, if they sent any, arrived beyond the SGW/PGW.
	Readings  int  `json:"readings,omitempty"`
	Delivered *int `json:"delivered,omitempty"`
	// DeliveredTwice counts the further copies that arrived.
	DeliveredTwice int `json:"delivered_twice,omitempty"`

	// Retries counts the attempts that were repeated, after a pause that was BackoffScale times too short.
	Retries      int `json:"retries"`
	BackoffScale int `json:"backoff_scale"`
	// Problems counts what went wrong, the refusal of faulty devices aside.
	Problems map[string]int `json:"problems,omitempty"`

	// Phase is the measured one. It lasts until the last device has its answer.
	Phase
	// Latency is that of the devices that succeeded, from their arrival.
	Latency Latency `json:"latency_ms"`
	// Setup is what happens once, before it, and After what follows it.
	Setup Phase  `json:"setup"`
	After *Phase `json:"after,omitempty"`
}

// Phase is what one part of a run cost.
type Phase struct {
	Seconds    float64              `json:"seconds"`
	Interfaces map[trace.Link]Count `json:"interfaces"`
}

func (p *Phase) add(other Phase) {
	p.Seconds += other.Seconds
	for link, c := range other.Interfaces {
		p.Interfaces[link] = Count{p.Interfaces[link].Messages + c.Messages, p.Interfaces[link].Bytes + c.Bytes}
	}
}

// Count is the traffic of an interface in both directions. Bytes leave out the transport's headers.
type Count struct {
	Messages int64 `json:"messages"`
	Bytes    int64 `json:"bytes"`
}

// Latency has percentiles in milliseconds.
type Latency struct {
	P50 float64 `json:"p50"`
	P90 float64 `json:"p90"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

func (l Latency) String() string {
	return fmt.Sprintf("p50 %.1f ms, p90 %.1f ms, p99 %.1f ms, max %.1f ms", l.P50, l.P90, l.P99, l.Max)
}

func seconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }

func newReport(scheme string, o Options, fleet []*member) Report {
	return Report{Scheme: scheme, Devices: len(fleet), Groups: countGroups(fleet), Faulty: o.Faulty, Absent: o.Absent, Seed: o.Seed, BackoffScale: cmp.Or(o.BackoffScale, defaultBackoffScale)}
}

// Met reports whether an error is among the Problems.
func (r Report) Met(err error) bool {
	for problem := range r.Problems {
		if strings.Contains(problem, problemText(err)) {
			return true
		}
	}
	return false
}

// problemText leaves out the package that an error names.
func problemText(err error) string {
	return strings.TrimPrefix(strings.TrimPrefix(err.Error(), "ran: "), "device: ")
}

// Err returns nil if every honest device succeeded, every faulty one was refused, and all their data arrived once.
func (r Report) Err() error {
	var faults []string
	add := func(n int, what string) {
		if n > 0 {
			faults = append(faults, fmt.Sprintf("%s: %d", what, n))
		}
	}
	add(r.FaultyAdmitted, "faulty devices let in")
	add(r.HonestRefused, "honest devices refused")
	add(r.Failed, "devices neither let in nor refused")
	add(r.SharedAddresses, "devices given another's address")
	if r.Pinged != nil {
		add(r.Succeeded-*r.Pinged, "pings unanswered")
	}
	if r.Delivered != nil {
		add(r.Succeeded*r.Readings-*r.Delivered, "readings lost")
		add(r.DeliveredTwice, "readings delivered twice")
	}
	if faults == nil {
		return nil
	}
	return errors.New(strings.Join(faults, "; "))
}
