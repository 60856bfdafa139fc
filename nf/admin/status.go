package admin

import (
	"net/netip"
	"time"

	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/trace"
)

// Status is the state of one process. The counts are since its start.
type Status struct {
	Version   string    `json:"version"`
	Started   time.Time `json:"started"`
	Functions []string  `json:"functions"`
	// Problems say why it is not ready.
	Problems []string `json:"problems"`
	// Notes are worth knowing, though it serves.
	Notes    []string       `json:"notes"`
	ENBs     []mme.ENBStats `json:"enbs"`
	Peers    []Peer         `json:"peers"`
	Failures []Failure      `json:"failures"` // the most frequent first

	// Each of these needs its function, and is empty without it.
	Database    string   `json:"database,omitempty"`
	Subscribers *int     `json:"subscribers,omitempty"`
	Devices     *Devices `json:"devices,omitempty"`
	Savings     *Savings `json:"savings,omitempty"`
}

// Peer is a node that a function talks to.
type Peer struct {
	Function string         `json:"function"`
	Protocol string         `json:"protocol"`
	Name     string         `json:"name"`
	Address  netip.AddrPort `json:"address,omitzero"`
	Up       bool           `json:"up"`
}

// Failure counts the times that a procedure ended with one cause.
type Failure struct {
	Function  string       `json:"function"`
	Procedure string       `json:"procedure"`
	Result    trace.Result `json:"result"`
	Count     uint64       `json:"count"`
}

// Devices counts an MME's devices.
type Devices struct {
	Registered int `json:"registered"`
	Connected  int `json:"connected"`
	Attaching  int `json:"attaching"`
	Sessions   int `json:"sessions"`
}

// Savings compares an MME's S6a messages for authentication and Update Location.
type Savings struct {
	// Standard is two for each key and each subscription that the MME has obtained.
	Standard uint64 `json:"standard"`
	// Actual is counted at the socket, and includes enrolments and refusals.
	Actual uint64 `json:"actual"`
}

// Saved returns how many messages groups have saved.
func (s Savings) Saved() uint64 { return s.Standard - min(s.Actual, s.Standard) }

// Activity is the recent past of one procedure, oldest first.
type Activity struct {
	Procedure string   `json:"procedure"`
	Samples   []Sample `json:"samples"`
}

// Sample counts the procedures that ended in the second before Time.
type Sample struct {
	Time      time.Time               `json:"time"`
	Succeeded uint64                  `json:"succeeded"`
	Failed    map[trace.Result]uint64 `json:"failed,omitempty"`
}
