// Package diameter is the Diameter base protocol (RFC 6733): a codec in which
// one description of a message drives both directions, and a Node that keeps
// links to its peers and routes requests over them. The applications are in
// the packages s6a and swx.
package diameter

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"iter"
	"strings"
)

const (
	version    = 1
	headerSize = 20
	// MaxMessage is the size of the largest message that a Node sends or reads.
	MaxMessage = 128 << 10
)

// Application identifies a Diameter application.
type Application uint32

// The applications that this package knows.
const (
	Base  Application = 0
	S6a   Application = 16777251
	SWx   Application = 16777265
	Relay Application = 1<<32 - 1
)

// Command is what a request and its answer have in common: a command code, with
// the application in its upper half.
type Command uint64

// Application returns the application that defines the command.
func (c Command) Application() Application { return Application(c >> 32) }

func commandOf(header []byte, x Extensions) Command {
	return Command(binary.BigEndian.Uint32(header[8:]))<<32 | Command(x.swap(uint32(uint24(header[5:]))))
}

// Code returns the command code.
func (c Command) Code() uint32 { return uint32(c) }

// PrivateCode is the experimental command code of RFC 6733 11.2.1. In a Command
// it stands for Extensions.Command.
const PrivateCode = 16777214

// Extensions are the code points of what covey adds to the standards. Both ends
// of a link must agree on them. A zero means the default.
type Extensions struct {
	// Enterprise is the vendor of the private AVPs: by default 32473 (RFC 5612).
	Enterprise Vendor `yaml:"enterprise"`
	// Command is the code of the group command: by default PrivateCode.
	Command uint32 `yaml:"command"`
}

func (x Extensions) enterprise() Vendor { return cmp.Or(x.Enterprise, 32473) }

// swap turns a Command's code into the one on the wire, and back.
func (x Extensions) swap(code uint32) uint32 {
	switch wire := cmp.Or(x.Command, PrivateCode); code {
	case PrivateCode:
		return wire
	case wire:
		return PrivateCode
	}
	return code
}

// Flags are the command flags of RFC 6733 3.
type Flags uint8

// The command flags.
const (
	FlagRequest       Flags = 0x80
	FlagProxiable     Flags = 0x40
	FlagError         Flags = 0x20
	FlagRetransmitted Flags = 0x10
)

// Identity is the name of a host or a realm. One that came from a peer may hold
// any bytes, so quote it when printing.
type Identity string

// Equal compares as the DNS does, without regard to case.
func (a Identity) Equal(b Identity) bool { return a == b || strings.EqualFold(string(a), string(b)) }

func (a Identity) lower() Identity { return Identity(strings.ToLower(string(a))) }

// Address is a host in a realm.
type Address struct {
	Host, Realm Identity
}

// Message is the header of a message, and the AVPs that all commands share.
type Message struct {
	Command             Command
	Flags               Flags
	HopByHop, EndToEnd  uint32
	SessionID           []byte
	Origin, Destination Address
	// Result and ErrorMessage are set in answers.
	Result       Result
	ErrorMessage string
	// Raw is the whole message as it was received. A Node never reuses it.
	Raw []byte

	extensions Extensions
	failedAVP  []byte
}

// RequestBody is a Body that knows its command.
type RequestBody interface {
	Body
	Command() Command
}

// IsRequest reports whether the R bit is set.
func (m *Message) IsRequest() bool { return m.Flags&FlagRequest != 0 }

// noStateMaintained is the Auth-Session-State of every S6a and SWx message.
const noStateMaintained = 1

func (m *Message) describe(c *Codec) {
	stateless := m.Command.Application() != Base && m.Flags&FlagError == 0
	if stateless && m.IsRequest() {
		Bytes(c, avpSessionID, &m.SessionID)
	} else {
		Bytes(c, avpSessionID.Optional(), &m.SessionID)
	}
	if stateless && !c.decoding {
		c.Group(avpVendorApplication, func() {
			Constant(c, avpVendorID, uint32(ThreeGPP))
			Constant(c, avpAuthApplicationID, uint32(m.Command.Application()))
		})
		Constant(c, avpAuthSessionState, noStateMaintained)
	}
	if !m.IsRequest() {
		m.Result.Describe(c)
		m.describeError(c)
	}
	String(c, avpOriginHost, &m.Origin.Host)
	String(c, avpOriginRealm, &m.Origin.Realm)
	String(c, avpDestinationHost.Optional(), &m.Destination.Host)
	if stateless && m.IsRequest() {
		String(c, avpDestinationRealm, &m.Destination.Realm)
	} else {
		String(c, avpDestinationRealm.Optional(), &m.Destination.Realm)
	}
}

