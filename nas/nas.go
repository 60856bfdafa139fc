// Package nas encodes, decodes and protects the messages between a device and
// an MME (TS 24.301). Clauses cited without a document are of that one.
//
// A message is a plain struct. An optional information element (IE) is absent
// when its field has the zero value. IEs that have no field are skipped.
package nas

import (
	"errors"
	"fmt"
	"strings"
)

// Direction is the way a message travels. Its values are the DIRECTION bit of
// the security algorithms.
type Direction uint8

// The directions.
const (
	Uplink   Direction = 0
	Downlink Direction = 1

	bothWays Direction = 2
)

func (d Direction) String() string {
	if d == Uplink {
		return "uplink"
	}
	return "downlink"
}

// Message is a pointer to one of this package's message structs.
type Message interface {
	kind() kind
	// describe lists the IEs in order. It drives both encoding and decoding.
	describe(*coder)
}

// Name returns the standard's name for m, such as "Attach Request".
func Name(m Message) string { return m.kind().name }

// Append appends the plain encoding of m to b. If a value does not fit its IE,
// it returns b as it was, and an error.
func Append(b []byte, m Message) ([]byte, error) { return Codec{}.Append(b, m) }

// Decode reads a plain message or a Service Request. The byte slices in the
// result point into b. If the error is an *Error, the sender is due an answer.
func Decode(b []byte, d Direction) (Message, error) { return Codec{}.Decode(b, d) }

// DefaultEnvelopeIEI identifies the private IE that carries group authentication.
const DefaultEnvelopeIEI = 0x70

// Codec is Append and Decode with other private code points than the defaults.
type Codec struct {
	// EnvelopeIEI replaces DefaultEnvelopeIEI unless it is zero.
	EnvelopeIEI uint8
}

// Validate reports an IEI that a stock peer would not skip as an unknown TLV.
func (cfg Codec) Validate() error {
	const inAttachRequest = "\x10\x11\x13\x17\x19\x20\x31\x32\x34\x35\x36\x38\x40\x50\x52\x5c\x5d\x5e\x6a\x6d\x6e\x6f"
	switch iei := cfg.EnvelopeIEI; {
	case iei == 0:
	case iei < 0x10 || formatOf(iei) != formatTLV:
		return fmt.Errorf("IEI %#02x is outside 0x10 to 0x77", iei)
	case strings.IndexByte(inAttachRequest, iei) >= 0:
		return fmt.Errorf("IEI %#02x has a meaning in Attach Request", iei)
	}
	return nil
}

// Append is like the function Append.
func (cfg Codec) Append(b []byte, m Message) ([]byte, error) {
	c := newCoder(cfg, encoding, m.kind().appendHeader(b, m))
	defer c.release()
	m.describe(c)
	if c.failed != "" {
		return b, fmt.Errorf("nas: %s: the value does not fit %s", Name(m), c.failed)
	}
	return c.b, nil
}

// Decode is like the function Decode.
func (cfg Codec) Decode(b []byte, d Direction) (Message, error) {
	m, body, err := decodeHeader(b, d)
	if err != nil {
		return nil, err
	}
	c := newCoder(cfg, decoding, body)
	defer c.release()
	c.decode(m)
	if c.failed != "" {
		return nil, invalidMandatory(m, c.failed)
	}
	return m, nil
}

// Errors for bytes that are due no answer.
var (
	ErrTooShort  = errors.New("nas: the message is too short to have a type") // 7.2
	ErrProtocol  = errors.New("nas: the message is neither EMM nor ESM")
	ErrHeader    = errors.New("nas: wrong security header type")
	ErrProtected = errors.New("nas: the message is security protected")
)

// Error is a fault in a received message to which clause 7 gives an answer.
type Error struct {
	// Cause is #96 or #97, which EMM and ESM share.
	Cause EMMCause
	// Partial is the message as far as it was read, or nil if its type is unknown.
	Partial Message
	// ESM is the header of an ESM message, and nil for EMM.
	ESM *ESMHeader

	detail string
}

func (e *Error) Error() string { return "nas: " + e.detail }

// Status returns the EMM Status or ESM Status that answers the fault. Some
// requests are due their own reject instead, such as Attach Request (5.5.1.2.7).
func (e *Error) Status() Message {
	if e.ESM != nil {
		return &ESMStatus{ESMHeader: *e.ESM, Cause: ESMCause(e.Cause)}
	}
	return &EMMStatus{Cause: e.Cause}
}

func invalidMandatory(m Message, ie string) *Error {
	e := &Error{Cause: EMMInvalidMandatoryInformation, Partial: m, detail: Name(m) + ": missing or invalid " + ie}
	if esm, ok := m.(ESMMessage); ok {
		e.ESM = esm.Header()
	}
	return e
}
