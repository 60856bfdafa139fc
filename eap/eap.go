// Package eap implements the Extensible Authentication Protocol (RFC 3748) with
// the methods EAP-AKA (RFC 4187) and EAP-AKA' (RFC 9048), at both ends.
//
// Nothing here does I/O or reads a clock. On the network's side, a [Server]
// starts an [Exchange] for each log-in. On the device's side, a [Peer] runs one
// conversation with methods such as an [AKAPeer]. Wherever an io.Reader supplies
// randomness, nil means crypto/rand.
package eap

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// ErrMalformed is the root of the errors about a packet that cannot be read, or
// that has no place at this point of the conversation.
var ErrMalformed = errors.New("malformed EAP packet")

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// Code is the kind of a packet.
type Code uint8

// The codes of RFC 3748 4.
const (
	Request Code = iota + 1
	Response
	Success
	Failure
)

func (c Code) String() string {
	if c < Request || c > Failure {
		return fmt.Sprintf("code %d", uint8(c))
	}
	return [...]string{"EAP-Request", "EAP-Response", "EAP-Success", "EAP-Failure"}[c-1]
}

// Type names a method. An expanded type has its vendor in the upper half.
type Type uint64

// The types that this package knows.
const (
	Identity     Type = 1
	Notification Type = 2
	Nak          Type = 3
	AKA          Type = 23
	AKAPrime     Type = 50
)

const (
	headerSize   = 4
	expandedType = 254
	expandedSize = 8
)

// Expanded returns a vendor's type (RFC 3748 5.7). The vendor has 24 bits.
func Expanded(vendor, vendorType uint32) Type { return Type(vendor&0xffffff)<<32 | Type(vendorType) }

var typeNames = map[Type]string{Identity: "Identity", Notification: "Notification", Nak: "Nak", AKA: "AKA", AKAPrime: "AKA'"}

func (t Type) String() string {
	if name, ok := typeNames[t]; ok {
		return name
	}
	if vendor := uint32(t >> 32); vendor != 0 {
		return fmt.Sprintf("type %d of vendor %d", uint32(t), vendor)
	}
	return fmt.Sprintf("type %d", uint32(t))
}

func (t Type) fitsOctet() bool { return t <= 0xff && t != expandedType }

func (t Type) appendExpanded(b []byte) []byte {
	return binary.BigEndian.AppendUint64(b, expandedType<<56|uint64(t))
}

func readExpanded(b []byte) Type { return Type(binary.BigEndian.Uint64(b) &^ (0xff << 56)) }

// Packet is an EAP packet. Success and Failure have only a Code and an ID.
type Packet struct {
	Code Code
	ID   uint8
	Type Type
	// Expanded gives the long form to a Type that would fit one octet.
	Expanded bool
	Data     []byte
}

// Parse reads a packet, whose Data aliases b. Octets past its length are the
// padding of a lower layer. If b has a header, Code and ID are set beside an error.
func Parse(b []byte) (p Packet, err error) {
	if len(b) < headerSize {
		return p, malformed("%d octets are too few", len(b))
	}
	p.Code, p.ID = Code(b[0]), b[1]
	length := int(binary.BigEndian.Uint16(b[2:]))
	if length < headerSize || length > len(b) {
		return p, malformed("it claims %d octets and has %d", length, len(b))
	}
	switch body := b[headerSize:length]; {
	case p.Code == Success || p.Code == Failure:
	case p.Code != Request && p.Code != Response:
		return p, malformed("%v", p.Code)
	case len(body) == 0 || body[0] == expandedType && len(body) < expandedSize:
		return p, malformed("it has no type")
	case body[0] == expandedType:
		p.Type, p.Expanded, p.Data = readExpanded(body), true, body[expandedSize:]
	default:
		p.Type, p.Data = Type(body[0]), body[1:]
	}
	return p, nil
}

// Append appends the packet.
func (p Packet) Append(b []byte) []byte {
	start := len(b)
	b = append(slices.Grow(b, headerSize+expandedSize+len(p.Data)), byte(p.Code), p.ID, 0, 0)
	switch {
	case p.Code == Success || p.Code == Failure:
	case p.long():
		b = append(p.Type.appendExpanded(b), p.Data...)
	default:
		b = append(append(b, byte(p.Type)), p.Data...)
	}
	binary.BigEndian.PutUint16(b[start+2:], uint16(len(b)-start))
	return b
}

func (p Packet) long() bool { return p.Expanded || !p.Type.fitsOctet() }

// String names the packet as the RFCs do, such as "EAP-Request/AKA'-Challenge".
func (p Packet) String() string {
	switch {
	case p.Code != Request && p.Code != Response:
		return p.Code.String()
	case (p.Type == AKA || p.Type == AKAPrime) && len(p.Data) > 0:
		return fmt.Sprintf("%v/%v-%v", p.Code, p.Type, subtype(p.Data[0]))
	}
	return fmt.Sprintf("%v/%v", p.Code, p.Type)
}

// Reply returns the response to a request, of the same type.
func (p Packet) Reply(data []byte) Packet { return Packet{Response, p.ID, p.Type, p.Expanded, data} }

// Refuse returns the Nak to a request, which offers other methods (RFC 3748 5.3).
func (p Packet) Refuse(offers ...Type) Packet {
	nak := Packet{Code: Response, ID: p.ID, Type: Nak, Expanded: p.long()}
	if len(offers) == 0 {
		offers = []Type{0}
	}
	for _, t := range offers {
		switch {
		case nak.Expanded:
			nak.Data = t.appendExpanded(nak.Data)
		case t.fitsOctet():
			nak.Data = append(nak.Data, byte(t))
		default:
			nak.Data = append(nak.Data, expandedType)
		}
	}
	return nak
}

// Offers returns the methods that a Nak asks for.
func (p Packet) Offers() (offers []Type) {
	if !p.Expanded {
		for _, t := range p.Data {
			offers = append(offers, Type(t))
		}
		return offers
	}
	for b := range slices.Chunk(p.Data, expandedSize) {
		if len(b) == expandedSize && b[0] == expandedType {
			offers = append(offers, readExpanded(b))
		}
	}
	return offers
}