func (m *Message) describeError(c *Codec) {
	text := []byte(m.ErrorMessage)
	Bytes(c, avpErrorMessage.Optional(), &text)
	Set(c, &m.ErrorMessage, string(text[:min(len(text), maxString)]))
	Bytes(c, avpFailedAVP.Optional(), &m.failedAVP)
}

// Length returns the size of the message that b starts with, or 0 if b is too
// short to tell. After an error a stream cannot be read further.
func Length(b []byte) (int, error) {
	switch {
	case len(b) < 4:
		return 0, nil
	case b[0] != version:
		return 0, &Error{Result: UnsupportedVersion, Detail: fmt.Sprintf("version %d", b[0])}
	case uint24(b[1:]) < headerSize:
		return 0, &Error{Result: InvalidMessageLength, Detail: "shorter than a header"}
	}
	return uint24(b[1:]), nil
}

// Parse reads one whole message, which goes on sharing the memory of b.
func Parse(b []byte, x Extensions) (*Message, error) {
	n, err := Length(b)
	if err != nil {
		return nil, err
	}
	if n == 0 || n != len(b) {
		return nil, &Error{Result: InvalidMessageLength, Detail: fmt.Sprintf("the header says %d octets, and there are %d", n, len(b))}
	}
	m := new(Message)
	if err := m.parse(b, x); err != nil {
		return nil, err
	}
	return m, nil
}

// parse reads at least the header of b, and as much more as it can.
func (m *Message) parse(b []byte, x Extensions) error {
	m.Raw, m.extensions, m.Flags = b, x, Flags(b[4])
	m.Command = commandOf(b, x)
	m.HopByHop, m.EndToEnd = binary.BigEndian.Uint32(b[12:]), binary.BigEndian.Uint32(b[16:])
	c := newDecoder(b[headerSize:], x)
	badLength := c.err
	c.err = nil // the AVPs before a bad length still serve to address the answer
	m.describe(c)
	if !m.IsRequest() && m.Result == 0 {
		c.missing(avpResultCode)
	}
	c.err = cmp.Or(badLength, c.err)
	_, err := c.finish()
	return err
}

// Decode fills body, which must be a zero value. Its error is an *Error.
func (m *Message) Decode(body Body) error {
	c := newDecoder(m.Raw[headerSize:], m.extensions)
	body.Describe(c)
	c.refuseUnknown(0)
	_, err := c.finish()
	return err
}

// Err returns nil for an answer that reports success. For any other it returns
// an error that wraps the Result.
func (m *Message) Err() error {
	switch {
	case m.Result.OK():
		return nil
	case m.ErrorMessage != "":
		return fmt.Errorf("%w: %q", m.Result, m.ErrorMessage)
	}
	return m.Result
}

// Append appends the message, with the AVPs of body unless that is nil. It ignores Raw.
func (m *Message) Append(b []byte, body Body, x Extensions) []byte {
	start := len(b)
	b = binary.BigEndian.AppendUint32(b, version<<24)
	b = binary.BigEndian.AppendUint32(b, uint32(m.Flags)<<24|x.swap(m.Command.Code()))
	b = binary.BigEndian.AppendUint32(b, uint32(m.Command.Application()))
	b = binary.BigEndian.AppendUint32(b, m.HopByHop)
	b = binary.BigEndian.AppendUint32(b, m.EndToEnd)
	c := newEncoder(b, x)
	m.describe(c)
	if body != nil {
		body.Describe(c)
	}
	b, _ = c.finish()
	putUint24(b[start+1:], len(b)-start)
	return b
}

// each yields every a at the top level, header included.
func (m *Message) each(a AVP) iter.Seq[foundAVP] {
	return func(yield func(foundAVP) bool) {
		for f := range m.topAVPs {
			if f.avpID == a.avpID && !yield(f) {
				return
			}
		}
	}
}

// topAVPs yields those of a received message, up to the first that is malformed.
func (m *Message) topAVPs(yield func(foundAVP) bool) {
	for rest, ok := m.Raw[headerSize:], true; ok; {
		var f foundAVP
		rest, ok = f.cut(rest)
		ok = ok && yield(f)
	}
}
