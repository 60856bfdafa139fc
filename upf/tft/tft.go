// Package tft codes traffic flow templates (TS 24.008 10.5.6.12), and matches
// downlink packets against their filters.
package tft

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"

	"github.com/covey-epc/covey/internal/ip"
)

// MaxFilters is the most that one template holds.
const MaxFilters = 15

// Operation is what a template does to the filters of a bearer.
type Operation uint8

// The operations.
const (
	Create Operation = iota + 1
	Delete
	AddFilters
	ReplaceFilters
	DeleteFilters
	NoOperation
)

// Direction says which packets a filter is for. Zero, from before Release 7, means downlink.
type Direction uint8

// The directions.
const (
	Downlink Direction = iota + 1
	Uplink
	Both
)

// Filter is a packet filter. Of the filters of a PDN connection, the one with
// the lowest Precedence is tried first.
type Filter struct {
	ID         uint8
	Direction  Direction
	Precedence uint8
	Components []byte // as they are coded
}

// TFT is a template. For DeleteFilters only the IDs count.
type TFT struct {
	Operation Operation
	Filters   []Filter
}

// The types of components.
const (
	remoteIPv4   = 0x10
	localIPv4    = 0x11
	remoteIPv6   = 0x20
	remotePrefix = 0x21
	localPrefix  = 0x23
	protocol     = 0x30
	localPort    = 0x40
	localPorts   = 0x41
	remotePort   = 0x50
	remotePorts  = 0x51
	spi          = 0x60
	class        = 0x70
	flowLabel    = 0x80
)

var sizes = [256]uint8{
	remoteIPv4: 8, localIPv4: 8, remoteIPv6: 32, remotePrefix: 17, localPrefix: 17, protocol: 1,
	localPort: 2, localPorts: 4, remotePort: 2, remotePorts: 4, spi: 4, class: 2, flowLabel: 3,
}

var (
	be        = binary.BigEndian
	errSyntax = errors.New("malformed traffic flow template")
)

// Parse reads a template, and ignores its parameters. The filters point into b.
func Parse(b []byte) (TFT, error) {
	if len(b) == 0 {
		return TFT{}, errSyntax
	}
	t, count := TFT{Operation: Operation(b[0] >> 5)}, b[0]&0xf
	if t.Operation < Create || t.Operation > NoOperation || (count == 0) != (t.Operation == Delete || t.Operation == NoOperation) {
		return TFT{}, errSyntax
	}
	for b = b[1:]; count > 0; count-- {
		switch {
		case t.Operation == DeleteFilters && len(b) > 0:
			t.Filters, b = append(t.Filters, Filter{ID: b[0] & 0xf}), b[1:]
		case len(b) > 3 && 3+int(b[2]) <= len(b) && wellFormed(b[3:][:b[2]]):
			t.Filters, b = append(t.Filters, Filter{b[0] & 0xf, Direction(b[0] >> 4 & 3), b[1], b[3:][:b[2]]}), b[3:][b[2]:]
		default:
			return TFT{}, errSyntax
		}
	}
	return t, nil
}

func wellFormed(components []byte) bool {
	for len(components) > 0 {
		size := int(sizes[components[0]])
		if size == 0 || size >= len(components) {
			return false
		}
		components = components[1+size:]
		if len(components) == 0 {
			return true
		}
	}
	return false
}

// Append appends the template.
func (t TFT) Append(b []byte) []byte {
	b = append(b, byte(t.Operation)<<5|byte(len(t.Filters)))
	for _, f := range t.Filters {
		if t.Operation == DeleteFilters {
			b = append(b, f.ID)
		} else {
			b = append(append(b, byte(f.Direction)<<4|f.ID, f.Precedence, byte(len(f.Components))), f.Components...)
		}
	}
	return b
}

// Components codes the conditions that are not zero. A pair of ports is a range.
func Components(remote netip.Prefix, proto uint8, local, remoteRange [2]uint16) (b []byte) {
	if remote.IsValid() {
		typ, addr := byte(remoteIPv6), remote.Masked().Addr()
		if addr.Is4() {
			typ = remoteIPv4
		}
		b = append(append(append(b, typ), addr.AsSlice()...), net.CIDRMask(remote.Bits(), addr.BitLen())...)
	}
	if proto != 0 {
		b = append(b, protocol, proto)
	}
	return appendPorts(appendPorts(b, localPort, local), remotePort, remoteRange)
}

func appendPorts(b []byte, single byte, ports [2]uint16) []byte {
	switch {
	case ports[1] == 0:
		return b
	case ports[0] == ports[1]:
		return be.AppendUint16(append(b, single), ports[0])
	}
	return be.AppendUint16(be.AppendUint16(append(b, single+1), ports[0]), ports[1])
}

// MatchesDownlink reports whether the filter takes a packet that goes to the device.
func (f *Filter) MatchesDownlink(p *ip.Packet) bool {
	for rest := f.Components; len(rest) > 0; rest = rest[1+sizes[rest[0]]:] {
		if !matches(rest[0], rest[1:][:sizes[rest[0]]], p) {
			return false
		}
	}
	return f.Direction != Uplink
}

func matches(typ byte, v []byte, p *ip.Packet) bool {
	src, dst, hasPorts := p.Ports()
	switch typ {
	case remoteIPv4, remoteIPv6:
		return masked(p.Src, v)
	case localIPv4:
		return masked(p.Dst, v)
	case remotePrefix:
		return netip.PrefixFrom(netip.AddrFrom16([16]byte(v)), int(v[16])).Contains(p.Src)
	case localPrefix:
		return netip.PrefixFrom(netip.AddrFrom16([16]byte(v)), int(v[16])).Contains(p.Dst)
	case protocol:
		return p.Protocol == v[0]
	case localPort, localPorts:
		return hasPorts && be.Uint16(v) <= dst && dst <= be.Uint16(v[len(v)-2:])
	case remotePort, remotePorts:
		return hasPorts && be.Uint16(v) <= src && src <= be.Uint16(v[len(v)-2:])
	case spi:
		return p.Protocol == ip.ESP && len(p.Payload) >= 4 && be.Uint32(p.Payload) == be.Uint32(v)
	case class:
		return (p.Class^v[0])&v[1] == 0
	}
	return p.Src.Is6() && p.FlowLabel == uint32(v[0]&0xf)<<16|uint32(be.Uint16(v[1:]))
}

// masked compares an address with one that is followed by its mask.
func masked(addr netip.Addr, v []byte) bool {
	a := addr.AsSlice()
	if len(v) != 2*len(a) {
		return false
	}
	for i := range a {
		if (a[i]^v[i])&v[len(a)+i] != 0 {
			return false
		}
	}
	return true
}

// MaxSize is the longest template that NAS carries (TS 24.008 10.5.6.12).
const MaxSize = 255

// Template returns the template that creates the filters, or nil if there are none.
func Template(filters []Filter) []byte {
	if len(filters) == 0 {
		return nil
	}
	return TFT{Operation: Create, Filters: filters}.Append(nil)
}

// Fit reports whether one template holds the filters.
func Fit(filters []Filter) bool {
	return len(filters) <= MaxFilters && len(Template(filters)) <= MaxSize
}
