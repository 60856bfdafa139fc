package nas

import (
	"encoding/binary"
	"fmt"
)

// HeaderType says how a message is protected (9.3.1).
type HeaderType uint8

// The security header types. All but Plain are integrity protected.
const (
	Plain                HeaderType = 0
	Integrity            HeaderType = 1
	Ciphered             HeaderType = 2
	IntegrityNewContext  HeaderType = 3 // Security Mode Command
	CipheredNewContext   HeaderType = 4 // Security Mode Complete
	PartiallyCiphered    HeaderType = 5 // Control Plane Service Request
	ServiceRequestHeader HeaderType = 12
)

var headerNames = map[HeaderType]string{
	Plain: "plain", Integrity: "integrity protected", Ciphered: "ciphered",
	IntegrityNewContext: "integrity protected with a new context", CipheredNewContext: "ciphered with a new context",
	PartiallyCiphered: "partially ciphered", ServiceRequestHeader: "service request",
}

func (h HeaderType) String() string {
	if name, ok := headerNames[h]; ok {
		return name
	}
	return fmt.Sprintf("security header type %d", uint8(h))
}

// IsCiphered reports whether the whole inner message is ciphered, if only by EEA0.
func (h HeaderType) IsCiphered() bool { return h == Ciphered || h == CipheredNewContext }

func headerType(b []byte) (HeaderType, error) {
	if len(b) < 2 {
		return 0, ErrTooShort
	}
	switch protocol, h := b[0]&0xf, HeaderType(b[0]>>4); {
	case protocol == esm:
		return Plain, nil
	case protocol != emm:
		return 0, ErrProtocol
	case h <= PartiallyCiphered || h >= ServiceRequestHeader:
		return min(h, ServiceRequestHeader), nil // 13 to 15 are read as 12
	}
	return 0, ErrHeader
}

// The layout of a protected message (9.1) and of a Service Request (8.2.25).
const (
	macOffset      = 1
	sequenceOffset = 5
	innerOffset    = 6

	shortMACOffset     = 2
	serviceRequestSize = 4
	shortSequenceBits  = 5
)

// Frame is a message as it arrived, with nothing checked or deciphered.
type Frame struct {
	Header   HeaderType
	Sequence uint8  // the low eight bits of the COUNT; in a Service Request, five
	MAC      uint32 // in a Service Request, the low 16 bits
	// Inner is what follows the security header, or all of a plain message or a
	// Service Request. Decode can read it unless Header.IsCiphered.
	Inner []byte
}

// Peek splits a message without a security context. Inner points into pdu.
func Peek(pdu []byte) (Frame, error) {
	switch h, err := headerType(pdu); {
	case err != nil:
		return Frame{}, err
	case h == Plain:
		return Frame{Inner: pdu}, nil
	case h == ServiceRequestHeader && len(pdu) >= serviceRequestSize:
		mac := binary.BigEndian.Uint16(pdu[shortMACOffset:])
		return Frame{h, pdu[1] % (1 << shortSequenceBits), uint32(mac), pdu[:serviceRequestSize]}, nil
	case len(pdu) > innerOffset:
		return Frame{h, pdu[sequenceOffset], binary.BigEndian.Uint32(pdu[macOffset:]), pdu[innerOffset:]}, nil
	}
	return Frame{}, ErrTooShort
}
