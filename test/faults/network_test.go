package faults

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/sctp"
)

// slowestHop is the longest that a message takes if it is not held back.
const slowestHop = 5 * time.Millisecond

// weather is how bad the links are. The zero value is a sound network.
type weather struct {
	// The shares of datagrams, and of NAS messages on the radio, that are lost,
	// that come twice, and that are held back. Associations are only held back.
	lose, repeat, hold float64
	longest            time.Duration // of the holds
}

// network is a host.Network. Datagrams may meet any fate. An association keeps
// the order of each stream, and loses only what is on its way when it ends.
// Diameter runs on one stream of one, which is what TCP gives it too.
type network struct {
	seed uint64
	// sent sees each message of an association. For one that also crosses the radio
	// it returns what is left on S1 if its NAS does not get across just then.
	sent func(c *association, m sctp.Message) (withoutNAS func() []byte)

	mu           sync.Mutex
	weather      weather
	machines     map[netip.Addr]*machine
	dice         map[[2]netip.Addr]*rand.Rand
	sockets      map[netip.AddrPort]*socket
	listeners    map[netip.AddrPort]*listener
	associations []*association
	lastPort     uint16
	messages     int
	digest       uint64 // of the time, the ends and the size of every message
}

// machine is what the network knows of an address.
type machine struct {
	dead   bool
	cutOff time.Time     // until when nothing reaches or leaves it
	busy   chan struct{} // told of each message that it sends or is sent
}

func newNetwork(seed uint64) *network {
	return &network{
		seed: seed, machines: map[netip.Addr]*machine{}, dice: map[[2]netip.Addr]*rand.Rand{},
		sockets: map[netip.AddrPort]*socket{}, listeners: map[netip.AddrPort]*listener{}, lastPort: 40000,
	}
}

func (n *network) locked(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

func (n *network) machine(addr netip.Addr) *machine {
	if n.machines[addr] == nil {
		n.machines[addr] = &machine{busy: make(chan struct{})}
	}
	return n.machines[addr]
}

// die returns a link's own source of chance, so that no link's traffic changes the fate of another's.
func (n *network) die(from, to netip.Addr) *rand.Rand {
	link := [2]netip.Addr{from, to}
	if n.dice[link] == nil {
		n.dice[link] = rand.New(rand.NewPCG(n.seed, 1<<32|uint64(from.As4()[3])<<8|uint64(to.As4()[3])))
	}
	return n.dice[link]
}

// Jitter depends on the instant alone, and so not on who has asked before.
func (n *network) Jitter(below time.Duration) time.Duration {
	return between(rand.New(rand.NewPCG(n.seed, uint64(time.Now().UnixNano()))), 0, below-1)
}

// fates returns the delay of each copy of a message that arrives.
func (n *network) fates(from, to netip.Addr, reliable bool) (delays []time.Duration) {
	r, copies := n.die(from, to), 1
	switch x := r.Float64(); {
	case reliable:
	case x < n.weather.lose:
		copies = 0
	case x < n.weather.lose+n.weather.repeat:
		copies = 2
	}
	for range copies {
		delay := between(r, time.Millisecond, slowestHop)
		if r.Float64() < n.weather.hold {
			delay += between(r, 0, n.weather.longest>>r.IntN(8))
		}
		delays = append(delays, delay)
	}
	return delays
}

// count notes a message, and returns how long its link is still cut.
func (n *network) count(from, to netip.Addr, size int) (cut time.Duration) {
	now := time.Now()
	n.messages++
	n.digest = n.digest*0x100000001b3 ^ uint64(now.UnixNano()) ^ uint64(size)<<48 ^ uint64(from.As4()[3])<<40 ^ uint64(to.As4()[3])<<32
	for _, addr := range [...]netip.Addr{from, to} {
		m := n.machine(addr)
		signal(m.busy)
		cut = max(cut, m.cutOff.Sub(now))
	}
	return cut
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (n *network) bind(addr netip.AddrPort) netip.AddrPort {
	if addr.Port() != 0 {
		return addr
	}
	n.lastPort++
	return netip.AddrPortFrom(addr.Addr(), n.lastPort)
}

// kill silences a machine until revive. Its peers notice after a while.
func (n *network) kill(addr netip.Addr, notice time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.machine(addr).dead = true
	for _, c := range n.associations {
		if c.local.Addr() == addr {
			c.sever(0, notice)
		}
	}
}

func (n *network) revive(addr netip.Addr) { n.locked(func() { n.machine(addr).dead = false }) }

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
func (b *inbox[T]) take(n *network, into []T, interrupt *error) (got int, err error) {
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

type datagram struct {
	from netip.AddrPort
	data []byte
}

// socket is a host.UDPConn.
type socket struct {
	*network
	inbox[datagram]
	local, remote netip.AddrPort
	deadline      *time.Timer
	late          error
}

func (n *network) ListenUDP(addr netip.AddrPort) (host.UDPConn, error) {
	return n.open(addr, netip.AddrPort{})
}

func (n *network) DialUDP(remote netip.AddrPort) (host.UDPConn, error) {
	return n.open(netip.AddrPortFrom(at(anyone), 0), remote)
}

func (n *network) open(local, remote netip.AddrPort) (host.UDPConn, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &socket{network: n, inbox: newInbox[datagram](), local: n.bind(local), remote: remote}
	if n.sockets[s.local] != nil {
		return nil, &net.OpError{Err: syscall.EADDRINUSE}
	}
	n.sockets[s.local] = s
	return s, nil
}

func (s *socket) LocalAddr() net.Addr         { return net.UDPAddrFromAddrPort(s.local) }
func (s *socket) Write(b []byte) (int, error) { return s.WriteToUDPAddrPort(b, s.remote) }

func (s *socket) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return 0, s.err
	}
	if s.machine(s.local.Addr()).dead || s.count(s.local.Addr(), to.Addr(), len(b)) > 0 {
		return len(b), nil
	}
	d := datagram{s.local, bytes.Clone(b)}
	for _, delay := range s.fates(s.local.Addr(), to.Addr(), false) {
		s.after(delay, func() {
			if receiver := s.sockets[to]; receiver != nil && !s.machine(to.Addr()).dead {
				receiver.put(d)
			}
		})
	}
	return len(b), nil
}

func (n *network) after(d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() { n.locked(f) })
}

