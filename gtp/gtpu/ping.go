package gtpu

import (
	"bytes"
	"net/netip"

	"github.com/covey-epc/covey/internal/ip"
)

// Ping is an ICMP echo request or reply, in IPv4 or IPv6.
type Ping struct {
	Src, Dst     netip.Addr
	Reply        bool
	ID, Sequence uint16
	Data         []byte
}

func (p Ping) icmpType() uint8 {
	request, reply := uint8(128), uint8(129)
	if p.Src.Is4() {
		request, reply = 8, 0
	}
	if p.Reply {
		return reply
	}
	return request
}

// Append appends the ping as an IP packet.
func (p Ping) Append(b []byte) []byte {
	var numbers [4]byte
	be.PutUint32(numbers[:], uint32(p.ID)<<16|uint32(p.Sequence))
	return ip.AppendICMP(b, p.Src, p.Dst, p.icmpType(), numbers[:], p.Data)
}

// ParsePing reads an IP packet that is a ping with the right ICMP checksum.
// Data is a part of packet.
func ParsePing(packet []byte) (p Ping, ok bool) {
	in, ok := ip.Parse(packet)
	if !ok || in.Protocol != ip.ICMPFor(in.Src) || in.Fragment || len(in.Payload) < 8 || in.Checksum() != 0 {
		return p, false
	}
	icmp := in.Payload
	p = Ping{Src: in.Src, Dst: in.Dst, ID: be.Uint16(icmp[4:]), Sequence: be.Uint16(icmp[6:]), Data: icmp[8:]}
	p.Reply = icmp[0] != p.icmpType()
	return p, icmp[0] == p.icmpType()
}

// Answer returns the reply to a request.
func (p Ping) Answer() Ping {
	p.Src, p.Dst, p.Reply = p.Dst, p.Src, true
	return p
}

// AnsweredBy reports whether an IP packet is the reply to this request.
func (p Ping) AnsweredBy(packet []byte) bool {
	r, ok := ParsePing(packet)
	return ok && r.Reply && r.Src == p.Dst && r.Dst == p.Src && r.ID == p.ID && r.Sequence == p.Sequence && bytes.Equal(r.Data, p.Data)
}
