// Package trace is how a network function tells the world what it does: the
// messages that cross its sockets, and how its procedures end. Captures,
// metrics, the status page and the simulator's reports are all built on it.
package trace

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/eps"
)

// Link names an interface as reports and metrics do.
type Link string

// The interfaces of a core.
const (
	S1        Link = "s1"
	S6a       Link = "s6a"
	S11       Link = "s11"
	S10       Link = "s10"
	X2        Link = "x2"
	SWx       Link = "swx"
	RADIUS    Link = "radius"
	Capillary Link = "capillary"
	Backhaul  Link = "backhaul" // sealed UDP, from an MTC gateway to its S1 gateway
	Nausf     Link = "nausf"
)

// Packet is one protocol message that crossed a socket.
type Packet struct {
	Link          Link
	Sent          bool // false if it was received
	Local, Remote netip.AddrPort
	Stream        uint16 // on SCTP
	Data          []byte // valid only during the call
}

// Result is how a procedure ended: Success, or the name of a cause. It becomes
// a metric's label, so it comes from a fixed set and never from a peer's text.
type Result string

// Success is the Result of a procedure that did what was asked.
const Success Result = "success"

// Outcome is the end of a procedure.
type Outcome struct {
	Link      Link
	Procedure string // from a fixed set, such as "attach"
	Result    Result
	IMSI      eps.IMSI      // zero if unknown
	Detail    string        // why it failed, in words for an operator
	Took      time.Duration // zero if not measured
}

// Step is one message in the ladder of a device.
type Step struct {
	IMSI    eps.IMSI
	Link    Link
	Sent    bool
	Message string // the standard's name for it
}

// Hooks receives what a function reports. Any field may be nil. The functions
// are called from several goroutines and on hot paths: they must not block.
type Hooks struct {
	Log       *slog.Logger
	OnPacket  func(Packet)
	OnOutcome func(Outcome)
	OnStep    func(Step)
}

var discard = slog.New(slog.DiscardHandler)

// Logger returns Log, or a logger that discards.
func (h Hooks) Logger() *slog.Logger {
	if h.Log == nil {
		return discard
	}
	return h.Log
}

// Packet calls OnPacket, if there is one.
func (h Hooks) Packet(p Packet) {
	if h.OnPacket != nil {
		h.OnPacket(p)
	}
}

// Outcome calls OnOutcome, if there is one.
func (h Hooks) Outcome(o Outcome) {
	if h.OnOutcome != nil {
		h.OnOutcome(o)
	}
}

// Step calls OnStep, if there is one.
func (h Hooks) Step(s Step) {
	if h.OnStep != nil {
		h.OnStep(s)
	}
}
