package upf

import (
	"net/netip"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/ip"
)

// Network is a data network: where its devices' addresses are from, and what they may reach.
type Network struct {
	Name eps.APN
	// Pools has a prefix for each Family that is served. Its first address is the gateway's.
	Pools [2]netip.Prefix
	DNS   []netip.Addr
	// NonIPServer is the application server of Non-IP sessions, over UDP.
	NonIPServer netip.AddrPort

	// A device reaches the outside, the gateway's address in its pool, DNS and
	// NonIPServer, and what these add.
	Servers      []Destination
	ReachHost    bool
	ReachDevices []eps.APN
}

// Destination is a network or an address, or one port of an address.
type Destination struct {
	Network netip.Prefix
	Port    uint16 // of TCP and UDP; zero means every port
}

// Valid reports whether a device's packets can be routed to d.
func (d Destination) Valid() bool {
	return d.Network.IsValid() && (d.Port == 0 || d.Network.IsSingleIP()) && routable(d.Network.Addr())
}

// routable reports whether an address is that of one host, beyond the sender's own.
func routable(a netip.Addr) bool {
	thisNetwork := a.Is4() && a.As4()[0] == 0
	return !thisNetwork && !a.Is4In6() && (a.IsGlobalUnicast() || a.IsLinkLocalUnicast())
}

// hasServer reports whether a socket is one of the network's Servers, DNS or NonIPServer.
func (n *Network) hasServer(to socket) bool {
	const dns, dnsOverTLS = 53, 853
	isAt := func(a netip.Addr) bool { return a.WithZone("") == to.addr }
	hasPort := func(port uint16) bool { return port == to.port || to.protocol == ip.ICMP }
	listed := func(d Destination) bool { return d.Network.Contains(to.addr) && (d.Port == 0 || hasPort(d.Port)) }
	return slices.ContainsFunc(n.Servers, listed) ||
		(hasPort(dns) || hasPort(dnsOverTLS)) && slices.ContainsFunc(n.DNS, isAt) ||
		hasPort(n.NonIPServer.Port()) && isAt(n.NonIPServer.Addr())
}

func (n *Network) isGateway(addr netip.Addr) bool { return gatewayOf(n.Pools[FamilyOf(addr)]) == addr }

// A pool is a prefix that is routed to the TUN device, and our own address in it.
type pool struct {
	prefix  netip.Prefix
	gateway netip.Addr
}

func gatewayOf(pool netip.Prefix) netip.Addr { return pool.Addr().Next() }
