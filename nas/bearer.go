package nas

import (
	"encoding/binary"
	"net/netip"

	"github.com/covey-epc/covey/eps"
)

// BearerStatus is the set of a device's active bearers (9.9.2.1). Zero is an
// absent IE, and NewBearerStatus() the empty set.
type BearerStatus uint32

const bearerStatusPresent BearerStatus = 1 << 16

// NewBearerStatus returns the set of the given bearers.
func NewBearerStatus(active ...eps.EBI) BearerStatus {
	s := bearerStatusPresent
	for _, ebi := range active {
		s = s.With(ebi)
	}
	return s
}

// With returns the set with one more bearer.
func (s BearerStatus) With(ebi eps.EBI) BearerStatus { return s | bearerStatusPresent | 1<<(ebi&0xf) }

// Has reports whether a bearer is active.
func (s BearerStatus) Has(ebi eps.EBI) bool { return uint16(s)>>ebi&1 != 0 }

func (s *BearerStatus) encode(b []byte) []byte {
	if *s == 0 {
		return b
	}
	return binary.LittleEndian.AppendUint16(b, uint16(*s))
}

func (s *BearerStatus) decode(b []byte) bool {
	if len(b) >= 2 {
		*s = bearerStatusPresent | BearerStatus(binary.LittleEndian.Uint16(b))
	}
	return len(b) >= 2
}

type apnValue eps.APN

const maxAPNSize = 100

func (v *apnValue) encode(b []byte) []byte {
	switch {
	case *v == "":
		return b
	case len(*v) >= maxAPNSize:
		return nil
	}
	return eps.APN(*v).AppendLabels(b)
}

func (v *apnValue) decode(b []byte) bool {
	apn, err := eps.APNFromLabels(b)
	*v = apnValue(apn)
	return err == nil
}

// addressValue is the PDN address of 9.9.4.9. Of an IPv6 address it carries
// only the interface identifier: a router advertisement brings the prefix.
type addressValue eps.PDNAddress

func (v *addressValue) encode(b []byte) []byte {
	b = append(b, byte(v.Type))
	if v.Type.HasIPv6() {
		ip := v.IPv6.As16()
		b = append(b, ip[8:]...)
	}
	if v.Type != eps.IPv6 { // without IP, four spare octets
		var ip [16]byte
		if v.Type.HasIPv4() {
			ip = v.IPv4.As16()
		}
		b = append(b, ip[12:]...)
	}
	return b
}

func (v *addressValue) decode(b []byte) bool {
	if len(b) == 0 {
		return false
	}
	a, b := addressValue{Type: eps.PDNType(b[0] & 7)}, b[1:]
	var ip [16]byte
	if a.Type.HasIPv6() {
		if !fill(ip[8:], b) {
			return false
		}
		a.IPv6, b = netip.AddrFrom16(ip), b[8:]
	}
	if a.Type.HasIPv4() {
		if len(b) < 4 {
			return false
		}
		a.IPv4 = netip.AddrFrom4([4]byte(b))
	}
	*v = a
	return true
}
