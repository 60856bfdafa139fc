// Package record is the coder of the records in state files. One function describes
// a record for both directions, with a line and a tag for each field:
//
//	func (b *bearer) describe(c *record.Coder) {
//		record.Number(c, 1, &b.ebi)
//		record.Struct(c, 2, &b.qos, record.QoS)
//	}
//
// A new field takes the next tag, and needs no new version of the file: a record
// that lacks it reads as zero, and a program that lacks it skips it. So zero must
// be right for old records, and a field whose loss would be unsafe does need a new
// version. Tags rise within a description, and a retired one is never used again.
//
// The bytes are those of Protocol Buffers, so `protoc --decode_raw` prints a record.
package record

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

// ErrMalformed reports bytes that are not a record of the given description.
var ErrMalformed = errors.New("a record is malformed")

// Tag is a field's number in its description, from 1.
type Tag = protowire.Number

// A Coder writes or reads a record. The zero value is ready for Encode.
type Coder struct {
	b       []byte
	last    Tag
	reading bool
	bad     bool
}

// Encode returns a record, which is valid until the next call.
func (c *Coder) Encode(describe func(*Coder)) []byte {
	*c = Coder{b: c.b[:0]}
	describe(c)
	return c.b
}

// Decode reads a record, and keeps no reference to it.
func Decode(b []byte, describe func(*Coder)) error {
	c := Coder{b: b, reading: true}
	describe(&c)
	c.skipBelow(protowire.MaxValidNumber + 1)
	if c.bad {
		return ErrMalformed
	}
	return nil
}

// Reading reports whether values are being read from a record.
func (c *Coder) Reading() bool { return c.reading }

// Require makes a record that is being read malformed, unless ok.
func (c *Coder) Require(ok bool) {
	if c.reading && !ok {
		c.bad, c.b = true, nil
	}
}

func (c *Coder) enter(tag Tag) {
	if tag <= c.last {
		panic("record: the tags of a description must rise")
	}
	c.last = tag
}

// take drops the n bytes that protowire has consumed, or fails if that is its error.
func (c *Coder) take(n int) {
	c.Require(n >= 0)
	if !c.bad {
		c.b = c.b[n:]
	}
}

// skipBelow passes over fields that are retired, or newer than this program.
func (c *Coder) skipBelow(tag Tag) {
	for len(c.b) > 0 {
		next, kind, n := protowire.ConsumeTag(c.b)
		if n >= 0 && next >= tag {
			return
		}
		c.Require(kind == protowire.VarintType || kind == protowire.BytesType)
		_, _, n = protowire.ConsumeField(c.b)
		c.take(n)
	}
}

// find moves to the value of a field, and reports false if the record has none.
func (c *Coder) find(tag Tag, want protowire.Type) bool {
	c.skipBelow(tag)
	next, kind, n := protowire.ConsumeTag(c.b)
	if n < 0 || next != tag {
		return false
	}
	c.take(n)
	c.Require(kind == want)
	return !c.bad
}

// findBytes returns the next value of a field that has a length.
func (c *Coder) findBytes(tag Tag) (value []byte, found bool) {
	if !c.find(tag, protowire.BytesType) {
		return nil, false
	}
	value, n := protowire.ConsumeBytes(c.b)
	c.take(n)
	return value, !c.bad
}

// appendHead writes a tag, and the number or the length that follows it. Unlike protowire's, these calls are inlined.
func appendHead(b []byte, tag Tag, kind protowire.Type, n uint64) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(b, protowire.EncodeTag(tag, kind)), n)
}

// Number describes an integer.
func Number[T ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int32 | ~int64 | ~int](c *Coder, tag Tag, v *T) {
	c.enter(tag)
	if !c.reading {
		if *v != 0 {
			c.b = appendHead(c.b, tag, protowire.VarintType, uint64(*v))
		}
		return
	}
	*v = 0
	if c.find(tag, protowire.VarintType) {
		x, n := protowire.ConsumeVarint(c.b)
		c.take(n)
		*v = T(x)
		c.Require(uint64(*v) == x)
	}
}

// Bool describes a flag.
func Bool[T ~bool](c *Coder, tag Tag, v *T) {
	n := protowire.EncodeBool(bool(*v))
	Number(c, tag, &n)
	if c.reading {
		*v = n != 0
	}
}

// value writes b unless it is empty, or returns what it reads.
func value[T ~string | ~[]byte](c *Coder, tag Tag, b T) (read []byte) {
	c.enter(tag)
	if c.reading {
		read, _ = c.findBytes(tag)
	} else if len(b) > 0 {
		c.b = append(appendHead(c.b, tag, protowire.BytesType, uint64(len(b))), b...)
	}
	return read
}

// Text describes a string.
func Text[T ~string](c *Coder, tag Tag, v *T) {
	read := value(c, tag, *v)
	if c.reading {
		*v = T(read)
	}
}

// Bytes describes a byte string of any length.
func Bytes[T ~[]byte](c *Coder, tag Tag, v *T) {
	read := value(c, tag, *v)
	if c.reading {
		*v = slices.Clone(read)
	}
}

// Array describes the bytes of an array, such as a key.
func Array(c *Coder, tag Tag, v []byte) {
	read := value(c, tag, v)
	if c.reading {
		c.Require(len(read) == 0 || len(read) == len(v))
		clear(v)
		copy(v, read)
	}
}

// Addr describes an IP address, without its zone.
func Addr(c *Coder, tag Tag, v *netip.Addr) {
	full := v.As16()
	read := value(c, tag, full[len(full)-v.BitLen()/8:])
	if c.reading {
		*v, _ = netip.AddrFromSlice(read)
		c.Require(v.IsValid() || len(read) == 0)
	}
}

// Struct describes a value that has a description, and tags, of its own.
func Struct[T any](c *Coder, tag Tag, v *T, describe func(*Coder, *T)) {
	c.enter(tag)
	if c.reading {
		inner, _ := c.findBytes(tag)
		read(c, inner, v, describe)
		return
	}
	start := len(c.b)
	empty := write(c, tag, v, describe)
	if empty {
		c.b = c.b[:start]
	}
}

// List describes values that share a description.
func List[T any](c *Coder, tag Tag, v *[]T, describe func(*Coder, *T)) {
	c.enter(tag)
	if !c.reading {
		for i := range *v {
			write(c, tag, &(*v)[i], describe)
		}
		return
	}
	*v = nil
	for {
		inner, found := c.findBytes(tag)
		if !found {
			return
		}
		*v = append(*v, *new(T))
		read(c, inner, &(*v)[len(*v)-1], describe)
	}
}

func read[T any](c *Coder, inner []byte, v *T, describe func(*Coder, *T)) {
	rest, tag := c.b, c.last
	c.b, c.last = inner, 0
	describe(c, v)
	c.skipBelow(protowire.MaxValidNumber + 1)
	c.b, c.last = rest, tag
	c.Require(!c.bad)
}

// write leaves one byte for the length, and makes room if that proves too little.
func write[T any](c *Coder, tag Tag, v *T, describe func(*Coder, *T)) (empty bool) {
	c.b, c.last = appendHead(c.b, tag, protowire.BytesType, 0), 0
	start := len(c.b)
	describe(c, v)
	c.last = tag
	size := uint64(len(c.b) - start)
	if size < 0x80 {
		c.b[start-1] = byte(size)
		return size == 0
	}
	var room [binary.MaxVarintLen64]byte
	c.b = slices.Replace(c.b, start-1, start, binary.AppendUvarint(room[:0], size)...)
	return false
}
