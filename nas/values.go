package nas

import (
	"encoding/binary"

	"github.com/covey-epc/covey/aka"
)

// The types here give an encoding to fields of plain or foreign types.

type ignored struct{}

func (ignored) encode(b []byte) []byte { return b }
func (ignored) decode([]byte) bool     { return true }

type rawValue []byte

func raw(p *[]byte) value { return (*rawValue)(p) }

func (v *rawValue) encode(b []byte) []byte { return append(b, *v...) }

func (v *rawValue) decode(b []byte) bool {
	if len(b) > 0 {
		*v = b
	}
	return true
}

// stringValue is a copy of the octets, for values that outlive their message.
type stringValue string

func (v *stringValue) encode(b []byte) []byte { return append(b, *v...) }

func (v *stringValue) decode(b []byte) bool {
	*v = stringValue(b)
	return true
}

// fill copies the head of b to all of dst, if b is long enough.
func fill(dst, b []byte) bool {
	return len(b) >= len(dst) && copy(dst, b) > 0
}

// appendNonZero appends v unless all its octets are zero.
func appendNonZero(b []byte, v ...byte) []byte {
	for _, octet := range v {
		if octet != 0 {
			return append(b, v...)
		}
	}
	return b
}

type octetValue uint8

func (v *octetValue) encode(b []byte) []byte { return appendNonZero(b, byte(*v)) }

func (v *octetValue) decode(b []byte) bool {
	if len(b) > 0 {
		*v = octetValue(b[0])
	}
	return len(b) > 0
}

type uint16Value uint16

func (v *uint16Value) encode(b []byte) []byte { return appendNonZero(b, byte(*v>>8), byte(*v)) }

func (v *uint16Value) decode(b []byte) bool {
	if len(b) >= 2 {
		*v = uint16Value(binary.BigEndian.Uint16(b))
	}
	return len(b) >= 2
}

// challengeValue is a RAND or an AUTN.
type challengeValue [16]byte

func (v *challengeValue) encode(b []byte) []byte { return append(b, v[:]...) }
func (v *challengeValue) decode(b []byte) bool   { return fill(v[:], b) }

type autsValue aka.AUTS

func (v *autsValue) encode(b []byte) []byte { return appendNonZero(b, v[:]...) }
func (v *autsValue) decode(b []byte) bool   { return fill(v[:], b) }

type hashValue [8]byte

func (v *hashValue) encode(b []byte) []byte { return appendNonZero(b, v[:]...) }
func (v *hashValue) decode(b []byte) bool   { return fill(v[:], b) }

type resValue aka.RES

func (v *resValue) encode(b []byte) []byte { return append(b, aka.RES(*v).Bytes()...) }

func (v *resValue) decode(b []byte) bool {
	res, err := aka.NewRES(b)
	*v = resValue(res)
	return err == nil
}
