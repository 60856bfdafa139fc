package per

import (
	"errors"
	"slices"
)

// Strings of this many octets or more go in fragments of one to four times as many.
const fragment = 16 << 10

var errLength = errors.New("invalid length")

// Octets codes n octets at the next octet boundary, with no length.
func (c *Codec) Octets(v []byte, n int) []byte {
	c.Align()
	if !c.decoding {
		c.buf = append(c.buf, v[:n]...)
		c.pos += 8 * n
		return v
	}
	if 8*n > c.Remaining() {
		c.Fail(ErrTruncated)
		return nil
	}
	at := c.pos / 8
	c.pos += 8 * n
	return c.buf[at : at+n : at+n]
}

// Fixed codes an OCTET STRING of three or more octets that has the size of v,
// and decodes into v.
func (c *Codec) Fixed(v []byte) {
	if got := c.Octets(v, len(v)); c.decoding {
		copy(v, got)
	}
}

// Rest codes the remainder of an open type without looking into it.
func (c *Codec) Rest(v []byte) []byte {
	if c.decoding {
		return c.Octets(nil, c.Remaining()/8)
	}
	return c.Octets(v, len(v))
}

// Length codes an unconstrained length that is too small for fragments.
func (c *Codec) Length(n int) int {
	n = c.length(n)
	if n >= fragment {
		c.Fail(errLength)
		return 0
	}
	return n
}

// length codes the length of the next fragment of n octets (X.691 11.9.3.5 to 11.9.3.8).
func (c *Codec) length(n int) int {
	c.Align()
	if !c.Bool(n >= 128) {
		return int(c.Bits(uint64(n), 7))
	}
	if !c.Bool(n >= fragment) {
		return int(c.Bits(uint64(n), 14))
	}
	units := int(c.Bits(uint64(min(n/fragment, 4)), 6))
	if units < 1 || units > 4 {
		c.Fail(errLength)
		return 0
	}
	return units * fragment
}

// OctetString codes an OCTET STRING of any size, which is also the form of an
// open type. An empty one is decoded as nil.
func (c *Codec) OctetString(v []byte) []byte {
	if c.decoding {
		return c.readFragments()
	}
	for rest := v; ; {
		n := c.length(len(rest))
		c.Octets(rest, n)
		rest = rest[n:]
		if n < fragment {
			return v
		}
	}
}

func (c *Codec) readFragments() (v []byte) {
	if rest := c.buf[(c.pos+7)/8:]; len(rest) > 0 { // nearly every value is short
		if n := int(rest[0]); n > 0 && n < 128 && n < len(rest) {
			c.pos = 8 * (len(c.buf) - len(rest) + 1 + n)
			return rest[1 : 1+n : 1+n]
		}
	}
	for {
		n := c.length(0)
		part := c.Octets(nil, n)
		if v == nil && n > 0 {
			v = part
		} else {
			v = append(v, part...) // copies, since Octets leaves no spare capacity
		}
		if n < fragment || c.err != nil {
			return v
		}
	}
}

// Open codes an open type whose contents are described by contents (X.691 11.2).
// A decoder moves past the whole of it, however little contents reads.
func (c *Codec) Open(contents func()) {
	if c.decoding {
		c.Fail(c.Within(c.OctetString(nil), contents))
		return
	}
	// Most values are short, so leave one octet for the length and make room later.
	c.Align()
	c.Bits(0, 8)
	start := len(c.buf)
	contents()
	if len(c.buf) == start {
		c.Bits(0, 8)
	}
	switch n := len(c.buf) - start; {
	case n < 128:
		c.buf[start-1] = byte(n)
	case n < fragment:
		c.buf[start-1] = 0x80 | byte(n>>8)
		c.buf = slices.Insert(c.buf, start, byte(n))
	default:
		value := slices.Clone(c.buf[start:])
		c.Rewind(8 * (start - 1))
		c.OctetString(value)
	}
	c.pos = 8 * len(c.buf)
}

// Within makes a decoder read b while contents runs. It returns the error of
// that reading, and does not record it.
func (c *Codec) Within(b []byte, contents func()) error {
	outer := *c
	*c = Decoder(b)
	contents()
	err := c.err
	*c = outer
	return err
}
