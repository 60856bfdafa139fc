package tft

import (
	"bytes"
	"iter"
	"net"
)

// Within reports whether f takes only packets that outer takes, in whichever direction.
func (f Filter) Within(outer Filter) bool {
	for limit := range outer.conditions() {
		limited := false
		// Of a repeated component, a device may heed either.
		for c := range f.conditions() {
			if c.kind == limit.kind && !c.within(limit) {
				return false
			}
			limited = limited || c.kind == limit.kind
		}
		if !limited {
			return false
		}
	}
	return true
}

// A condition is a component in one form for each kind: an address with its
// mask, a range of ports, or a value.
type condition struct {
	kind  byte
	value []byte
}

func (f Filter) conditions() iter.Seq[condition] {
	return func(yield func(condition) bool) {
		for rest := f.Components; len(rest) > 0; rest = rest[1+sizes[rest[0]]:] {
			if !yield(conditionOf(rest[0], rest[1:][:sizes[rest[0]]])) {
				return
			}
		}
	}
}

func conditionOf(typ byte, v []byte) condition {
	switch typ {
	case remoteIPv6:
		return condition{remoteIPv4, v}
	case remotePrefix:
		return condition{remoteIPv4, append(v[:16:16], net.CIDRMask(min(int(v[16]), 128), 128)...)}
	case localPort, remotePort:
		return condition{typ + 1, bytes.Repeat(v, 2)}
	}
	return condition{typ, v}
}

func (c condition) within(outer condition) bool {
	v, limit := c.value, outer.value
	switch {
	case len(v) != len(limit): // another IP version
		return false
	case c.kind == localPorts || c.kind == remotePorts:
		first, last := be.Uint16(v), be.Uint16(v[2:])
		return be.Uint16(limit) <= first && first <= last && last <= be.Uint16(limit[2:])
	case c.kind != remoteIPv4:
		return bytes.Equal(v, limit)
	}
	size := len(v) / 2
	for i, mask := range limit[size:] {
		if v[size+i]&mask != mask || (v[i]^limit[i])&mask != 0 {
			return false
		}
	}
	return true
}
