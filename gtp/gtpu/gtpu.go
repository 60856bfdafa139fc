// Package gtpu codes GTP-U (TS 29.281), and the pings that test a tunnel.
package gtpu

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/covey-epc/covey/eps"
)

// Port is the registered UDP port of GTP-U.
const Port = 2152

// HeaderSize is the size of a header with no optional field.
const HeaderSize = 8

// Type is the type of a message (6.1).
type Type uint8

// The message types.
const (
	EchoRequest     Type = 1
	EchoResponse    Type = 2
	ErrorIndication Type = 26
	EndMarker       Type = 254
	GPDU            Type = 255
)

const (
	version1      = 0x30 // and protocol type GTP
	flagExtension = 0x04
	flagSequence  = 0x02
	flagsOptional = 0x07

	ieRecovery    = 14
	ieTEID        = 16
	iePeerAddress = 133
)

var be = binary.BigEndian

// ErrMalformed means that a datagram is not a whole GTP-U message.
var ErrMalformed = errors.New("gtpu: malformed message")

// Header is the start of a message (5.1).
type Header struct {
	Type     Type
	TEID     eps.TEID
	Sequence uint16
}

// Parse returns the header, and the part of b that follows any extension headers.
func Parse(b []byte) (h Header, payload []byte, err error) {
	if len(b) < HeaderSize || b[0]&0xf0 != version1 || HeaderSize+int(be.Uint16(b[2:])) > len(b) {
		return h, nil, ErrMalformed
	}
	h = Header{Type: Type(b[1]), TEID: eps.TEID(be.Uint32(b[4:]))}
	payload = b[HeaderSize : HeaderSize+int(be.Uint16(b[2:]))]
	if b[0]&flagsOptional == 0 {
		return h, payload, nil
	}
	// The optional fields, like each extension header, end with the type of the next.
	for size := 4; size > 0 && size <= len(payload); size = 4 * int(payload[0]) {
		last := b[0]&flagExtension == 0 || payload[size-1] == 0
		if b[0]&flagSequence != 0 {
			h.Sequence = be.Uint16(b[HeaderSize:])
		}
		payload = payload[size:]
		if last {
			return h, payload, nil
		}
		if len(payload) == 0 {
			break
		}
	}
	return h, nil, ErrMalformed
}

func appendHeader(b []byte, flags byte, t Type, teid eps.TEID, size int) []byte {
	return be.AppendUint32(be.AppendUint16(append(b, version1|flags, byte(t)), uint16(size)), uint32(teid))
}

// AppendPDU appends a G-PDU that carries a user's packet.
func AppendPDU(b []byte, teid eps.TEID, packet []byte) []byte {
	return append(appendHeader(b, 0, GPDU, teid, len(packet)), packet...)
}

// SetTEID changes the TEID of a parsed message, to pass it on as it is.
func SetTEID(message []byte, teid eps.TEID) { be.PutUint32(message[4:], uint32(teid)) }

// AppendEndMarker appends the last message of a tunnel (7.3.2).
func AppendEndMarker(b []byte, teid eps.TEID) []byte { return appendHeader(b, 0, EndMarker, teid, 0) }

func appendSignal(b []byte, t Type, sequence uint16, ies ...byte) []byte {
	b = be.AppendUint16(appendHeader(b, flagSequence, t, 0, 4+len(ies)), sequence)
	return append(append(b, 0, 0), ies...)
}

// AppendEchoRequest appends an Echo Request (7.2.1).
func AppendEchoRequest(b []byte, sequence uint16) []byte {
	return appendSignal(b, EchoRequest, sequence)
}

// AppendEchoResponse appends the answer to the request with that number (7.2.2).
func AppendEchoResponse(b []byte, sequence uint16) []byte {
	return appendSignal(b, EchoResponse, sequence, ieRecovery, 0)
}

// AppendErrorIndication appends the message that a G-PDU was sent to a tunnel that
// does not exist (7.3.1).
func AppendErrorIndication(b []byte, unknown eps.Tunnel) []byte {
	addr := unknown.Addr.AsSlice()
	ies := append(be.AppendUint32([]byte{ieTEID}, uint32(unknown.TEID)), iePeerAddress, 0, byte(len(addr)))
	return appendSignal(b, ErrorIndication, 0, append(ies, addr...)...)
}

// ParseErrorIndication returns the tunnel that the payload of one names.
func ParseErrorIndication(payload []byte) (eps.Tunnel, error) {
	const addrAt = 8 // IEs come in the order of their types (8.1)
	if len(payload) >= addrAt && payload[0] == ieTEID && payload[5] == iePeerAddress {
		end := addrAt + int(be.Uint16(payload[6:]))
		if addr, ok := netip.AddrFromSlice(payload[addrAt:min(end, len(payload))]); ok && end <= len(payload) {
			return eps.Tunnel{Addr: addr.Unmap(), TEID: eps.TEID(be.Uint32(payload[1:]))}, nil
		}
	}
	return eps.Tunnel{}, ErrMalformed
}
