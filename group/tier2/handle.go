package tier2

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strconv"

	"github.com/covey-epc/covey/group"
)

// A handle is a member's address, which the MME keeps so that the gateway need
// not: the IP address, the port, and for a link-local address the number of its
// interface. That is 6, 18 or 20 bytes.

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// SetLink names the gateway's own address on the capillary link, so that no
// handle leads off that link. Without it, any unicast address is a member's.
func (g *Gateway) SetLink(own netip.Addr) { g.link = own.Unmap() }

// onLink reports whether a member can be at an address.
func (g *Gateway) onLink(member netip.AddrPort) bool {
	a := member.Addr()
	switch {
	case !a.IsValid(), member.Port() == 0, a.WithZone("").IsUnspecified(), a.IsMulticast(), a.Is4In6(), a == broadcast:
		return false
	case !g.link.IsValid(), g.link.IsUnspecified(): // such a socket serves both families
		return true
	}
	return a.Is4() == g.link.Is4() && a.IsLoopback() == g.link.IsLoopback()
}

func (g *Gateway) handleOf(member netip.AddrPort) (group.Handle, error) {
	if !g.onLink(member) {
		return "", fmt.Errorf("%w: %v is not on the capillary link", ErrUnexpected, member)
	}
	b := binary.BigEndian.AppendUint16(append(make([]byte, 0, group.MaxHandle), member.Addr().AsSlice()...), member.Port())
	if zone := member.Addr().Zone(); zone != "" {
		index, err := strconv.ParseUint(zone, 10, 16)
		if err != nil {
			return "", fmt.Errorf("%w: the zone of %v is not a number of 16 bits", ErrUnexpected, member)
		}
		b = binary.BigEndian.AppendUint16(b, uint16(index))
	}
	return group.Handle(b), nil
}

func (g *Gateway) memberAt(handle group.Handle) (member netip.AddrPort, err error) {
	switch b := []byte(handle); len(b) {
	case 6:
		member = netip.AddrPortFrom(netip.AddrFrom4([4]byte(b)), binary.BigEndian.Uint16(b[4:]))
	case 18:
		member = netip.AddrPortFrom(netip.AddrFrom16([16]byte(b)), binary.BigEndian.Uint16(b[16:]))
	case 20:
		zone := strconv.Itoa(int(binary.BigEndian.Uint16(b[18:])))
		member = netip.AddrPortFrom(netip.AddrFrom16([16]byte(b)).WithZone(zone), binary.BigEndian.Uint16(b[16:]))
	}
	if !g.onLink(member) {
		return member, fmt.Errorf("%w: handle %x names no address on the capillary link", ErrUnexpected, handle)
	}
	return member, nil
}
