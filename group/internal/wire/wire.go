// Package wire reads and writes the big-endian fields of the group protocols.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/covey-epc/covey/eps"
)

// ErrMalformed is the root of every error of a Reader.
var ErrMalformed = errors.New("malformed")

// Reader consumes fields. After its first fault it yields zeros, so that a
// parser reads straight through and checks once, with End.
type Reader struct {
	rest  []byte
	fault string
}

// NewReader reads b. The slices it returns alias b.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// Len returns the number of bytes left, which is zero after a fault.
func (r *Reader) Len() int { return len(r.rest) }

// Require records fault unless ok.
func (r *Reader) Require(ok bool, fault string) {
	if !ok && r.fault == "" {
		r.rest, r.fault = nil, fault
	}
}

// End reports the first fault in the thing named what, or any bytes left over.
func (r *Reader) End(what string) error {
	r.Require(len(r.rest) == 0, "trailing bytes")
	if r.fault != "" {
		return fmt.Errorf("%w %s: %s", ErrMalformed, what, r.fault)
	}
	return nil
}

// Bytes returns the next n bytes, or nil if there are fewer.
func (r *Reader) Bytes(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.Require(false, "too short")
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Fill reads len(field) bytes into field.
func (r *Reader) Fill(field []byte) { copy(field, r.Bytes(len(field))) }

func (r *Reader) number(size int) (v uint64) {
	for _, b := range r.Bytes(size) {
		v = v<<8 | uint64(b)
	}
	return v
}

// U8 reads one byte.
func (r *Reader) U8() uint8 { return uint8(r.number(1)) }

// U16 reads two bytes.
func (r *Reader) U16() uint16 { return uint16(r.number(2)) }

// U32 reads four bytes.
func (r *Reader) U32() uint32 { return uint32(r.number(4)) }

// L reads a two-byte length and that many bytes.
func (r *Reader) L() []byte { return r.Bytes(int(r.U16())) }

// IMSI reads L(imsi).
func (r *Reader) IMSI() eps.IMSI {
	imsi, err := eps.ParseIMSI(r.L())
	r.Require(err == nil, "bad IMSI")
	return imsi
}

// U16 appends two bytes.
func U16[T ~uint16 | ~int](b []byte, v T) []byte {
	return binary.BigEndian.AppendUint16(b, uint16(v))
}

// U32 appends four bytes.
func U32[T ~uint32 | ~int](b []byte, v T) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(v))
}

// L appends x after its length in two bytes.
func L[T ~string | ~[]byte](b []byte, x T) []byte { return append(U16(b, len(x)), x...) }

// IMSI appends L(imsi).
func IMSI(b []byte, imsi eps.IMSI) []byte { return imsi.AppendDigits(U16(b, imsi.Len())) }

// Be32 returns v as a field of its own.
func Be32[T ~uint32](v T) []byte { return U32(make([]byte, 0, 4), v) }
