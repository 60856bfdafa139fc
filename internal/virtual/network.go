package virtual

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/covey-epc/covey/internal/sctp"
)

// Links decide what becomes of each message. They run under the network's mutex.
type Links interface {
	// Handshake returns how long it takes to set up an association, and Connects whether that then succeeds.
	Handshake(from, to netip.Addr) time.Duration
	Connects(from, to netip.Addr) bool
	// Datagram returns the delay of each copy that arrives.
	Datagram(from, to netip.AddrPort, size int) []time.Duration
	// Carry passes a message of an association to its Deliver, now or later, or loses it.
	Carry(c *Association, m sctp.Message)
}

// Network has the sockets of a host.Simulation. An association keeps the order
// of each stream, and loses what is on its way when it ends.
type Network struct {
	// Tap, if set before any traffic, sees each datagram that leaves a living machine. It runs under the mutex.
	Tap   func(from, to netip.AddrPort, data []byte)
	links Links

	mu           sync.Mutex
	dead         map[netip.Addr]bool
	sockets      map[netip.AddrPort]*socket
	listeners    map[netip.AddrPort]*listener
	associations []*Association
	lastPort     uint16
}

// NewNetwork returns a network with no sockets.
func NewNetwork(links Links) *Network {
	return &Network{links: links, dead: map[netip.Addr]bool{}, sockets: map[netip.AddrPort]*socket{}, listeners: map[netip.AddrPort]*listener{}}
}

// Locked runs f under the network's mutex.
func (n *Network) Locked(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

// After is Locked, later.
func (n *Network) After(d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() { n.Locked(f) })
}

// unnamed is the address of a socket that was given none.
var unnamed = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// firstFreePort is above those of the protocols.
const firstFreePort = 40000

// bind chooses what addr leaves open.
func (n *Network) bind(addr netip.AddrPort) netip.AddrPort {
	if !addr.IsValid() {
		addr = netip.AddrPortFrom(unnamed, 0)
	}
	if addr.Port() != 0 {
		return addr
	}
	for {
		n.lastPort = max(n.lastPort+1, firstFreePort+1)
		addr = netip.AddrPortFrom(addr.Addr(), n.lastPort)
		if n.sockets[addr] == nil && n.listeners[addr] == nil {
			return addr
		}
	}
}

// Kill silences a machine until Revive. Its peers notice after a while.
func (n *Network) Kill(addr netip.Addr, notice time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.dead[addr] = true
	for _, c := range n.associations {
		if c.local.Addr() == addr {
			c.Sever(0, notice)
		}
	}
}

// Revive ends Kill.
func (n *Network) Revive(addr netip.Addr) { n.Locked(func() { delete(n.dead, addr) }) }

// Associations returns both ends of each. The caller has the mutex.
func (n *Network) Associations() []*Association { return n.associations }

// Open returns how many sockets and listeners have not been closed.
func (n *Network) Open() (open int) {
	n.Locked(func() { open = len(n.sockets) + len(n.listeners) })
	return open
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// inbox is where messages wait for their reader. The network's mutex guards it.
type inbox[T any] struct {
	queue []T
	err   error // follows the queue
	ready chan struct{}
}

func newInbox[T any]() inbox[T] { return inbox[T]{ready: make(chan struct{}, 1)} }

func (b *inbox[T]) put(v T) {
	if b.err == nil {
		b.queue = append(b.queue, v)
		signal(b.ready)
	}
}

func (b *inbox[T]) end(err error) {
	if b.err == nil {
		b.err = err
		signal(b.ready)
	}
}

// take waits for what arrives, or returns an error from interrupt if that is set.
func (b *inbox[T]) take(n *Network, into []T, interrupt *error) (got int, err error) {
	for ; ; <-b.ready {
		n.mu.Lock()
		got = copy(into, b.queue)
		if got == 0 {
			err = b.err
			if err == nil && interrupt != nil {
				err = *interrupt
			}
		}
		b.queue = slices.Delete(b.queue, 0, got)
		n.mu.Unlock()
		if got > 0 || err != nil {
			return got, err
		}
	}
}
