// Package gtp speaks GTPv2-C (TS 29.274) on S11 and S10.
//
// A message is a plain struct. A field at its zero value is an absent IE, and
// a response that refuses needs only its Cause. An F-TEID is an eps.Tunnel: its
// interface type follows from its place in the message. An Endpoint carries
// messages over UDP.
package gtp

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/covey-epc/covey/eps"
)

// Port is the registered UDP port of GTP-C.
const Port = 2123

const (
	version     = 2
	flagPiggy   = 0x10
	flagTEID    = 0x08
	shortHeader = 8
	longHeader  = 12
	maxDatagram = 65507
)

var be = binary.BigEndian

// Message is a pointer to one of this package's message structs.
type Message interface {
	Type() Type
	describe(*coder)
}

// Sequence is the 24-bit number that ties a response to its request.
type Sequence uint32

// Header is what precedes the IEs of a message (5.1).
type Header struct {
	Type     Type
	TEID     eps.TEID
	Sequence Sequence
}

// Errors of messages that cannot be read at all.
var (
	ErrShort       = errors.New("gtp: shorter than a header")
	ErrVersion     = errors.New("gtp: not version 2")
	ErrUnknownType = errors.New("gtp: unknown message type")
)

// Error is a fault in a message, with the cause that answers it (7.7).
type Error struct {
	Message  Type
	Cause    Cause
	IE       uint8 // the type of the offending IE, or zero
	Instance uint8
	name     string
}

func (e *Error) Error() string {
	if e.IE == 0 {
		return fmt.Sprintf("gtp: %v: %v", e.Message, e.Cause)
	}
	return fmt.Sprintf("gtp: %v: %v: %s, instance %d", e.Message, e.Cause, e.name, e.Instance)
}

// Append appends m with its header to b.
func Append(b []byte, teid eps.TEID, seq Sequence, m Message) ([]byte, error) {
	return appendMessage(b, teid, seq, m, Optional[RestartCounter]{})
}

func appendMessage(b []byte, teid eps.TEID, seq Sequence, m Message, counter Optional[RestartCounter]) ([]byte, error) {
	c := newCoder(m.Type())
	defer c.release()
	if m.Type() <= TypeVersionNotSupported {
		c.out = append(b, version<<5, byte(m.Type()), 0, 0)
	} else {
		c.out = be.AppendUint32(append(b, version<<5|flagTEID, byte(m.Type()), 0, 0), uint32(teid))
	}
	c.out = be.AppendUint32(c.out, uint32(seq)<<8)
	m.describe(c)
	recovery.optional(c, 0, &counter)
	if c.err != nil {
		return b, c.err
	}
	size := len(c.out) - len(b)
	if size > maxDatagram {
		return b, fmt.Errorf("gtp: %v of %d octets does not fit in a datagram", m.Type(), size)
	}
	be.PutUint16(c.out[len(b)+2:], uint16(size-4))
	return c.out, nil
}

// Parse reads the first message of a datagram, and returns as rest the one that
// is piggybacked on it, if any. The message shares no memory with b. With an
// *Error or ErrUnknownType the header is still valid.
func Parse(b []byte) (h Header, m Message, rest []byte, err error) {
	h, ies, rest, err := split(b)
	if err == nil {
		m, err = parseIEs(h.Type, ies)
	}
	if err != nil {
		m = nil
	}
	return h, m, rest, err
}

func split(b []byte) (h Header, ies, rest []byte, err error) {
	if len(b) < shortHeader {
		return h, nil, nil, ErrShort
	}
	if b[0]>>5 != version {
		return h, nil, nil, ErrVersion
	}
	start := shortHeader
	if b[0]&flagTEID != 0 {
		start = longHeader
		if len(b) < start {
			return h, nil, nil, ErrShort
		}
		h.TEID = eps.TEID(be.Uint32(b[4:]))
	}
	h.Type, h.Sequence = Type(b[1]), Sequence(be.Uint32(b[start-4:])>>8)
	end, piggy := 4+int(be.Uint16(b[2:])), b[0]&flagPiggy != 0
	if end < start || end > len(b) || end < len(b) && !piggy {
		return h, nil, nil, &Error{Message: h.Type, Cause: InvalidLength}
	}
	return h, b[start:end], b[end:], nil
}

// parseIEs returns what it could read even with an *Error.
func parseIEs(t Type, ies []byte) (Message, error) {
	if types[t].make == nil {
		return nil, fmt.Errorf("%w %d", ErrUnknownType, uint8(t))
	}
	m := types[t].make()
	c := newCoder(t)
	defer c.release()
	c.reading = true
	c.enter(ies)
	m.describe(c)
	if c.err != nil {
		return m, c.err
	}
	return m, nil
}
