package upf

import (
	"encoding/binary"
	"net/netip"
)

var be = binary.BigEndian

// An Address is an IPv4 address or an IPv6 /64, as a number. Zero is none.
type Address uint64

// A Family indexes what exists once for each IP version.
type Family uint8

// The IP versions.
const (
	V4 Family = iota
	V6
)

// The interface identifiers of the two ends of every IPv6 link.
const (
	gatewayID = 1
	deviceID  = 2
)

// FamilyOf returns the IP version of an address.
func FamilyOf(a netip.Addr) Family {
	if a.Is4() {
		return V4
	}
	return V6
}

// AddressOf returns an IPv4 address, or the /64 of an IPv6 address.
func AddressOf(a netip.Addr) Address {
	b := a.As16()
	if a.Is4() {
		return Address(be.Uint32(b[12:]))
	}
	return Address(be.Uint64(b[:]))
}

// Addr returns the address as its device is given it.
func (a Address) Addr(f Family) netip.Addr { return a.withID(f, deviceID) }

func (a Address) withID(f Family, interfaceID uint64) netip.Addr {
	var b [16]byte
	be.PutUint64(b[:], uint64(a))
	be.PutUint64(b[8:], interfaceID)
	switch {
	case a == 0:
		return netip.Addr{}
	case f == V4:
		return netip.AddrFrom4([4]byte(b[4:]))
	}
	return netip.AddrFrom16(b)
}
