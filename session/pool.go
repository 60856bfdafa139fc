package session

import (
	"net/netip"

	"github.com/covey-epc/covey/upf"
)

// quarantine is how many freed addresses wait before one is used again, while
// fresh ones last, so that packets for its last holder die out.
const quarantine = 4096

// A pool hands out addresses in constant time. Its memory follows the number
// that have been in use at once, not its size.
type pool struct {
	prefix      netip.Prefix
	first, last upf.Address
	next        upf.Address   // from here on none was handed out
	freed       []upf.Address // oldest first
}

// poolFor returns the one pool of a prefix, or nil if that is not valid.
func (t *Table) poolFor(prefix netip.Prefix) *pool {
	if !prefix.IsValid() {
		return nil
	}
	for _, p := range t.pools {
		if p.prefix == prefix {
			return p
		}
	}
	p := newPool(prefix)
	t.pools = append(t.pools, p)
	return p
}

func newPool(prefix netip.Prefix) *pool {
	base := upf.AddressOf(prefix.Addr())
	p := &pool{prefix: prefix}
	if prefix.Addr().Is4() { // without the network's, the gateway's and the broadcast address
		p.first, p.last = base+2, base+1<<(32-prefix.Bits())-2
	} else {
		p.first, p.last = base+1, base+1<<(64-prefix.Bits())-1
	}
	p.next = p.first
	return p
}

func (p *pool) contains(a upf.Address) bool { return p != nil && a >= p.first && a <= p.last }

// take returns zero if the pool is empty. It passes over addresses that are in
// use, such as static ones and those restored from a state file.
func (p *pool) take(inUse func(upf.Address) bool) (a upf.Address) {
	for a == 0 || inUse(a) {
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

func (p *pool) give(a upf.Address) {
	if p.contains(a) && a < p.next {
		p.freed = append(p.freed, a)
	}
}
