package sctp

import (
	"slices"
	"time"
)

const (
	// sendBuffer is how many bytes may be unacknowledged before Write blocks.
	sendBuffer = 256 << 10
	// peerChunkCost is charged to the peer's window beside each chunk's bytes. Linux
	// spends about this on one and does not count it, so small messages sent by the
	// window alone overflow its buffer, and it then takes back what it had acknowledged.
	peerChunkCost = 256
	// reordering is how many later packets must have arrived for one to count as lost.
	reordering = 3
)

// chunkState is what the sender believes of a DATA chunk that it has sent.
type chunkState uint8

const (
	inFlight chunkState = iota
	held                // in a gap block. The peer may still renege (RFC 9260 6.2), so the data stays.
	lost
)

type outChunk struct {
	wire   []byte // with header and padding
	packet uint64 // the number of the packet that last carried it
	state  chunkState
	again  bool // it has been retransmitted
}

// sender turns messages into DATA chunks, and repeats them until they are
// acknowledged (RFC 9260 6.1 to 6.3, 7.2). It has no clock and does no I/O.
type sender struct {
	mtu   int
	ssn   []uint16 // the next of each stream
	arena []byte   // the unused rest of the newest buffer of chunks

	cum      uint32     // the peer has every TSN up to this one
	queue    []outChunk // those after it
	sent     int        // how many of them have left at least once
	buffered int        // bytes in queue
	lost     int        // chunks in that state
	gapped   bool       // the last SACK had gap blocks
	packets  uint64

	window, charged int // the peer's, and what the sent chunks take of it
	congestion

	timed   int // counts from 1 to the chunk whose round trip is being measured; 0 if none
	timedAt time.Time
	rto     retransmissionTimeout
}

func newSender(ours, theirs offer, mtu int) sender {
	return sender{
		mtu: mtu, ssn: make([]uint16, min(ours.out, theirs.in)), cum: ours.tsn - 1,
		window: int(min(theirs.window, 1<<30)), congestion: newCongestion(mtu),
	}
}

// add queues a copy of a message, in fragments that leave room for a SACK.
func (s *sender) add(m Message) {
	most := (s.mtu - headerLen - sackLen - dataHeaderLen) &^ 3
	for flags, rest := uint8(flagBegin), m.Data; len(rest) > 0; flags = 0 {
		part := rest[:min(len(rest), most)]
		rest = rest[len(part):]
		if len(rest) == 0 {
			flags |= flagEnd
		}
		size := dataHeaderLen + padded(len(part))
		if len(s.arena) < size {
			s.arena = make([]byte, max(size, 4<<10))
		}
		c := be.AppendUint16(append(s.arena[:0], chunkData, flags), uint16(dataHeaderLen+len(part)))
		c = be.AppendUint32(c, s.cum+1+uint32(len(s.queue)))
		c = be.AppendUint32(be.AppendUint16(be.AppendUint16(c, m.Stream), s.ssn[m.Stream]), m.PPID)
		s.queue = append(s.queue, outChunk{wire: append(c, part...)[:size]})
		s.arena, s.buffered = s.arena[size:], s.buffered+size
	}
	s.ssn[m.Stream]++
}

// ready reports whether a packet of DATA may leave now.
func (s *sender) ready() bool { return s.mayTransmit() && (s.lost > 0 || s.nextFits()) }

// nextFits lets one chunk probe a closed window.
func (s *sender) nextFits() bool {
	return s.sent < len(s.queue) && (s.sent == 0 || s.charged+len(s.queue[s.sent].wire)+peerChunkCost <= s.window)
}

