package gateway

import (
	"math"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/internal/ip"
)

const (
	routerSolicitation  = 133
	routerAdvertisement = 134
	// In seconds (TS 29.061 11.2.1.3.4).
	advertisementInterval = 21600
	routerLifetime        = 3 * advertisementInterval

	linkLocal address = 0xfe80 << 48
)

// advertiseRouter answers a Router Solicitation, and reports whether p was one.
// It renews the advertisement when a device sends, so that none is woken for it.
func (g *Server) advertiseRouter(s *session, p *ip.Packet) (solicited bool) {
	solicited = p.Protocol == ip.ICMPv6 && len(p.Payload) >= 8 && p.Payload[0] == routerSolicitation
	now, to := uint32(time.Now().Unix()), netip.IPv6LinkLocalAllNodes()
	if !solicited && (s.advertised == 0 || now-s.advertised < advertisementInterval) {
		return false
	}
	if solicited && p.Src.IsLinkLocalUnicast() {
		to = p.Src
	}
	s.advertised = now
	g.deliver(&s.main, ip.AppendICMP(nil, linkLocal.addr(v6, gatewayID), to, routerAdvertisement, g.advertisement(s)))
	return solicited
}

// advertisement returns the body of one (RFC 4861 4.2, RFC 8106 5.1).
func (g *Server) advertisement(s *session) []byte {
	const hopLimit, optionPrefix, optionMTU, optionDNS, autonomous, forever = 64, 3, 5, 25, 0x40, math.MaxUint32
	b := be.AppendUint64(be.AppendUint16([]byte{hopLimit, 0}, routerLifetime), 0)
	b = be.AppendUint32(be.AppendUint32(append(b, optionPrefix, 4, 64, autonomous), forever), forever)
	b = append(be.AppendUint32(b, 0), s.addresses[v6].addr(v6, 0).AsSlice()...)
	b = be.AppendUint32(append(b, optionMTU, 1, 0, 0), uint32(g.cfg.MTU))
	for _, server := range s.network.DNS {
		if server.Is6() {
			b = append(be.AppendUint32(append(b, optionDNS, 3, 0, 0), forever), server.AsSlice()...)
		}
	}
	return b
}
