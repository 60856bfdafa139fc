package gateway

import (
	"encoding/binary"
	"net/netip"
)

var be = binary.BigEndian

// An address is an IPv4 address or an IPv6 /64, as a number. Zero is none.
type address uint64

// A family indexes what exists once for each IP version.
type family uint8

const (
	v4 family = iota
	v6
)

func familyOf(a netip.Addr) family {
	if a.Is4() {
		return v4
	}
	return v6
}

func addressOf(a netip.Addr) address {
	b := a.As16()
	if a.Is4() {
		return address(be.Uint32(b[12:]))
	}
	return address(be.Uint64(b[:]))
}

// The interface identifiers of the two ends of every IPv6 link.
const (
	gatewayID = 1
	deviceID  = 2
)

func (a address) addr(f family, interfaceID uint64) netip.Addr {
	var b [16]byte
	be.PutUint64(b[:], uint64(a))
	be.PutUint64(b[8:], interfaceID)
	switch {
	case a == 0:
		return netip.Addr{}
	case f == v4:
		return netip.AddrFrom4([4]byte(b[4:]))
	}
	return netip.AddrFrom16(b)
}

// quarantine is how many freed addresses wait before one is used again, while
// fresh ones last, so that packets for its last holder die out.
const quarantine = 4096

// A pool hands out addresses in constant time. Its memory follows the number
// that have been in use at once, not its size.
type pool struct {
	prefix      netip.Prefix
	gateway     netip.Addr
	first, last address
	next        address   // from here on none was handed out
	freed       []address // oldest first
}

func newPool(prefix netip.Prefix) *pool {
	base := addressOf(prefix.Addr())
	p := &pool{prefix: prefix, gateway: prefix.Addr().Next()}
	if prefix.Addr().Is4() { // without the network's, the gateway's and the broadcast address
		p.first, p.last = base+2, base+1<<(32-prefix.Bits())-2
	} else {
		p.first, p.last = base+1, base+1<<(64-prefix.Bits())-1
	}
	p.next = p.first
	return p
}

func (p *pool) contains(a address) bool { return p != nil && a >= p.first && a <= p.last }

// take returns zero if the pool is empty. It passes over addresses that are in
// use, such as static ones and those restored from a state file.
func (p *pool) take(inUse map[address]*session) (a address) {
	for a == 0 || inUse[a] != nil {
		switch fresh := p.contains(p.next); {
		case len(p.freed) > quarantine || len(p.freed) > 0 && !fresh:
			a, p.freed = p.freed[0], p.freed[1:]
		case fresh:
			a = p.next
			p.next++
		default:
			return 0
		}
	}
	return a
}

func (p *pool) give(a address) {
	if p.contains(a) && a < p.next {
		p.freed = append(p.freed, a)
	}
}
