package gateway

import (
	"net/netip"
	"slices"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/session"
	"github.com/covey-epc/covey/upf"
)

// This file gives packages session and upf their parts of a valid Config.

func (c Config) sessionAPNs() (all []session.APN) {
	for _, a := range c.APNs {
		all = append(all, c.inherit(a).session())
	}
	if c.AnyAPN {
		all = append(all, c.inherit(APN{}).session())
	}
	return all
}

func (a APN) session() session.APN {
	out := session.APN{Network: &upf.Network{
		Name: a.Name, Pools: [...]netip.Prefix{upf.V4: a.IPv4Pool, upf.V6: a.IPv6Pool}, DNS: a.DNS,
		NonIPServer: a.NonIPServer, ReachHost: a.ReachHost, ReachDevices: a.ReachDevices,
	}}
	for _, server := range a.Servers {
		out.Servers = append(out.Servers, upf.Destination(server))
	}
	for _, r := range a.Bearers {
		out.Rules = append(out.Rules, session.Rule{QoS: r.qos(), Filters: r.filters(), OnRequest: r.OnRequest})
	}
	return out
}

func (c Config) sessionTable(apns []session.APN) session.Config {
	return session.Config{
		APNs: apns, MaxSessions: c.MaxSessions, StateFile: c.StateFile, Control: c.S11, Peers: c.MMEs, Machine: c.Machine,
		FreshCounter: func() session.RestartCounter { return session.RestartCounter(gtp.FreshRestartCounter()) },
	}
}

func (c Config) userPlane(apns []session.APN) upf.Config {
	out := upf.Config{
		Listen: c.GTPU, Advertise: c.userAddr(), PeerPort: c.PeerGTPUPort, TUN: c.TUN, MTU: c.MTU, Buffer: upf.BufferLimits(c.Buffer),
		Protected: append(slices.Clone(c.Protected), c.S11), Core: c.MMEs, Outside: c.Outside, Machine: c.Machine,
	}
	for _, n := range c.ENBNAT {
		out.NAT = append(out.NAT, upf.NAT{Inner: n.Inner, Outer: upf.Destination(n.Outer)})
	}
	for _, a := range apns {
		out.Networks = append(out.Networks, a.Network)
	}
	return out
}
