package sctp

import (
	"bytes"
	"fmt"
	"slices"
)

const (
	// receiveWindow is how many bytes a peer may send ahead of the reader.
	receiveWindow = 512 << 10
	// chunkCost is charged to the window beside each message's bytes, so that
	// tiny messages cannot take much more memory than large ones.
	chunkCost = 32
	// maxGaps keeps a SACK within the smallest packet.
	maxGaps = 256
)

var errFragment = fmt.Errorf("%w: a fragment out of place", ErrProtocol)

// fragment is the content of a DATA chunk.
type fragment struct {
	Message
	flags uint8
}

// span is a run of TSNs, with both ends included.
type span struct{ first, last uint32 }

// receiver turns DATA chunks into messages (RFC 9260 6.2, 6.9). It delivers in
// the order of TSNs, which is also the order within each stream.
type receiver struct {
	streams uint16
	cum     uint32 // every TSN up to this one has come

	early      map[uint32]fragment // those after a gap
	spans      []span              // their TSNs, in order
	earlyBytes int

	partial    Message // has Data while a message is being joined
	ready      []Message
	head       int // the first of ready that is unread
	readyBytes int
}

// add takes a DATA chunk with at least one byte of data, and reports whether it
// was the next in sequence with no gap left. Any other calls for a SACK at once.
func (r *receiver) add(c chunk) (inSequence bool, err error) {
	tsn := be.Uint32(c[4:])
	f := fragment{Message{be.Uint16(c[8:]), be.Uint32(c[12:]), c[dataHeaderLen:]}, c.flags()}
	// A sender does not count chunkCost, so one that keeps to the window may
	// still pass it; twice the window is the firm limit.
	if ahead := tsn - r.cum; ahead == 0 || ahead > 0xffff || r.readyBytes >= 2*receiveWindow {
		return false, nil
	} else if ahead > 1 {
		r.keep(tsn, f)
		return false, nil
	}
	f.Data = bytes.Clone(f.Data)
	err = r.deliver(f)
	if err != nil || len(r.spans) == 0 {
		return true, err
	}
	if s := r.spans[0]; s.first == r.cum+1 {
		r.spans = slices.Delete(r.spans, 0, 1)
		for err == nil && r.cum != s.last {
			f = r.early[r.cum+1]
			delete(r.early, r.cum+1)
			r.earlyBytes -= len(f.Data) + chunkCost
			err = r.deliver(f)
		}
	}
	return false, err
}

// keep holds a chunk that came after a gap, if there is room.
func (r *receiver) keep(tsn uint32, f fragment) {
	if _, held := r.early[tsn]; held || r.earlyBytes >= 2*receiveWindow {
		return
	}
	i, _ := slices.BinarySearchFunc(r.spans, tsn, func(s span, tsn uint32) int { return int(int32(s.first - tsn)) })
	extends := i > 0 && r.spans[i-1].last+1 == tsn
	precedes := i < len(r.spans) && r.spans[i].first == tsn+1
	switch {
	case extends && precedes:
		r.spans[i-1].last = r.spans[i].last
		r.spans = slices.Delete(r.spans, i, i+1)
	case extends:
		r.spans[i-1].last = tsn
	case precedes:
		r.spans[i].first = tsn
	case len(r.spans) == maxGaps:
		return
	default:
		r.spans = slices.Insert(r.spans, i, span{tsn, tsn})
	}
	if r.early == nil {
		r.early = map[uint32]fragment{}
	}
	f.Data = bytes.Clone(f.Data)
	r.early[tsn] = f
	r.earlyBytes += len(f.Data) + chunkCost
}

// deliver takes over the chunk that follows cum.
func (r *receiver) deliver(f fragment) error {
	r.cum++
	switch begins := f.flags&flagBegin != 0; {
	case f.Stream >= r.streams:
		return nil // acknowledged and discarded (RFC 9260 6.5)
	case begins != (r.partial.Data == nil) || !begins && f.Stream != r.partial.Stream:
		return errFragment
	case len(r.partial.Data)+len(f.Data) > MaxMessage:
		return errTooLong
	case begins:
		r.partial = f.Message
	default:
		r.partial.Data = append(r.partial.Data, f.Data...)
	}
	if f.flags&flagEnd != 0 {
		r.ready = append(r.ready, r.partial)
		r.readyBytes += len(r.partial.Data) + chunkCost
		r.partial = Message{}
	}
	return nil
}

// take moves whole messages to the reader.
func (r *receiver) take(into []Message) int {
	n := copy(into, r.ready[r.head:])
	for _, m := range into[:n] {
		r.readyBytes -= len(m.Data) + chunkCost
	}
	clear(r.ready[r.head:][:n])
	r.head += n
	if 2*r.head >= len(r.ready) {
		r.ready, r.head = slices.Delete(r.ready, 0, r.head), 0
	}
	return n
}

// discard drops the unread messages.
func (r *receiver) discard() { r.ready, r.head, r.readyBytes = nil, 0, 0 }

func (r *receiver) window() int {
	return max(0, receiveWindow-r.readyBytes-r.earlyBytes-len(r.partial.Data))
}

func (r *receiver) appendSack(p packet) packet {
	p = be.AppendUint16(append(p, chunkSack, 0), uint16(sackLen+4*len(r.spans)))
	p = be.AppendUint32(be.AppendUint32(p, r.cum), uint32(r.window()))
	p = be.AppendUint16(be.AppendUint16(p, uint16(len(r.spans))), 0)
	for _, s := range r.spans {
		p = be.AppendUint16(be.AppendUint16(p, uint16(s.first-r.cum)), uint16(s.last-r.cum))
	}
	return p
}
