package sim

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/internal/virtual"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/sim/lab"
)

// Bottleneck is the function that sets a core's capacity in a storm. It works on
// one message at a time, in the order of arrival, and each that it takes or sends costs the same.
type Bottleneck string

// The bottlenecks. At the MME, even a device that is only turned away costs something.
const (
	AtMME     Bottleneck = "mme"
	AtHSS     Bottleneck = "hss"
	AtGateway Bottleneck = "gateway"
)

// The time that a device takes to answer the MME, over the radio and back, and that any other message takes.
const (
	lteRoundTrip   = 80 * time.Millisecond
	nbIoTRoundTrip = 1500 * time.Millisecond
	hop            = 100 * time.Microsecond
)

// world is the machine of a storm: a network that loses nothing, with one bottleneck.
// The network's mutex guards it.
type world struct {
	*virtual.Network
	random *rand.Rand
	cells  int // their eNB ids count from 1
	// isCell has each end of an association that has spoken, and whether it is one of those.
	isCell map[netip.AddrPort]bool

	// These are zero outside the measured phase.
	at               Bottleneck
	s1, hss, gateway netip.AddrPort
	radio            time.Duration
	cost             time.Duration // of a message
	messages         int           // that have passed the bottleneck
	free             time.Time     // when it will have done all that it has been given
}

func newWorld(o AttachOptions) *world {
	w := &world{random: rand.New(o.random(jitterStream)), cells: o.ENBs, isCell: map[netip.AddrPort]bool{}}
	w.Network = virtual.NewNetwork(w)
	return w
}

// narrow puts the bottleneck and the radio in place.
func (w *world) narrow(core *lab.Core, o StormOptions, cost time.Duration) {
	w.Locked(func() {
		w.s1, w.hss, w.gateway = core.MME.S1Addr(), core.HSS.Addrs()[0], core.Gateway.S11Addr()
		w.at, w.cost, w.radio = o.Bottleneck, cost, lteRoundTrip
		if o.NBIoT {
			w.radio = nbIoTRoundTrip
		}
	})
}

// work is what a bottleneck did in a storm.
type work struct {
	messages int
	done     time.Time // with the last of them
}

// widen takes them away.
func (w *world) widen() (did work) {
	w.Locked(func() { did, w.at, w.radio = work{w.messages, w.free}, "", 0 })
	return did
}

// role says whether the bottleneck takes a message, or sends it. The MME is at the far end of all three links.
func (w *world) role(from, to netip.AddrPort) (takes, sends bool) {
	switch w.at {
	case AtMME:
		return to == w.s1 || from == w.hss || from == w.gateway, from == w.s1 || to == w.hss || to == w.gateway
	case AtHSS:
		return to == w.hss, from == w.hss
	case AtGateway:
		return to == w.gateway, from == w.gateway
	}
	return false, false
}

// delay charges the bottleneck for a message. One that it takes arrives when its turn is over.
func (w *world) delay(from, to netip.AddrPort) time.Duration {
	takes, sends := w.role(from, to)
	if takes || sends {
		w.messages++
		w.free = time.Now().Add(max(time.Until(w.free), 0) + w.cost)
	}
	switch {
	case takes:
		return hop + time.Until(w.free)
	case from == w.s1 && w.isCell[to]:
		return hop + w.radio
	case from == w.s1: // a gateway, and its members behind it
		return hop + min(w.radio, lteRoundTrip)
	}
	return hop
}

func (*world) Handshake(_, _ netip.Addr) time.Duration { return hop }
func (*world) Connects(_, _ netip.Addr) bool           { return true }

func (w *world) Datagram(from, to netip.AddrPort, _ int) []time.Duration {
	return []time.Duration{w.delay(from, to)}
}

func (w *world) Carry(c *virtual.Association, m sctp.Message) {
	if _, known := w.isCell[c.LocalAddr()]; !known {
		first, _ := s1ap.Decode(m.Data)
		setup, ok := first.(*s1ap.S1SetupRequest)
		w.isCell[c.LocalAddr()] = ok && int(setup.ENB.ID) <= w.cells
	}
	c.Deliver(m, w.delay(c.LocalAddr(), c.RemoteAddr()))
}

func (w *world) Jitter(n time.Duration) (d time.Duration) {
	w.Locked(func() { d = time.Duration(w.random.Int64N(int64(n))) })
	return d
}

func (*world) OpenFile(string) (host.File, int64) {
	panic("sim: a core in virtual time has no state files")
}
