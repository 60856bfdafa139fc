// Package per reads and writes the aligned packed encoding rules of ASN.1
// (ITU-T X.691), as far as S1AP and X2AP use them.
//
// A Codec runs in one direction, and its methods serve both: an encoder writes
// the value it is given and returns it, while a decoder ignores that value and
// returns what it read. So one function describes a type for both directions.
// The first error sticks, and what is read after it means nothing, though it
// stays within its bounds.
package per

import (
	"errors"
	"fmt"
	"math/bits"
)

// ErrTruncated reports that the input ended inside a value.
var ErrTruncated = errors.New("truncated")

// Codec is a position in an encoding that is being written or read.
type Codec struct {
	buf      []byte
	pos      int // in bits; an encoder's buf ends with the octet that holds the last one
	decoding bool
	err      error
}

// Encoder returns a Codec that appends to b.
func Encoder(b []byte) Codec { return Codec{buf: b, pos: 8 * len(b)} }

// Decoder returns a Codec that reads b. The octet strings it returns share b's memory.
func Decoder(b []byte) Codec { return Codec{buf: b, decoding: true} }

// Decoding reports whether the Codec reads.
func (c *Codec) Decoding() bool { return c.decoding }

// Bytes returns all that an encoder has written, or all of a decoder's input.
func (c *Codec) Bytes() []byte { return c.buf }

// Pos returns the number of bits before the next one.
func (c *Codec) Pos() int { return c.pos }

// Remaining returns the number of bits that a decoder has not read.
func (c *Codec) Remaining() int { return 8*len(c.buf) - c.pos }

// Err returns the first error.
func (c *Codec) Err() error { return c.err }

// Fail records err, unless an error came before it.
func (c *Codec) Fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

// Rewind takes back what an encoder wrote after pos.
func (c *Codec) Rewind(pos int) { c.buf, c.pos = c.buf[:(pos+7)/8], pos }

// Patch sets the bits of v among the n that an encoder wrote as zeros at pos.
func (c *Codec) Patch(pos int, v uint64, n int) {
	for n > 0 {
		free := 8 - pos&7
		k := min(free, n)
		n -= k
		c.buf[pos>>3] |= byte(v>>n) & (1<<k - 1) << (free - k)
		pos += k
	}
}

// Align moves to the next octet boundary.
func (c *Codec) Align() { c.pos = (c.pos + 7) &^ 7 }

// Bits codes a field of up to 64 bits, with no alignment.
func (c *Codec) Bits(v uint64, n int) uint64 {
	if c.decoding {
		return c.read(n)
	}
	if v>>n != 0 {
		c.Fail(fmt.Errorf("%d does not fit in %d bits", v, n))
	}
	left := n
	if free := -c.pos & 7; free >= n && n > 0 {
		c.buf[len(c.buf)-1] |= byte(v) << (free - n)
		left = 0
	} else if free > 0 && n > 0 {
		left -= free
		c.buf[len(c.buf)-1] |= byte(v >> left)
	}
	for ; left >= 8; left -= 8 {
		c.buf = append(c.buf, byte(v>>(left-8)))
	}
	if left > 0 {
		c.buf = append(c.buf, byte(v)<<(8-left))
	}
	c.pos += n
	return v
}

func (c *Codec) read(n int) (v uint64) {
	if n > c.Remaining() {
		c.Fail(ErrTruncated)
		return 0
	}
	for n > 0 {
		left := 8 - c.pos&7
		k := min(left, n)
		v = v<<k | uint64(c.buf[c.pos>>3]>>(left-k)&(1<<k-1))
		c.pos += k
		n -= k
	}
	return v
}

// Bool codes one bit.
func (c *Codec) Bool(v bool) bool {
	at, mask := c.pos>>3, byte(0x80)>>(c.pos&7)
	if at == len(c.buf) {
		if c.decoding {
			c.Fail(ErrTruncated)
			return false
		}
		c.buf = append(c.buf, 0)
	}
	c.pos++
	if c.decoding {
		return c.buf[at]&mask != 0
	}
	if v {
		c.buf[at] |= mask
	}
	return v
}

// BitString codes a BIT STRING of a fixed size of up to 64 (X.691 16.9, 16.10).
// An OCTET STRING of a fixed size has the same form.
func (c *Codec) BitString(v uint64, size int) uint64 {
	if size > 16 {
		c.Align()
	}
	return c.Bits(v, size)
}

// Int codes a whole number from lo to hi (X.691 11.5.7).
func (c *Codec) Int(v, lo, hi uint64) uint64 {
	if !c.decoding && (v < lo || v > hi) {
		return c.outOfRange(v, lo, hi)
	}
	span := hi - lo
	n := bits.Len64(span)
	switch {
	case span < 255:
	case span <= 0xffff:
		n = 8 * octetsOf(span)
		c.Align()
	default:
		n = 8 * c.Count(octetsOf(v-lo), 1, octetsOf(span))
		c.Align()
	}
	v = c.Bits(v-lo, n) + lo
	if v > hi {
		return c.outOfRange(v, lo, hi)
	}
	return v
}

func octetsOf(v uint64) int { return max(1, (bits.Len64(v)+7)/8) }

func (c *Codec) outOfRange(v, lo, hi uint64) uint64 {
	c.Fail(fmt.Errorf("%d is not in %d..%d", v, lo, hi))
	return lo
}

// Count is Int for sizes and indexes.
func (c *Codec) Count(n, lo, hi int) int { return int(c.Int(uint64(n), uint64(lo), uint64(hi))) }

// Index codes the index of an extensible ENUMERATED or CHOICE with root
// alternatives before its extension marker (X.691 14, 23). The value of a
// CHOICE from root on is an open type.
func (c *Codec) Index(i, root int) int {
	if c.Bool(i >= root) {
		return root + c.small(i-root)
	}
	return c.Count(i, 0, root-1)
}

// small codes a normally small number (X.691 11.6).
func (c *Codec) small(v int) int {
	if !c.Bool(v > 63) {
		return int(c.Bits(uint64(v), 6))
	}
	c.Align()
	return int(c.Bits(uint64(v), 8*c.smallSize(octetsOf(uint64(v)))))
}

func (c *Codec) smallSize(n int) int {
	n = int(c.Bits(uint64(n), 8))
	if n < 1 || n > 2 {
		return int(c.outOfRange(uint64(n), 1, 2))
	}
	return n
}

// SkipAdditions reads past the extension additions of a SEQUENCE whose
// extension bit was set (X.691 19.7 to 19.9).
func (c *Codec) SkipAdditions() {
	var n, present int
	if c.Bool(false) {
		n = c.Length(0)
	} else {
		n = int(c.read(6)) + 1
	}
	for range n {
		present += int(c.read(1))
	}
	for range present {
		c.OctetString(nil)
	}
}
