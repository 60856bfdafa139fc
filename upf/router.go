package upf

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

	linkLocal Address = 0xfe80 << 48
)

// AssumeAdvertised is for a session from before a restart, whose device has had an
// advertisement at an unknown time. The owner calls it before AddSession.
func (s *Session) AssumeAdvertised() { s.advertised = 1 }

// renewAdvertisement is called when a device sends, so that none is woken for it.
func (u *Plane) renewAdvertisement(s *Session) {
	if s.advertised != 0 && uint32(time.Now().Unix())-s.advertised >= advertisementInterval {
		u.advertiseRouter(s, netip.Addr{})
	}
}

// advertiseRouter sends to the address that solicited it, if that is link-local, and otherwise to all nodes.
func (u *Plane) advertiseRouter(s *Session, to netip.Addr) {
	if !to.IsLinkLocalUnicast() {
		to = netip.IPv6LinkLocalAllNodes()
	}
	s.advertised = uint32(time.Now().Unix())
	u.deliver(s.defaultBearer(), ip.AppendICMP(nil, linkLocal.withID(V6, gatewayID), to, routerAdvertisement, u.advertisement(s)))
}

// advertisement returns the body of one (RFC 4861 4.2, RFC 8106 5.1).
func (u *Plane) advertisement(s *Session) []byte {
	const hopLimit, optionPrefix, optionMTU, optionDNS, autonomous, forever = 64, 3, 5, 25, 0x40, math.MaxUint32
	b := be.AppendUint64(be.AppendUint16([]byte{hopLimit, 0}, routerLifetime), 0)
	b = be.AppendUint32(be.AppendUint32(append(b, optionPrefix, 4, 64, autonomous), forever), forever)
	b = append(be.AppendUint32(b, 0), s.Addresses[V6].withID(V6, 0).AsSlice()...)
	b = be.AppendUint32(append(b, optionMTU, 1, 0, 0), uint32(u.cfg.MTU))
	for _, server := range s.Network.DNS {
		if server.Is6() {
			b = append(be.AppendUint32(append(b, optionDNS, 3, 0, 0), forever), server.AsSlice()...)
		}
	}
	return b
}