func (s *socket) Read(b []byte) (int, error) {
	size, _, err := s.ReadFromUDPAddrPort(b)
	return size, err
}

func (s *socket) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	var d [1]datagram
	_, err := s.take(s.network, d[:], &s.late)
	return copy(b, d[0].data), d[0].from, err
}

func (s *socket) SetReadDeadline(t time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.late = nil
	if s.deadline != nil {
		s.deadline.Stop()
	}
	if !t.IsZero() {
		s.deadline = s.after(time.Until(t), func() {
			s.late = os.ErrDeadlineExceeded
			signal(s.ready)
		})
	}
	return s.err
}

func (s *socket) Close() error {
	s.locked(func() {
		s.queue = nil
		if s.err == nil {
			delete(s.sockets, s.local)
			s.end(net.ErrClosed)
		}
	})
	return nil
}

// listener is an sctp.Listener.
type listener struct {
	*network
	inbox[*association]
	addr netip.AddrPort
}

func (n *network) ListenSCTP(addr netip.AddrPort, _ sctp.Config) (sctp.Listener, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	l := &listener{n, newInbox[*association](), n.bind(addr)}
	if n.listeners[l.addr] != nil {
		return nil, syscall.EADDRINUSE
	}
	n.listeners[l.addr] = l
	return l, nil
}

func (l *listener) Addr() netip.AddrPort { return l.addr }

func (l *listener) Accept() (sctp.Conn, error) {
	var c [1]*association
	if _, err := l.take(l.network, c[:], nil); err != nil {
		return nil, err
	}
	return c[0], nil
}

func (l *listener) Close() error {
	l.locked(func() {
		for _, c := range l.queue {
			c.sever(0, time.Millisecond)
		}
		l.queue = nil
		if l.err == nil {
			delete(l.listeners, l.addr)
			l.end(net.ErrClosed)
		}
	})
	return nil
}

