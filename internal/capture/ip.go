package capture

import (
	"bytes"
	"net/netip"
)

func (r *Reader) readIP(m Message, b []byte) bool {
	switch b[0] >> 4 {
	case 4:
		return r.readIPv4(m, b)
	case 6:
		return r.readIPv6(m, b)
	}
	return true
}

func (r *Reader) readIPv4(m Message, b []byte) bool {
	if len(b) < 20 {
		return false
	}
	header, total := int(b[0]&15)*4, int(be.Uint16(b[2:]))
	if total == 0 { // captured before segmentation offload
		total = len(b)
	}
	if header < 20 || total < header || total > len(b) {
		return false
	}
	m.setAddrs(b[12:16], b[16:20])
	frag := be.Uint16(b[6:])
	if frag&0x3fff != 0 {
		return r.readFragment(m, b[9], uint32(be.Uint16(b[4:])), int(frag&0x1fff)*8, frag&0x2000 != 0, b[header:total])
	}
	return r.readTransport(m, b[9], b[header:total])
}

func (r *Reader) readIPv6(m Message, b []byte) bool {
	if len(b) < 40 || 40+int(be.Uint16(b[4:])) > len(b) {
		return false
	}
	m.setAddrs(b[8:24], b[24:40])
	next, b := b[6], b[40:40+int(be.Uint16(b[4:]))]
	const hopByHop, routing, fragment, destination = 0, 43, 44, 60
	for next == hopByHop || next == routing || next == destination {
		if len(b) < 8 || len(b) < 8+8*int(b[1]) {
			return false
		}
		next, b = b[0], b[8+8*int(b[1]):]
	}
	if next == fragment {
		return len(b) >= 8 && r.readFragment(m, b[0], be.Uint32(b[4:]), int(be.Uint16(b[2:])&^7), b[3]&1 != 0, b[8:])
	}
	return r.readTransport(m, next, b)
}

type datagramKey struct {
	src, dst netip.Addr
	id       uint32
	proto    uint8
}

// datagram is an IP packet of which some fragments have come.
type datagram struct {
	parts map[int][]byte // by offset
	have  int
	size  int // 0 until the last fragment comes
}

func (r *Reader) readFragment(m Message, proto uint8, id uint32, offset int, more bool, b []byte) bool {
	if len(b) == 0 {
		return false
	}
	key := datagramKey{m.Src.Addr(), m.Dst.Addr(), id, proto}
	d, fresh := r.datagrams.get(key)
	if fresh {
		d.parts = map[int][]byte{}
	}
	if d.parts[offset] != nil {
		return true
	}
	d.parts[offset] = bytes.Clone(b)
	d.have += len(b)
	r.datagrams.held += len(b) + entryCost
	if !more {
		d.size = offset + len(b)
	}
	if d.size == 0 || d.have < d.size {
		return true
	}
	delete(r.datagrams.flows, key)
	r.datagrams.held -= d.have + len(d.parts)*entryCost
	var whole []byte
	for len(whole) < d.size {
		part := d.parts[len(whole)]
		if part == nil { // they overlap
			return false
		}
		whole = append(whole, part...)
	}
	return r.readTransport(m, proto, whole)
}
