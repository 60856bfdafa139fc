package sctp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
)

// socketBuffer is asked for on every socket: with the usual 200 KB, a burst
// from a few associations overflows it.
const socketBuffer = 4 << 20

// path is the way to one peer.
type path struct {
	sock   *socket
	local  netip.Addr
	remote netip.AddrPort // with the UDP port, if there is one
}

// peer returns the SCTP address of the sender of p.
func (via path) peer(p packet) netip.AddrPort {
	return netip.AddrPortFrom(via.remote.Addr(), p.srcPort())
}

func (via path) send(p packet) error {
	return via.sock.wire.write(p.seal(), via.local, via.remote)
}

// mtu is the size of packets to send. The path is not probed, so off this host
// it is what fits IPv6's smallest link.
func (via path) mtu() int {
	if via.remote.Addr().IsLoopback() {
		return 8 << 10 // macOS sends at most 9 KB in a datagram
	}
	return 1280 - 40 - 8
}

// socketKey names a UDP or raw IP socket.
type socketKey struct {
	local netip.AddrPort
	raw   bool
}

func rawKey(addr netip.Addr) socketKey { return socketKey{netip.AddrPortFrom(addr, 0), true} }

// socket hands the packets from a wire to the endpoints of their SCTP ports.
type socket struct {
	socketKey
	wire wire

	mu    sync.RWMutex
	ports map[uint16]*endpoint
}

// shared holds the sockets that several endpoints of this process may use.
var shared = struct {
	sync.Mutex
	sockets map[socketKey]*socket
}{sockets: map[socketKey]*socket{}}

// serve starts a socket whose first endpoint is e.
func (e *endpoint) serve(key socketKey, w wire) *socket {
	s := &socket{socketKey: key, wire: w, ports: map[uint16]*endpoint{e.port: e}}
	go s.readLoop()
	return s
}

// bindUDP gives e a UDP socket of its own, connected if remote is valid, and
// the SCTP port with the same number.
func (e *endpoint) bindUDP(local, remote netip.AddrPort) (*socket, error) {
	conn, bound, err := openUDP(local, remote)
	if err != nil {
		return nil, err
	}
	e.port = bound.Port()
	e.hold(func() { _ = conn.Close() })
	return e.serve(socketKey{local: bound}, newUDPWire(conn, bound.Addr())), nil
}

// reserve gives e an SCTP port on raw IP. The kernel keeps no list of those, so
// the UDP port with the same number stands for it.
func (e *endpoint) reserve(local, remote netip.AddrPort) (netip.AddrPort, error) {
	conn, bound, err := openUDP(local, remote)
	if err == nil {
		e.port = bound.Port()
		e.hold(func() { _ = conn.Close() })
	}
	return bound, err
}

// share adds e to a shared socket, which it opens if need be.
func (e *endpoint) share(key socketKey) (*socket, error) {
	s, err := e.join(key)
	if err == nil {
		e.hold(func() { s.leave(e) })
	}
	return s, err
}

func (e *endpoint) join(key socketKey) (*socket, error) {
	shared.Lock()
	defer shared.Unlock()
	s := shared.sockets[key]
	if s == nil {
		w, err := openWire(key)
		if err != nil {
			return nil, err
		}
		shared.sockets[key] = e.serve(key, w)
		return shared.sockets[key], nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ports[e.port] != nil {
		return nil, fmt.Errorf("SCTP port %d: %w", e.port, syscall.EADDRINUSE)
	}
	s.ports[e.port] = e
	return s, nil
}

func (s *socket) leave(e *endpoint) {
	shared.Lock()
	defer shared.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.ports, e.port)
	if len(s.ports) == 0 {
		delete(shared.sockets, s.socketKey)
		_ = s.wire.Close()
	}
}

func (s *socket) endpoint(port uint16) *endpoint {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.ports[port]
}

func (s *socket) readLoop() {
	buf := make([]byte, 1<<16)
	for {
		p, local, remote, err := s.wire.read(buf)
		switch {
		case err == nil:
			s.dispatch(path{s, local, remote}, p)
		case errors.Is(err, net.ErrClosed):
			return
		case errors.Is(err, syscall.ECONNREFUSED):
			if e := s.endpoint(s.local.Port()); e != nil {
				e.refused()
			}
		}
	}
}

func (s *socket) dispatch(from path, p packet) {
	if !p.valid() {
		return
	}
	if e := s.endpoint(p.dstPort()); e != nil {
		e.receive(from, p)
	} else if !s.raw { // on raw IP, the port may be another process's
		answerStray(from, p)
	}
}