const streams = 4

// association is one end of one, and an sctp.Conn.
type association struct {
	*network
	inbox[sctp.Message]
	local, remote netip.AddrPort
	peer          *association
	due           [streams]time.Time // of the last message sent on each
	severed       bool               // nothing more arrives at the peer
}

func (n *network) DialSCTP(ctx context.Context, remote netip.AddrPort, cfg sctp.Config) (sctp.Conn, error) {
	var handshake time.Duration
	from := cfg.Local.Addr()
	n.locked(func() { handshake = between(n.die(from, remote.Addr()), 4*time.Millisecond, 20*time.Millisecond) })
	if !sleep(ctx, handshake) {
		return nil, ctx.Err()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.listeners[remote]
	if l == nil || n.machine(from).dead || n.machine(remote.Addr()).dead || n.count(from, remote.Addr(), 0) > 0 {
		return nil, sctp.ErrRefused
	}
	c := &association{network: n, inbox: newInbox[sctp.Message](), local: n.bind(cfg.Local), remote: remote}
	c.peer = &association{network: n, inbox: newInbox[sctp.Message](), local: remote, remote: c.local, peer: c}
	n.associations = append(slices.DeleteFunc(n.associations, func(c *association) bool { return c.severed }), c, c.peer)
	l.put(c.peer)
	return c, nil
}

func (c *association) Streams() (in, out uint16)  { return streams, streams }
func (c *association) LocalAddr() netip.AddrPort  { return c.local }
func (c *association) RemoteAddr() netip.AddrPort { return c.remote }

func (c *association) Read(into []sctp.Message) (int, error) { return c.take(c.network, into, nil) }

func (c *association) Write(messages ...sctp.Message) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return c.err
	}
	for _, m := range messages {
		if m.Stream >= streams || len(m.Data) == 0 {
			return sctp.ErrMessage
		}
		m.Data = bytes.Clone(m.Data)
		if withoutNAS := c.sent(c, m); withoutNAS != nil {
			c.radio(m, withoutNAS)
		} else {
			c.carry(m)
		}
	}
	return nil
}

// radio gives a NAS message the fate of a datagram.
func (c *association) radio(m sctp.Message, withoutNAS func() []byte) {
	prompt := false
	for _, delay := range c.fates(c.local.Addr(), c.remote.Addr(), false) {
		if delay > slowestHop {
			c.after(delay, func() { c.carry(m) })
		} else {
			prompt = true
			c.carry(m)
		}
	}
	if !prompt {
		if rest := withoutNAS(); rest != nil {
			c.carry(sctp.Message{Stream: m.Stream, PPID: m.PPID, Data: rest})
		}
	}
}

// carry delivers a message after all earlier ones of its stream.
func (c *association) carry(m sctp.Message) {
	from, to := c.local.Addr(), c.remote.Addr()
	delay := c.count(from, to, len(m.Data)) + c.fates(from, to, true)[0]
	delay = max(delay, time.Until(c.due[m.Stream])+1)
	c.due[m.Stream] = time.Now().Add(delay)
	c.after(delay, func() {
		m.Data = bytes.Clone(m.Data)
		if !c.severed {
			c.peer.put(m)
		}
	})
}

// sever loses what is on its way. Each end notices in its own time.
func (c *association) sever(here, there time.Duration) {
	c.severed, c.peer.severed = true, true
	c.after(there, func() { c.peer.end(sctp.ErrAborted) })
	if here == 0 {
		c.queue = nil
		c.end(net.ErrClosed)
	} else {
		c.after(here, func() { c.end(sctp.ErrUnreachable) })
	}
}

func (c *association) Abort() { c.locked(func() { c.sever(0, time.Millisecond) }) }

func (c *association) Close() error {
	c.locked(func() {
		c.queue = nil
		if !errors.Is(c.err, net.ErrClosed) {
			c.end(net.ErrClosed)
			last := slices.MaxFunc(c.due[:], time.Time.Compare)
			c.after(max(time.Until(last), 0)+time.Millisecond, func() {
				c.severed = true
				c.peer.end(io.EOF)
			})
		}
	})
	return nil
}
