package gateway

import (
	"errors"
	"net"
	"net/netip"

	"github.com/covey-epc/covey/internal/ip"
)

const (
	maxRelays = 4096
	maxNonIP  = 2048 // octets in a message
)

// uplinkNonIP wraps a message in UDP, from the address that stands for the
// device (TS 23.401 4.3.17.8.3.3.2), and returns it for the TUN.
func (g *Server) uplinkNonIP(s *session, data []byte) []byte {
	server := s.network.NonIPServer
	switch f := familyOf(server.Addr()); {
	case len(data) > maxNonIP || g.closedServer(s.network):
	case g.tun != nil && !server.Addr().IsLoopback():
		g.counts.Uplink++
		return ip.AppendUDP(nil, netip.AddrPortFrom(s.addresses[f].addr(f, deviceID), server.Port()), server, data)
	case g.openRelay(s):
		if _, err := s.relay.Write(data); err == nil {
			g.counts.Uplink++
			return nil
		}
	}
	g.counts.Dropped++
	return nil
}

func (g *Server) downlinkNonIP(s *session, p *ip.Packet) {
	if data, ok := p.Datagram(); ok && p.Src == s.network.NonIPServer.Addr() && len(data) <= maxNonIP {
		g.deliver(&s.main, data)
	} else {
		g.counts.Dropped++
	}
}

// openRelay gives the session a socket to its server, where no TUN leads there.
// The server then tells devices apart by their ports.
func (g *Server) openRelay(s *session) bool {
	if s.relay != nil || g.relays >= maxRelays || g.closing {
		return s.relay != nil
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(s.network.NonIPServer))
	if err != nil {
		return false
	}
	s.relay = conn
	g.relays++
	g.loops.Go(func() {
		buf := make([]byte, maxNonIP+1)
		for {
			n, err := conn.Read(buf)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			g.mu.Lock()
			if err == nil && n <= maxNonIP && s.relay == conn {
				g.deliver(&s.main, buf[:n])
			}
			g.mu.Unlock()
		}
	})
	return true
}

func (g *Server) closeRelay(s *session) {
	if s.relay != nil {
		_ = s.relay.Close() // nothing is buffered
		s.relay = nil
		g.relays--
	}
}
