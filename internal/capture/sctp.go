package capture

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// The layout of an SCTP packet and its DATA chunks (RFC 9260 3.1, 3.3.1).
const (
	sctpHeaderLen = 12
	dataHeaderLen = 16
	chunkData     = 0
	flagEnd       = 1
	flagBegin     = 2
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func sctpChecksum(packet []byte) uint32 {
	sum := crc32.Update(0, castagnoli, packet[:8])
	sum = crc32.Update(sum, castagnoli, make([]byte, 4))
	return crc32.Update(sum, castagnoli, packet[sctpHeaderLen:])
}

// isSCTP recognises SCTP inside UDP on any port, by its checksum.
func isSCTP(b []byte) bool {
	return len(b) >= sctpHeaderLen+4 && binary.LittleEndian.Uint32(b[8:]) == sctpChecksum(b)
}

// sctpKey names one direction of an association. It has no addresses, since a
// multihomed sender retransmits on another path.
type sctpKey struct {
	src, dst uint16
	tag      uint32
}

type sctpFlow struct {
	seen  tsnWindow
	parts map[uint32]fragment // by TSN
}

// fragment is a DATA chunk that is not a whole message. At either end of a run
// of consecutive fragments, other is the TSN at the opposite end.
type fragment struct {
	flags uint8
	other uint32
	data  []byte
}

func (r *Reader) readSCTP(m Message, b []byte) bool {
	if len(b) < sctpHeaderLen {
		return false
	}
	m.setPorts(b)
	key := sctpKey{m.Src.Port(), m.Dst.Port(), be.Uint32(b[4:])}
	for b = b[sctpHeaderLen:]; len(b) >= 4; {
		n := int(be.Uint16(b[2:]))
		if n < 4 || n > len(b) || b[0] == chunkData && n <= dataHeaderLen {
			return false
		}
		if b[0] == chunkData {
			r.readData(m, key, b[:n])
		}
		b = b[min(len(b), (n+3)&^3):]
	}
	return true
}

func (r *Reader) readData(m Message, key sctpKey, chunk []byte) {
	flags, tsn, data := chunk[1], be.Uint32(chunk[4:]), chunk[dataHeaderLen:]
	f, fresh := r.sctp.get(key)
	if fresh {
		f.seen.top = tsn
	}
	isNew := f.seen.add(tsn)
	if !isNew {
		return
	}
	if flags&(flagBegin|flagEnd) != flagBegin|flagEnd {
		data = r.joinFragments(f, tsn, flags, data)
		if data == nil {
			return
		}
	}
	m.Stream = be.Uint16(chunk[8:])
	m.Protocol = byPPID[be.Uint32(chunk[12:])]
	if m.Protocol == Other {
		m.Protocol = m.byPort(bySCTPPort)
	}
	r.emit(m, data)
}

// joinFragments keeps a fragment, and returns the message that it completes.
func (r *Reader) joinFragments(f *sctpFlow, tsn uint32, flags uint8, data []byte) []byte {
	if f.parts == nil {
		f.parts = map[uint32]fragment{}
	}
	if _, held := f.parts[tsn]; held {
		return nil
	}
	first, last := tsn, tsn
	if p, ok := f.parts[tsn-1]; ok && flags&flagBegin == 0 && p.flags&flagEnd == 0 {
		first = p.other
	}
	if p, ok := f.parts[tsn+1]; ok && flags&flagEnd == 0 && p.flags&flagBegin == 0 {
		last = p.other
	}
	f.parts[tsn] = fragment{flags: flags, data: bytes.Clone(data)}
	r.sctp.held += len(data) + entryCost
	head, tail := f.parts[first], f.parts[last]
	if head.flags&flagBegin == 0 || tail.flags&flagEnd == 0 {
		head.other, tail.other = last, first
		f.parts[first], f.parts[last] = head, tail
		return nil
	}
	var whole []byte
	for t := first; t != last+1; t++ {
		whole = append(whole, f.parts[t].data...)
		r.sctp.held -= len(f.parts[t].data) + entryCost
		delete(f.parts, t)
	}
	if len(whole) > maxMessage {
		r.skipped++
		return nil
	}
	return whole
}

// tsnWindow remembers which of the latest TSNs were seen. Older ones count as seen.
type tsnWindow struct {
	top  uint32
	bits []uint64 // made when the first gap or old TSN appears
	run  uint32   // until then, the run of TSNs that ends at top
}

const windowSize = 1 << 14

// add reports whether tsn is new.
func (w *tsnWindow) add(tsn uint32) bool {
	if w.bits == nil {
		switch {
		case w.run == 0 || tsn == w.top+1:
			w.top, w.run = tsn, min(w.run+1, windowSize)
			return true
		case w.top-tsn < w.run:
			return false
		}
		w.bits = make([]uint64, windowSize/64)
		for i := range w.run {
			w.set(w.top-i, 1)
		}
	}
	if ahead := int32(tsn - w.top); ahead > 0 {
		for i := range uint32(min(ahead, windowSize)) {
			w.set(tsn-i, 0)
		}
		w.top = tsn
	} else if ahead <= -windowSize {
		return false
	}
	return w.set(tsn, 1) == 0
}

// set stores the bit of a TSN and returns what it was.
func (w *tsnWindow) set(tsn uint32, bit uint64) uint64 {
	word, shift := &w.bits[tsn%windowSize/64], tsn%64
	old := *word >> shift & 1
	*word ^= (old ^ bit) << shift
	return old
}
