package sim

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/covey-epc/covey/internal/host"
)

// inMemory is the address of a capillary link that the kernel does not see.
var inMemory = netip.MustParseAddr("127.0.0.99")

// memoryLink is the real machine, but for its UDP sockets at inMemory. Like the
// radio of a stock device, that link then costs the core's processors next to nothing.
type memoryLink struct {
	host.Machine

	mu       sync.RWMutex
	sockets  map[uint16]*memorySocket
	lastPort uint16
}

func newMemoryLink() host.Machine {
	return host.Machine{Simulation: &memoryLink{sockets: map[uint16]*memorySocket{}}}
}

func (*memoryLink) OpenFile(string) (host.File, int64) {
	panic("sim: MTC gateways and members have no state files")
}

func (l *memoryLink) ListenUDP(addr netip.AddrPort) (host.UDPConn, error) {
	const backlog = 1024 // datagrams
	if addr.Addr() != inMemory {
		return l.Machine.ListenUDP(addr)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	port := addr.Port()
	if l.sockets[port] != nil || len(l.sockets) == 1<<16-1 {
		return nil, &net.OpError{Err: syscall.EADDRINUSE}
	}
	for port == 0 || l.sockets[port] != nil {
		l.lastPort++
		port = l.lastPort
	}
	s := &memorySocket{link: l, addr: netip.AddrPortFrom(inMemory, port), queue: make(chan memoryDatagram, backlog), closed: make(chan struct{})}
	l.sockets[port] = s
	return s, nil
}

// memorySocket has as much of host.UDPConn as MTC gateways and a mesh use.
type memorySocket struct {
	link   *memoryLink
	addr   netip.AddrPort
	queue  chan memoryDatagram
	closed chan struct{}
}

type memoryDatagram struct {
	from uint16
	data []byte
}

func (s *memorySocket) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	select {
	case d := <-s.queue:
		return copy(b, d.data), netip.AddrPortFrom(inMemory, d.from), nil
	case <-s.closed:
		return 0, netip.AddrPort{}, net.ErrClosed
	}
}

// WriteToUDPAddrPort loses a datagram that nobody has room for, as the kernel does.
func (s *memorySocket) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	s.link.mu.RLock()
	defer s.link.mu.RUnlock()
	if receiver := s.link.sockets[to.Port()]; receiver != nil {
		select {
		case receiver.queue <- memoryDatagram{s.addr.Port(), bytes.Clone(b)}:
		default:
		}
	}
	return len(b), nil
}

func (s *memorySocket) Close() error {
	s.link.mu.Lock()
	defer s.link.mu.Unlock()
	if s.link.sockets[s.addr.Port()] != s {
		return net.ErrClosed
	}
	delete(s.link.sockets, s.addr.Port())
	close(s.closed)
	return nil
}

func (s *memorySocket) LocalAddr() net.Addr           { return net.UDPAddrFromAddrPort(s.addr) }
func (*memorySocket) Read([]byte) (int, error)        { return 0, errors.ErrUnsupported }
func (*memorySocket) Write([]byte) (int, error)       { return 0, errors.ErrUnsupported }
func (*memorySocket) SetReadDeadline(time.Time) error { return errors.ErrUnsupported }
