package eap

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// attributeType is that of RFC 4187 11 and RFC 9048 8.2.
type attributeType uint8

const (
	atRAND            attributeType = 1
	atAUTN            attributeType = 2
	atRES             attributeType = 3
	atAUTS            attributeType = 4
	atPadding         attributeType = 6
	atPermanentIDReq  attributeType = 10
	atMAC             attributeType = 11
	atNotification    attributeType = 12
	atAnyIDReq        attributeType = 13
	atIdentity        attributeType = 14
	atFullauthIDReq   attributeType = 17
	atCounter         attributeType = 19
	atCounterTooSmall attributeType = 20
	atNonceS          attributeType = 21
	atClientErrorCode attributeType = 22
	atKDFInput        attributeType = 23
	atKDF             attributeType = 24
	atIV              attributeType = 129
	atEncrData        attributeType = 130
	atNextPseudonym   attributeType = 132
	atNextReauthID    attributeType = 133
	atCheckcode       attributeType = 134
	atResultInd       attributeType = 135
	atBidding         attributeType = 136

	firstSkippable attributeType = 128
)

// layout says what stands between an attribute's length and its value.
type layout uint8

const (
	bare     layout = iota // nothing
	reserved               // two octets to ignore
	octets                 // the value's length, which padding follows
	bits                   // the same, in bits
)

// format describes an attribute for both directions.
type format struct {
	name     string
	layout   layout
	min, max int // of the value, in octets
}

// maxValue is what an attribute's length octet leaves room for.
const maxValue = 255*4 - 4

var formats = [256]format{
	atRAND:            {"AT_RAND", reserved, 16, 16},
	atAUTN:            {"AT_AUTN", reserved, 16, 16},
	atRES:             {"AT_RES", bits, 4, 16},
	atAUTS:            {"AT_AUTS", bare, 14, 14},
	atPadding:         {"AT_PADDING", bare, 2, 10},
	atPermanentIDReq:  {"AT_PERMANENT_ID_REQ", reserved, 0, 0},
	atMAC:             {"AT_MAC", reserved, macSize, macSize},
	atNotification:    {"AT_NOTIFICATION", bare, 2, 2},
	atAnyIDReq:        {"AT_ANY_ID_REQ", reserved, 0, 0},
	atIdentity:        {"AT_IDENTITY", octets, 0, MaxIdentity},
	atFullauthIDReq:   {"AT_FULLAUTH_ID_REQ", reserved, 0, 0},
	atCounter:         {"AT_COUNTER", bare, 2, 2},
	atCounterTooSmall: {"AT_COUNTER_TOO_SMALL", reserved, 0, 0},
	atNonceS:          {"AT_NONCE_S", reserved, 16, 16},
	atClientErrorCode: {"AT_CLIENT_ERROR_CODE", bare, 2, 2},
	atKDFInput:        {"AT_KDF_INPUT", octets, 0, maxValue},
	atKDF:             {"AT_KDF", bare, 2, 2},
	atIV:              {"AT_IV", reserved, 16, 16},
	atEncrData:        {"AT_ENCR_DATA", reserved, 16, maxValue},
	atNextPseudonym:   {"AT_NEXT_PSEUDONYM", octets, 1, MaxIdentity},
	atNextReauthID:    {"AT_NEXT_REAUTH_ID", octets, 1, MaxIdentity},
	atCheckcode:       {"AT_CHECKCODE", reserved, 0, 32},
	atResultInd:       {"AT_RESULT_IND", reserved, 0, 0},
	atBidding:         {"AT_BIDDING", bare, 2, 2},
}

func (t attributeType) String() string {
	if name := formats[t].name; name != "" {
		return name
	}
	return fmt.Sprintf("attribute %d", uint8(t))
}

// attribute has its value without the lengths and the padding.
type attribute struct {
	typ   attributeType
	value []byte
}

func flag(t attributeType) attribute { return attribute{typ: t} }

func number[T ~uint16](t attributeType, v T) attribute {
	return attribute{t, binary.BigEndian.AppendUint16(nil, uint16(v))}
}

type attributes []attribute

func (as attributes) has(t attributeType) bool {
	return slices.ContainsFunc(as, func(a attribute) bool { return a.typ == t })
}

// get returns the value of an attribute, or nil.
func (as attributes) get(t attributeType) []byte {
	for _, a := range as {
		if a.typ == t {
			return a.value
		}
	}
	return nil
}

// number returns the value of a two-octet attribute, or 0.
func (as attributes) number(t attributeType) uint16 {
	if v := as.get(t); v != nil {
		return binary.BigEndian.Uint16(v)
	}
	return 0
}

// kdfs returns the values of AT_KDF, the one attribute that may repeat.
func (as attributes) kdfs() (kdfs []uint16) {
	for _, a := range as {
		if a.typ == atKDF {
			kdfs = append(kdfs, binary.BigEndian.Uint16(a.value))
		}
	}
	return kdfs
}

func (as attributes) require(types ...attributeType) error {
	for _, t := range types {
		if !as.has(t) {
			return malformed("%v is missing", t)
		}
	}
	return nil
}

func (as attributes) append(b []byte) []byte {
	for _, a := range as {
		start := len(b)
		b = append(b, byte(a.typ), 0)
		switch formats[a.typ].layout {
		case reserved:
			b = append(b, 0, 0)
		case octets:
			b = binary.BigEndian.AppendUint16(b, uint16(len(a.value)))
		case bits:
			b = binary.BigEndian.AppendUint16(b, uint16(8*len(a.value)))
		}
		b = append(b, a.value...)
		b = append(b, make([]byte, -(len(b)-start)&3)...)
		b[start+1] = byte((len(b) - start) / 4)
	}
	return b
}

// parseAttributes returns values that alias b (RFC 4187 8.1).
func parseAttributes(b []byte) (attributes, error) {
	as := make(attributes, 0, 8)
	var seen [256]bool
	for len(b) > 0 {
		if len(b) < 4 || b[1] == 0 || 4*int(b[1]) > len(b) {
			return nil, malformed("%v has a bad length", attributeType(b[0]))
		}
		t, body := attributeType(b[0]), b[2:4*int(b[1])]
		b = b[2+len(body):]
		value, ok := formats[t].read(body)
		switch known := formats[t].name != ""; {
		case !known && t >= firstSkippable:
			continue
		case !known:
			return nil, malformed("%v is unknown and may not be skipped", t)
		case !ok:
			return nil, malformed("%v has a bad value", t)
		case seen[t] && t != atKDF:
			return nil, malformed("%v occurs twice", t)
		}
		seen[t], as = true, append(as, attribute{t, value})
	}
	return as, nil
}

// read finds the value in the two or more octets that follow an attribute's length.
func (f format) read(body []byte) (value []byte, ok bool) {
	n, value := int(binary.BigEndian.Uint16(body)), body[2:]
	switch f.layout {
	case bare:
		n, value = len(body), body
	case reserved:
		n = len(value)
	case bits:
		if n%8 != 0 {
			return nil, false
		}
		n /= 8
	}
	if n < f.min || n > min(f.max, len(value)) {
		return nil, false
	}
	return value[:n], true
}
