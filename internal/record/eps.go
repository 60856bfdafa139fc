package record

import (
	"net/netip"

	"github.com/covey-epc/covey/eps"
)

// AddrPort describes an address and a port.
func AddrPort(c *Coder, v *netip.AddrPort) {
	addr, port := v.Addr(), v.Port()
	Addr(c, 1, &addr)
	Number(c, 2, &port)
	if c.reading {
		*v = netip.AddrPortFrom(addr, port)
	}
}

// Tunnel describes one end of a GTP tunnel.
func Tunnel(c *Coder, v *eps.Tunnel) {
	Addr(c, 1, &v.Addr)
	Number(c, 2, &v.TEID)
}

// BitRates describes a pair of rates.
func BitRates(c *Coder, v *eps.BitRates) {
	Number(c, 1, &v.Uplink)
	Number(c, 2, &v.Downlink)
}

// ARP describes an allocation and retention priority.
func ARP(c *Coder, v *eps.ARP) {
	Number(c, 1, &v.Priority)
	Bool(c, 2, &v.MayPreempt)
	Bool(c, 3, &v.Preemptable)
}

// QoS describes that of a bearer.
func QoS(c *Coder, v *eps.QoS) {
	Number(c, 1, &v.QCI)
	Struct(c, 2, &v.ARP, ARP)
	Struct(c, 3, &v.MBR, BitRates)
	Struct(c, 4, &v.GBR, BitRates)
}

// Subscription describes what a subscriber may use.
func Subscription(c *Coder, v *eps.Subscription) {
	Text(c, 1, &v.MSISDN)
	Bool(c, 2, &v.Barred)
	Number(c, 3, &v.Restriction)
	Number(c, 4, &v.PeriodicTAU)
	Struct(c, 5, &v.AMBR, BitRates)
	List(c, 6, &v.APNs, apnConfig)
}

func apnConfig(c *Coder, v *eps.APNConfig) {
	Number(c, 1, &v.ContextID)
	Text(c, 2, &v.Name)
	Number(c, 3, &v.Type)
	Number(c, 4, &v.QCI)
	Struct(c, 5, &v.ARP, ARP)
	Struct(c, 6, &v.AMBR, BitRates)
	Addr(c, 7, &v.IPv4)
	Addr(c, 8, &v.IPv6)
	Addr(c, 9, &v.PGW)
}
