package capture

import (
	"bytes"
	"net/netip"
	"slices"
)

// maxEarly is how many segments may wait behind a gap before the gap is taken
// for a packet that the capture missed.
const maxEarly = 64

// http2Preface opens every HTTP/2 connection (RFC 9113 3.4).
const http2Preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

type tcpKey struct{ src, dst netip.AddrPort }

// tcpFlow is one direction of a Diameter connection.
type tcpFlow struct {
	next   uint32 // the sequence number that follows stream
	stream []byte // the start of a message
	early  []segment
}

type segment struct {
	seq  uint32
	data []byte
}

func (f *tcpFlow) size() int {
	n := len(f.stream)
	for _, s := range f.early {
		n += len(s.data) + entryCost
	}
	return n
}

func (r *Reader) readTCP(m Message, b []byte) bool {
	if len(b) < 20 || b[12]>>4 < 5 || int(b[12]>>4)*4 > len(b) {
		return false
	}
	m.setPorts(b)
	if m.Src.Port() != portDiameter && m.Dst.Port() != portDiameter {
		if payload := b[int(b[12]>>4)*4:]; bytes.HasPrefix(payload, []byte(http2Preface)) {
			m.Protocol = HTTP2
			r.emit(m, payload[:len(http2Preface)])
		}
		return true
	}
	m.Protocol = Diameter
	const flagSYN, flagACK = 0x02, 0x10
	if back := r.tcp.flows[tcpKey{m.Dst, m.Src}]; back != nil && b[13]&flagACK != 0 {
		r.acknowledged(m, back, be.Uint32(b[8:]))
	}
	f, fresh := r.tcp.get(tcpKey{m.Src, m.Dst})
	r.tcp.held -= f.size()
	seq, data := be.Uint32(b[4:]), b[int(b[12]>>4)*4:]
	if b[13]&flagSYN != 0 {
		seq++
		fresh = true
	}
	if fresh {
		*f = tcpFlow{next: seq}
	}
	if len(data) > 0 {
		at := slices.IndexFunc(f.early, func(s segment) bool { return int32(s.seq-seq) > 0 })
		if at < 0 {
			at = len(f.early)
		}
		f.early = slices.Insert(f.early, at, segment{seq, bytes.Clone(data)})
		r.advance(m, f, len(f.early) > maxEarly)
	}
	r.tcp.held += f.size()
	return true
}

// acknowledged skips a gap in f once its receiver has acknowledged what the
// capture lacks. m is the packet that did so.
func (r *Reader) acknowledged(m Message, f *tcpFlow, ack uint32) {
	m.Src, m.Dst = m.Dst, m.Src
	r.tcp.held -= f.size()
	for len(f.early) > 0 && int32(ack-f.early[0].seq) >= 0 {
		r.advance(m, f, true)
	}
	r.tcp.held += f.size()
}

// advance takes in the segments that are next in sequence.
func (r *Reader) advance(m Message, f *tcpFlow, skipGap bool) {
	if skipGap && int32(f.early[0].seq-f.next) > 0 {
		f.next, f.stream = f.early[0].seq, nil
		r.skipped++
	}
	for len(f.early) > 0 && int32(f.early[0].seq-f.next) <= 0 {
		s := f.early[0]
		f.early = slices.Delete(f.early, 0, 1)
		if old := f.next - s.seq; old < uint32(len(s.data)) {
			f.next = s.seq + uint32(len(s.data))
			f.stream = r.splitDiameter(m, append(f.stream, s.data[old:]...))
		}
	}
}

// splitDiameter emits the whole messages in b (RFC 6733 3), and returns the
// rest. What starts with no header is dropped, in the hope that the next
// segment starts with one.
func (r *Reader) splitDiameter(m Message, b []byte) []byte {
	for len(b) >= 4 {
		n := int(be.Uint32(b) & 0xffffff)
		if b[0] != 1 || n < 20 || n > maxMessage {
			r.skipped++
			return nil
		}
		if n > len(b) {
			break
		}
		r.emit(m, b[:n])
		b = b[n:]
	}
	if len(b) == 0 {
		return nil
	}
	return b
}
