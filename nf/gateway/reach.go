package gateway

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/fifo"
	"github.com/covey-epc/covey/internal/ip"
)

const (
	// callTime outlasts TCP's keep-alive of two hours.
	callTime   = 3 * time.Hour
	maxCallers = 1 << 18

	// opaque stands for each protocol whose ports cannot be read, as a tunnel's.
	opaque = 255
)

// A firewall is the state by which the gateway decides what a device may reach.
type firewall struct {
	host hostAddresses
	// covey's sockets, by the configuration and by the host's processes.
	configured, discovered socketSet
	coreHosts              map[netip.Addr]bool
	callers                fifo.Table[caller, struct{}]
	blocked                throttle[string]
}

// A caller is a socket that has sent to a device, which could not have
// reached it unasked, and may now answer.
type caller struct {
	from   socket
	device eps.TEID
	to     address
}

// ends returns the sockets of a packet, and whether it can only begin an exchange.
// A later fragment and an ICMP error belong to another packet, and have no ports.
func ends(p *ip.Packet) (src, dst socket, opens bool) {
	src, dst = socket{addr: p.Src, protocol: ip.ICMP}, socket{addr: p.Dst, protocol: ip.ICMP}
	request, echo := p.Echo()
	if echo || p.Payload == nil || p.ReportsOwnError() {
		return src, dst, request
	}
	srcPort, dstPort, ok := p.Ports()
	protocol := p.Protocol
	if !ok {
		protocol = opaque
	}
	return socket{p.Src, srcPort, protocol}, socket{p.Dst, dstPort, protocol}, p.OpensTCP()
}

// mayPass reports whether a device's packet may go to the TUN device.
func (g *Server) mayPass(s *session, p *ip.Packet) bool {
	at := g.placeOf(p.Dst)
	if at == outside && !p.SourceRouted {
		return true
	}
	if p.SourceRouted || at == nowhere {
		return false
	}
	_, to, opens := ends(p)
	if g.reaches(s.network, to, at) || !opens && g.answers(s, to, at) {
		return true
	}
	g.logBlocked(s, to, at)
	return false
}

// reaches reports whether the devices of a network may send to a socket unasked.
func (g *Server) reaches(n *network, to socket, at place) bool {
	switch {
	case g.isClosed(to, at):
		return false
	case at == atCore || n.names(to):
		return true
	case at == onHost:
		return n.ReachHost || n.isGateway(to.addr) || to.protocol == ip.ICMP && g.owns(to.addr)
	case at == atDevice:
		other := g.holder(to.addr)
		return other != nil && slices.ContainsFunc(n.ReachDevices, func(apn eps.APN) bool {
			return apn == eps.WildcardAPN || apn.Equal(other.apn.Value())
		})
	}
	return false
}

// isClosed reports whether no key of an APN opens a socket.
func (g *Server) isClosed(to socket, at place) bool {
	return g.isCovey(to, at) || (at == onHost || at == atCore) && to.mayBeCore()
}

func (n *network) names(to socket) bool {
	return slices.ContainsFunc(n.servers, func(d Destination) bool {
		return d.Network.Contains(to.addr) && (d.Port == 0 || d.Port == to.port || to.protocol == ip.ICMP)
	})
}

func (n *network) isGateway(addr netip.Addr) bool {
	p := n.pools[familyOf(addr)]
	return p != nil && p.gateway == addr
}

func (s *session) callerAt(from socket) caller {
	return caller{from, s.device.teid, s.addresses[familyOf(from.addr)]}
}

// answers reports whether a socket has called the device, and keeps the call alive.
func (g *Server) answers(s *session, to socket, at place) bool {
	_, called := g.callers.Get(s.callerAt(to))
	if !called || to.protocol != ip.TCP && g.isCovey(to, at) { // it may have taken the port since
		return false
	}
	g.keepCall(s, to)
	return true
}

// noteCall lets a device answer a packet from the host or from another device.
func (g *Server) noteCall(s *session, p *ip.Packet) {
	at := g.placeOf(p.Src)
	if at != onHost && at != atDevice && at != atCore {
		return
	}
	switch from, _, opens := ends(p); {
	case g.reaches(s.network, from, at):
	case from.protocol == opaque && at != atDevice:
	case g.isCovey(from, at) && !opens: // a SYN is from a client that has the same number for its port
	default:
		g.keepCall(s, from)
	}
}

func (g *Server) keepCall(s *session, from socket) {
	until := time.Now().Add(callTime)
	g.callers.Put(s.callerAt(from), struct{}{}, until)
	g.callers.Put(s.callerAt(socket{addr: from.addr, protocol: ip.ICMP}), struct{}{}, until) // for fragments and errors
	g.callers.Trim(maxCallers)
}

func (g *Server) logBlocked(s *session, to socket, at place) {
	var remedy string
	switch {
	case g.isClosed(to, at):
		remedy = "none, since it could reach the core"
	case at == onHost:
		remedy = "servers or reach_host"
	case at == atDevice:
		remedy = "reach_devices"
	default:
		remedy = "servers"
	}
	if g.blocked.due(remedy) {
		g.log.Warn("dropped a packet that a device's APN does not allow", "imsi", s.device.imsi, "apn", s.apn.Value(),
			"to", netip.AddrPortFrom(to.addr, to.port), "key", remedy)
	}
}

// closedServer reports whether a network's Non-IP data would go to the core.
func (g *Server) closedServer(n *network) bool {
	to := socket{n.NonIPServer.Addr().WithZone(""), n.NonIPServer.Port(), ip.UDP}
	if to.addr.IsLoopback() {
		return g.isClosed(to, onHost)
	}
	return g.isClosed(to, g.placeOf(to.addr))
}

func (g *Server) checkServers() error {
	for _, n := range g.networks {
		if n.NonIPServer.IsValid() && g.closedServer(n) {
			return fmt.Errorf("APN %s: non_ip_server %v is a port of the core, which no device may reach", n.Name, n.NonIPServer)
		}
	}
	return nil
}
