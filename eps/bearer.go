package eps

import (
	"fmt"
	"net/netip"
	"strings"
)

// EBI identifies a bearer of one device. It is also the E-RAB ID.
type EBI uint8

// The range of bearer identities (TS 24.007 11.2.3.1.5).
const (
	MinEBI EBI = 5
	MaxEBI EBI = 15
)

// TEID identifies a GTP tunnel at its receiving end.
type TEID uint32

// Tunnel is the receiving end of a GTP tunnel.
type Tunnel struct {
	Addr netip.Addr
	TEID TEID
}

// IsValid reports whether the tunnel has an address.
func (t Tunnel) IsValid() bool { return t.Addr.IsValid() }

// QCI is a QoS class (TS 23.203 6.1.7).
type QCI uint8

// BitRate is in bits a second.
type BitRate uint64

// BitRates is a limit or a guarantee in each direction: an AMBR, an MBR or a GBR.
type BitRates struct {
	Uplink   BitRate `json:"uplink" yaml:"uplink"`
	Downlink BitRate `json:"downlink" yaml:"downlink"`
}

// ARP is an allocation and retention priority (TS 23.401 4.7.3).
type ARP struct {
	Priority    uint8 `json:"priority" yaml:"priority"` // 1 is the highest, 15 the lowest
	MayPreempt  bool  `json:"may_preempt" yaml:"may_preempt"`
	Preemptable bool  `json:"preemptable" yaml:"preemptable"`
}

// QoS is a bearer's quality of service. Only a GBR bearer has rates.
type QoS struct {
	QCI      QCI
	ARP      ARP
	MBR, GBR BitRates
}

// PDNType says what a PDN connection carries. The values are those of NAS
// (TS 24.301 9.9.4.10); GTP and S6a number them differently.
type PDNType uint8

// The PDN types. IPv4v6 is the union of the bits of IPv4 and IPv6.
const (
	IPv4   PDNType = 1
	IPv6   PDNType = 2
	IPv4v6 PDNType = 3
	NonIP  PDNType = 5
)

// HasIPv4 reports whether the type includes an IPv4 address.
func (t PDNType) HasIPv4() bool { return t == IPv4 || t == IPv4v6 }

// HasIPv6 reports whether the type includes an IPv6 prefix.
func (t PDNType) HasIPv6() bool { return t == IPv6 || t == IPv4v6 }

var pdnTypeNames = map[PDNType]string{IPv4: "ipv4", IPv6: "ipv6", IPv4v6: "ipv4v6", NonIP: "non-ip"}

func (t PDNType) String() string {
	if name, ok := pdnTypeNames[t]; ok {
		return name
	}
	return fmt.Sprintf("PDN type %d", uint8(t))
}

// MarshalText implements encoding.TextMarshaler.
func (t PDNType) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (t *PDNType) UnmarshalText(b []byte) error {
	for value, name := range pdnTypeNames {
		if strings.EqualFold(name, string(b)) {
			*t = value
			return nil
		}
	}
	return fmt.Errorf("%q is not a PDN type: write ipv4, ipv6, ipv4v6 or non-ip", b)
}

// PDNAddress is what a device was given on a PDN. The upper half of IPv6 is
// its /64 prefix, and the lower half its interface identifier.
type PDNAddress struct {
	Type       PDNType
	IPv4, IPv6 netip.Addr
}
