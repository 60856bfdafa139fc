package nas

import (
	"cmp"
	"fmt"
	"sync"
)

// value is the value part of an IE.
type value interface {
	// encode appends nothing if the value is absent, and returns nil if it has no encoding.
	encode(b []byte) []byte
	// decode reports whether b is well formed, and changes nothing if it is
	// not. It ignores octets that a later release may have added.
	decode(b []byte) bool
}

// format says how an IE's value is delimited (TS 24.007 11.2.1.1): a positive
// number is a fixed length, and a negative one the size of a length field.
type format int

const (
	formatT    format = 0
	formatTLV  format = -1
	formatTLVE format = -2
)

// formatOf returns the format of an unknown IE (TS 24.007 11.2.4).
func formatOf(iei byte) format {
	switch {
	case iei >= 0x80:
		return formatT
	case iei >= 0x78:
		return formatTLVE
	}
	return formatTLV
}

type mode uint8

const (
	encoding mode = iota
	decoding
	decodingOptional // the mandatory IEs have been read
)

// coder runs a message's description in either direction.
type coder struct {
	mode        mode
	b           []byte // the output so far, or the input that is left
	failed      string // the first IE at fault
	seen        [256 / 8]byte
	envelopeIEI byte
}

// A coder is passed to interface methods, so it cannot live on the stack.
var coders = sync.Pool{New: func() any { return new(coder) }}

func newCoder(cfg Codec, m mode, b []byte) *coder {
	c := coders.Get().(*coder)
	c.mode, c.b, c.envelopeIEI = m, b, cmp.Or(cfg.EnvelopeIEI, DefaultEnvelopeIEI)
	return c
}

func (c *coder) release() {
	*c = coder{}
	coders.Put(c)
}

// decode runs the description until the input is spent. An optional IE takes
// the head of the input if that has its IEI, so one run reads a message that is
// in order, and a run that takes nothing has met an unknown IE.
func (c *coder) decode(m Message) {
	m.describe(c)
	for c.mode = decodingOptional; c.failed == "" && len(c.b) > 0; {
		left := len(c.b)
		m.describe(c)
		if len(c.b) == left {
			c.takeOptional(formatOf(c.b[0]))
		}
	}
}

func (c *coder) fail(ie string) {
	c.failed = cmp.Or(c.failed, ie)
	if c.mode != encoding {
		c.b = nil
	}
}

// take consumes a value. One that runs past the end consumes all that is left.
func (c *coder) take(f format) (v []byte, ok bool) {
	b, n := c.b, max(int(f), 0)
	c.b = nil
	for ; f < 0; f++ {
		if len(b) == 0 {
			return nil, false
		}
		b, n = b[1:], n<<8|int(b[0])
	}
	if len(b) < n {
		return nil, false
	}
	c.b = b[n:]
	return b[:n:n], true
}

// takeOptional consumes an IEI and its value. Only the first of a kind counts (7.6.3).
func (c *coder) takeOptional(f format) (v []byte, ok bool) {
	first := c.firstSight(c.b[0])
	c.b = c.b[1:]
	v, ok = c.take(f)
	return v, ok && first
}

func (c *coder) firstSight(iei byte) bool {
	first := c.seen[iei/8]&(1<<(iei%8)) == 0
	c.seen[iei/8] |= 1 << (iei % 8)
	return first
}

// put appends a value after its length field. It returns the value's length,
// and whether that fits the format.
func (c *coder) put(f format, v value) (n int, ok bool) {
	lengthSize := max(-int(f), 0)
	start := len(c.b) + lengthSize
	b := v.encode(append(c.b, make([]byte, lengthSize)...))
	if b == nil {
		return 0, false
	}
	c.b, n = b, len(b)-start
	for i := range lengthSize {
		b[start-1-i] = byte(n >> (8 * i))
	}
	return n, f > 0 || n < 1<<(8*lengthSize)
}

func (c *coder) mandatory(name string, f format, v value) {
	switch c.mode {
	case encoding:
		if n, ok := c.put(f, v); !ok {
			c.fail(name)
		} else if f > 0 && n == 0 {
			c.b = append(c.b, make([]byte, f)...)
		}
	case decoding:
		if b, ok := c.take(f); !ok || !v.decode(b) {
			c.fail(name)
		}
	}
}

func (c *coder) optional(iei byte, f format, v value) {
	if c.mode == encoding {
		start := len(c.b)
		c.b = append(c.b, iei)
		if n, ok := c.put(f, v); !ok {
			c.fail(fmt.Sprintf("IE %#02x", iei))
		} else if n == 0 {
			c.b = c.b[:start]
		}
	} else if len(c.b) > 0 && c.b[0] == iei {
		if b, ok := c.takeOptional(f); ok {
			v.decode(b) // a malformed optional IE counts as absent (7.7.1)
		}
	}
}

// The formats of the tables in clause 8. Sizes are of the value alone.

func (c *coder) v(name string, size format, v value) { c.mandatory(name, size, v) }
func (c *coder) lv(name string, v value)             { c.mandatory(name, formatTLV, v) }
func (c *coder) lve(name string, v value)            { c.mandatory(name, formatTLVE, v) }
func (c *coder) tv(iei byte, size format, v value)   { c.optional(iei, size, v) }
func (c *coder) tlv(iei byte, v value)               { c.optional(iei, formatTLV, v) }
func (c *coder) tlve(iei byte, v value)              { c.optional(iei, formatTLVE, v) }

// skip declares a TV IE that has no field: its length cannot be told from its IEI.
func (c *coder) skip(iei byte, size format) { c.tv(iei, size, ignored{}) }

// envelope declares the private IE of group authentication.
func (c *coder) envelope(v *[]byte) { c.tlv(c.envelopeIEI, raw(v)) }

// bitField is a part of an octet: a number or a flag.
type bitField struct {
	mask   byte
	shift  uint8
	number *uint8
	flag   *bool
}

// bits names bits high to low of an octet, which the standard numbers 8 to 1.
func bits(high, low uint8, p *uint8) bitField {
	return bitField{mask: 1<<high - 1<<(low-1), shift: low - 1, number: p}
}

func bit(n uint8, p *bool) bitField { return bitField{mask: 1 << (n - 1), flag: p} }

func (f bitField) encode() byte {
	switch {
	case f.number != nil:
		return *f.number << f.shift & f.mask
	case *f.flag:
		return f.mask
	}
	return 0
}

func (f bitField) decode(octet byte) {
	if f.number != nil {
		*f.number = octet & f.mask >> f.shift
	} else {
		*f.flag = octet&f.mask != 0
	}
}

// octet declares a mandatory octet that several fields share.
func (c *coder) octet(name string, fields ...bitField) {
	switch c.mode {
	case encoding:
		var octet byte
		for _, f := range fields {
			octet |= f.encode()
		}
		c.b = append(c.b, octet)
	case decoding:
		b, ok := c.take(1)
		if !ok {
			c.fail(name)
			return
		}
		for _, f := range fields {
			f.decode(b[0])
		}
	}
}

// half declares an optional IE of one octet, whose upper half is its IEI.
func (c *coder) half(iei byte, f bitField) {
	if c.mode == encoding {
		if v := f.encode(); v != 0 {
			c.b = append(c.b, iei|v)
		}
	} else if len(c.b) > 0 && c.b[0]&0xf0 == iei {
		if c.firstSight(iei) {
			f.decode(c.b[0])
		}
		c.b = c.b[1:]
	}
}