// fill appends chunks to a packet: first the lost ones, oldest first, and then new ones.
func (s *sender) fill(p packet, now time.Time) packet {
	s.packets++
	s.hurry = false
	put := func(c *outChunk) bool {
		if len(p)+len(c.wire) > s.mtu {
			return false
		}
		p, c.packet, c.state = append(p, c.wire...), s.packets, inFlight
		s.flight += len(c.wire)
		return true
	}
	for i := 0; s.lost > 0; i++ {
		if c := &s.queue[i]; c.state == lost {
			if !put(c) {
				return p
			}
			c.again, s.lost, s.timed = true, s.lost-1, 0 // Karn's rule
		}
	}
	for s.nextFits() && put(&s.queue[s.sent]) {
		s.charged += len(s.queue[s.sent].wire) + peerChunkCost
		s.sent++
		if s.timed == 0 {
			s.timed, s.timedAt = s.sent, now
		}
	}
	return p
}

// sack takes the value of a SACK, and reports whether it moved the cumulative TSN.
func (s *sender) sack(v []byte, now time.Time) (advanced bool) {
	if len(v) < sackLen-4 || len(v) < sackLen-4+4*int(be.Uint16(v[8:])) {
		return false
	}
	cum, window, gaps := be.Uint32(v), int(min(be.Uint32(v[4:]), 1<<30)), v[12:][:4*int(be.Uint16(v[8:]))]
	if !s.plausible(cum) {
		return false
	}
	probing := s.charged > s.window
	advanced, s.window = s.advance(cum, now), window
	if len(gaps) > 0 || s.gapped {
		s.noteGaps(gaps)
	}
	if probing && !advanced && s.sent == 1 && s.charged <= window {
		s.set(&s.queue[0], lost) // the window was closed to it, and has opened
	}
	return advanced
}

// plausible rules out an acknowledgement that is stale, or is of what was never sent.
func (s *sender) plausible(cum uint32) bool { return cum-s.cum <= uint32(s.sent) }

// advance forgets the chunks up to a plausible TSN, and reports whether there were any.
func (s *sender) advance(cum uint32, now time.Time) bool {
	n, flight := int(cum-s.cum), s.flight
	for i := range n {
		c := &s.queue[i]
		s.set(c, held)
		s.buffered -= len(c.wire)
		s.charged -= len(c.wire) + peerChunkCost
	}
	if s.timed > 0 && s.timed <= n {
		s.rto.measured(now.Sub(s.timedAt))
	}
	s.cum, s.queue, s.sent, s.timed = cum, slices.Delete(s.queue, 0, n), s.sent-n, max(0, s.timed-n)
	s.acknowledged(n, flight-s.flight)
	return n > 0
}

// noteGaps takes the gap blocks of a SACK. A chunk that they leave out is lost if
// they had it before, or have one that left well after it.
func (s *sender) noteGaps(gaps []byte) {
	s.gapped = len(gaps) > 0
	var newest uint64
	for i := range s.sent {
		for len(gaps) > 0 && int(be.Uint16(gaps[2:])) <= i {
			gaps = gaps[4:]
		}
		if c := &s.queue[i]; len(gaps) > 0 && int(be.Uint16(gaps)) <= i+1 {
			s.set(c, held)
			if !c.again { // of a repeated one, either copy may have come
				newest = max(newest, c.packet)
			}
		} else if c.state == held {
			s.set(c, lost)
		}
	}
	for i := range s.sent {
		// When the last packet is in, no more evidence will come (RFC 5827).
		if c := &s.queue[i]; c.state == inFlight && (c.packet+reordering <= newest || c.packet < newest && newest == s.packets) {
			s.set(c, lost)
			s.sawLoss(s.sent)
		}
	}
}

// expire follows the end of T3-rtx. What was held is doubted too: should the peer
// have dropped it, it may never send the SACK that says so.
func (s *sender) expire() {
	for i := range s.sent {
		s.set(&s.queue[i], lost)
	}
	s.timedOut()
	s.rto.backOff()
}

func (s *sender) set(c *outChunk, to chunkState) {
	switch c.state {
	case inFlight:
		s.flight -= len(c.wire)
	case lost:
		s.lost--
	case held:
	}
	c.state = to
	if to == lost {
		s.lost++
	}
}
