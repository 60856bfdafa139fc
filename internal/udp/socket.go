package udp

import (
	"net"
	"net/netip"
	"sync"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/trace"
)

// Socket is a UDP socket that reports its datagrams. It is safe for concurrent use.
type Socket struct {
	conn  Conn
	addr  netip.AddrPort
	link  trace.Link
	hooks trace.Hooks

	writing sync.Mutex
	writer  *Writer
}

// Open is Listen for one link.
func Open(m host.Machine, addr netip.AddrPort, link trace.Link, hooks trace.Hooks) (*Socket, error) {
	conn, bound, err := Listen(m, addr)
	if err != nil {
		return nil, err
	}
	return &Socket{conn: conn, addr: bound, link: link, hooks: hooks, writer: NewWriter(conn)}, nil
}

// OpenTo opens a free port on the address from which peer is reached.
func OpenTo(m host.Machine, peer netip.AddrPort, link trace.Link, hooks trace.Hooks) (*Socket, error) {
	source, err := Source(m, peer)
	if err != nil {
		return nil, err
	}
	return Open(m, netip.AddrPortFrom(source, 0), link, hooks)
}

// Source returns the address from which this host reaches peer. It sends nothing.
func Source(m host.Machine, peer netip.AddrPort) (netip.Addr, error) {
	probe, err := m.DialUDP(peer)
	if err != nil {
		return netip.Addr{}, err
	}
	defer probe.Close()
	return probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
}

// Addr returns the bound address.
func (s *Socket) Addr() netip.AddrPort { return s.addr }

// Send sends a datagram. One that cannot leave is lost, as it might be further on.
func (s *Socket) Send(to netip.AddrPort, b []byte) {
	s.hooks.Packet(trace.Packet{Link: s.link, Sent: true, Local: s.addr, Remote: to, Data: b})
	if _, err := s.conn.WriteToUDPAddrPort(b, to); err != nil {
		s.lost(Datagram{to, b}, err)
	}
}

// SendAll is Send for many datagrams, in few system calls.
func (s *Socket) SendAll(datagrams []Datagram) {
	for _, d := range datagrams {
		s.hooks.Packet(trace.Packet{Link: s.link, Sent: true, Local: s.addr, Remote: d.To, Data: d.Data})
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	s.writer.Write(datagrams, s.lost)
}

func (s *Socket) lost(d Datagram, err error) {
	s.hooks.Logger().Debug("cannot send a datagram", "to", d.To, "cause", err)
}

// Serve calls handle for each datagram until Close. The bytes are valid only during the call.
func (s *Socket) Serve(handle func(from netip.AddrPort, b []byte)) {
	Serve(s.conn, func(from netip.AddrPort, b []byte) {
		s.hooks.Packet(trace.Packet{Link: s.link, Local: s.addr, Remote: from, Data: b})
		handle(from, b)
	})
}

// ServeBursts is Serve for a handler that takes many datagrams at once, each cut short at size bytes.
func (s *Socket) ServeBursts(size int, handle func([]Received)) {
	ServeBursts(s.conn, size, func(burst []Received) {
		for _, d := range burst {
			s.hooks.Packet(trace.Packet{Link: s.link, Local: s.addr, Remote: d.From, Data: d.Data})
		}
		handle(burst)
	})
}

// Close ends Serve.
func (s *Socket) Close() error { return s.conn.Close() }
