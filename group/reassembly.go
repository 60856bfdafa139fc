package group

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/internal/fifo"
)

// The bounds of reassembly, for one peer.
const (
	reassemblyTime     = 5 * time.Second
	reassemblyBytes    = 1 << 20
	reassemblyMessages = 16
	maxFragments       = 2048 // twice what the smallest carrier needs for reassemblyBytes
)

// ErrReassemblyFull reports a fragment that was dropped for lack of room.
var ErrReassemblyFull = errors.New("group: too many unfinished messages from this peer")

// Reassembler joins one peer's fragments, in any order and with duplicates. It
// holds at most 16 messages and 1 MiB, for 5 s. The zero value is ready.
type Reassembler struct {
	open  fifo.Table[uint32, *partial]
	bytes int
}

type partial struct {
	header header // with index 0
	pieces map[int][]byte
	bytes  int
}

// Add takes an envelope and reports whether it completes a message. The blocks
// of the message may alias the envelope.
func (r *Reassembler) Add(now time.Time, envelope []byte) (m Message, complete bool, err error) {
	for _, p := range r.open.Expired(now) {
		r.bytes -= p.bytes
	}
	h, body, err := parseHeader(envelope)
	if err == nil && h.count > 1 {
		body, err = r.join(now, h, body)
	}
	if err != nil || body == nil {
		return Message{}, false, err
	}
	m, err = h.message(body)
	return m, err == nil, err
}

// join returns the whole body once it has every piece.
func (r *Reassembler) join(now time.Time, h header, piece []byte) ([]byte, error) {
	index := h.index
	h.index = 0
	p, ok := r.open.Get(h.id)
	switch {
	case h.count > maxFragments:
		return nil, fmt.Errorf("%w envelope: %d fragments", ErrMalformed, h.count)
	case ok && p.header != h:
		return nil, fmt.Errorf("%w envelope: the fragments of message %d disagree", ErrMalformed, h.id)
	case ok && p.pieces[index] != nil:
		return nil, nil
	case r.bytes+len(piece) > reassemblyBytes, !ok && r.open.Len() == reassemblyMessages:
		return nil, ErrReassemblyFull
	case !ok:
		p = &partial{header: h, pieces: make(map[int][]byte)}
		r.open.Put(h.id, p, now.Add(reassemblyTime))
	}
	p.pieces[index] = bytes.Clone(piece)
	p.bytes += len(piece)
	r.bytes += len(piece)
	if len(p.pieces) < h.count {
		return nil, nil
	}
	r.open.Take(h.id)
	r.bytes -= p.bytes
	body := make([]byte, 0, p.bytes)
	for i := range h.count {
		body = append(body, p.pieces[i]...)
	}
	return body, nil
}
