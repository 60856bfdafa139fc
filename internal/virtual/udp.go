package virtual

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"github.com/covey-epc/covey/internal/host"
)

type datagram struct {
	from netip.AddrPort
	data []byte
}

// socket is a host.UDPConn.
type socket struct {
	*Network
	inbox[datagram]
	local, remote netip.AddrPort
	deadline      *time.Timer
	late          error
}

// ListenUDP binds a socket.
func (n *Network) ListenUDP(addr netip.AddrPort) (host.UDPConn, error) {
	return n.open(addr, netip.AddrPort{})
}

// DialUDP returns a socket that is connected to remote.
func (n *Network) DialUDP(remote netip.AddrPort) (host.UDPConn, error) {
	return n.open(netip.AddrPort{}, remote)
}

func (n *Network) open(local, remote netip.AddrPort) (host.UDPConn, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &socket{Network: n, inbox: newInbox[datagram](), local: n.bind(local), remote: remote}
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
	if s.dead[s.local.Addr()] {
		return len(b), nil
	}
	if s.Tap != nil {
		s.Tap(s.local, to, b)
	}
	data := bytes.Clone(b)
	for _, delay := range s.links.Datagram(s.local, to, len(b)) {
		s.Deliver(s.local, to, data, delay)
	}
	return len(b), nil
}

// Deliver has a datagram arrive after a delay, if a living machine then listens. It keeps data.
func (n *Network) Deliver(from, to netip.AddrPort, data []byte, delay time.Duration) {
	n.After(delay, func() {
		if receiver := n.sockets[to]; receiver != nil && !n.dead[to.Addr()] {
			receiver.put(datagram{from, data})
		}
	})
}

func (s *socket) Read(b []byte) (int, error) {
	size, _, err := s.ReadFromUDPAddrPort(b)
	return size, err
}

func (s *socket) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	var d [1]datagram
	_, err := s.take(s.Network, d[:], &s.late)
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
		s.deadline = s.After(time.Until(t), func() {
			s.late = os.ErrDeadlineExceeded
			signal(s.ready)
		})
	}
	return s.err
}

func (s *socket) Close() error {
	s.Locked(func() {
		s.queue = nil
		if s.err == nil {
			delete(s.sockets, s.local)
			s.end(net.ErrClosed)
		}
	})
	return nil
}
