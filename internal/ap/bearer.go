package ap

import (
	"errors"
	"net/netip"

	"github.com/covey-epc/covey/eps"
)

// Closed describes the extension bit of a constraint beyond whose root no
// release has gone.
func (c *Codec) Closed() {
	if c.Bool(false) {
		c.NotUnderstood()
	}
}

// ERABID describes an E-RAB ID.
func ERABID(c *Codec, v *eps.EBI) {
	c.Closed()
	Int(c, v, 0, 15)
}

// Address describes a Transport Layer Address. Of one with 160 bits, which has
// both families (TS 36.414 5.3), it keeps the IPv4 address.
func Address(c *Codec, v *netip.Addr) {
	if !c.Decoding() && !v.IsValid() {
		c.Fail(errors.New("no transport layer address"))
		return
	}
	c.Closed()
	full := v.As16()
	size := c.Count(v.Unmap().BitLen(), 1, 160)
	if !c.Decoding() {
		c.Fixed(full[16-size/8:])
		return
	}
	switch b := c.Octets(nil, size/8); {
	case c.Err() != nil:
	case size == 32 || size == 160:
		*v = netip.AddrFrom4([4]byte(b))
	case size == 128:
		*v = netip.AddrFrom16([16]byte(b)).Unmap()
	default:
		c.NotUnderstood()
	}
}

// Tunnel describes a Transport Layer Address followed by a GTP-TEID.
func Tunnel(c *Codec, v *eps.Tunnel) {
	Address(c, &v.Addr)
	Bits(c, &v.TEID, 32)
}

// MaxBitRate is the most that a Bit Rate holds. A higher rate is sent as this.
const MaxBitRate = 10_000_000_000

func bitRates(c *Codec, v *eps.BitRates) {
	for _, r := range [...]*eps.BitRate{&v.Downlink, &v.Uplink} {
		Set(c, r, eps.BitRate(c.Int(uint64(min(*r, MaxBitRate)), 0, MaxBitRate)))
	}
}

// AMBR describes a UE Aggregate Maximum Bit Rate.
func AMBR(c *Codec, v *eps.BitRates) {
	s := c.Begin()
	bitRates(c, v)
	c.End(s)
}

// QoS describes E-RAB Level QoS Parameters.
func QoS(c *Codec, v *eps.QoS) {
	s := c.Begin(v.MBR != eps.BitRates{} || v.GBR != eps.BitRates{})
	Int(c, &v.QCI, 0, 255)
	arp := c.Begin()
	Int(c, &v.ARP.Priority, 0, 15)
	Bool(c, &v.ARP.MayPreempt)
	Bool(c, &v.ARP.Preemptable)
	c.End(arp)
	if s.Has(0) {
		gbr := c.Begin()
		bitRates(c, &v.MBR)
		bitRates(c, &v.GBR)
		c.End(gbr)
	}
	c.End(s)
}

// Count is a PDCP COUNT with a 12-bit sequence number (TS 36.413 9.2.1.32).
type Count struct {
	SN  uint16
	HFN uint32
}

// BearerStatus is where PDCP stands on a bearer that is being handed over.
type BearerStatus struct {
	ID               eps.EBI
	Uplink, Downlink Count
}

// ReceiveStatusOctets is the size of the bitmap of received PDCP SDUs.
const ReceiveStatusOctets = 4096 / 8

// Counts describes the uplink and the downlink COUNT Value.
func Counts(c *Codec, v *BearerStatus) {
	for _, n := range [...]*Count{&v.Uplink, &v.Downlink} {
		s := c.Begin()
		Int(c, &n.SN, 0, 4095)
		Int(c, &n.HFN, 0, 1<<20-1)
		c.End(s)
	}
}

// SecurityCapabilities is the algorithms that a device has (TS 36.413
// 9.2.1.40). The top bit of each is algorithm 1: there is none for the null ones.
type SecurityCapabilities struct{ Encryption, Integrity uint16 }

// UESecurityCapabilities describes SecurityCapabilities.
func UESecurityCapabilities(c *Codec, v *SecurityCapabilities) {
	s := c.Begin()
	c.Closed()
	Bits(c, &v.Encryption, 16)
	c.Closed()
	Bits(c, &v.Integrity, 16)
	c.End(s)
}
