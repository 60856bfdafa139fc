package diameter

import (
	"encoding/binary"
	"fmt"
	"sync"
)

// Body is the AVPs of a message beyond those in Message. Describe names each
// once, with the field that holds it, and serves both directions:
//
//	func (m *CLR) Describe(c *diameter.Codec) {
//		diameter.IMSI(c, avpUserName, &m.IMSI)
//		diameter.Uint32(c, avpCLRFlags.Optional(), &m.Flags)
//	}
//
// Encoding must not write to the body: see Set.
type Body interface {
	Describe(*Codec)
}

// Codec runs a description in one direction. Encoding appends each AVP as it is
// named. Decoding lists the AVPs of one level, lets the description claim them
// in any order, and then judges the rest by their M bit. The first fault
// sticks, and makes every later AVP look absent.
type Codec struct {
	decoding   bool
	enterprise Vendor
	out        []byte
	start      int        // where in out the message begins
	found      []foundAVP // of all open levels, the innermost last
	from       int        // where in found a search starts
	last       []byte     // the whole of the AVP claimed last
	err        *Error
}

type foundAVP struct {
	avpID
	header  uint8 // its length
	claimed bool
	raw     []byte // without padding
}

var codecs = sync.Pool{New: func() any { return new(Codec) }}

func newEncoder(b []byte, x Extensions) *Codec {
	c := codecs.Get().(*Codec)
	c.decoding, c.enterprise, c.out, c.start = false, x.enterprise(), b, len(b)
	return c
}

func newDecoder(avps []byte, x Extensions) *Codec {
	c := codecs.Get().(*Codec)
	c.decoding, c.enterprise = true, x.enterprise()
	c.list(avps)
	return c
}

// finish returns what was encoded or the fault that was found, and gives c up.
func (c *Codec) finish() (out []byte, err error) {
	out = c.out
	if c.err != nil {
		err = c.err
	}
	c.found, c.from, c.out, c.last, c.err = c.found[:0], 0, nil, nil, nil
	codecs.Put(c)
	return out, err
}

// Decoding reports the direction.
func (c *Codec) Decoding() bool { return c.decoding }

// Set stores v when decoding. It follows an AVP that was coded through a
// temporary because the field has another form.
func Set[T any](c *Codec, field *T, v T) {
	if c.decoding {
		*field = v
	}
}

// When reports whether a is in the message: that is send when encoding.
func (c *Codec) When(a AVP, send bool) bool {
	if !c.decoding {
		return send
	}
	return c.search(a) >= 0
}

// Group codes a grouped AVP, whose members are described by members. An
// optional one is left out when it is empty.
func (c *Codec) Group(a AVP, members func()) {
	if !c.decoding {
		start := c.begin(a)
		empty := len(c.out)
		members()
		if a.optional && len(c.out) == empty {
			c.out = c.out[:start]
			return
		}
		c.end(start)
		return
	}
	if data, ok := c.claim(a); ok {
		from, level := c.from, len(c.found)
		c.from = level
		c.list(data)
		members()
		c.refuseUnknown(level)
		c.from, c.found = from, c.found[:level]
	}
}

// Within encodes what avps describes, unless the message would then be longer
// than limit. It reports whether it did.
func (c *Codec) Within(limit int, avps func()) bool {
	before := len(c.out)
	avps()
	if headerSize+len(c.out)-c.start > limit {
		c.out = c.out[:before]
		return false
	}
	return true
}

// Repeat codes each element of list by one, which must code a once. A message
// with more than limit of them is refused.
func Repeat[T any](c *Codec, a AVP, list *[]T, limit int, one func(*T)) {
	if !c.decoding {
		for i := range *list {
			one(&(*list)[i])
		}
		return
	}
	from := c.from
	*list = nil
	for at := c.search(a); at >= 0; at = c.search(a) {
		if len(*list) == limit {
			c.fail(AVPOccursTooManyTimes, c.found[at].raw, "more than %d of %v", limit, a)
			break
		}
		var zero T
		c.from, *list = at, append(*list, zero)
		one(&(*list)[len(*list)-1])
	}
	c.from = from
}

// Pointer codes a grouped AVP that is absent when *p is nil.
func Pointer[T any](c *Codec, a AVP, p **T, members func(*T)) {
	if !c.When(a, *p != nil) {
		return
	}
	if c.decoding {
		*p = new(T)
	}
	c.Group(a, func() { members(*p) })
}

// Invalid refuses the value of the AVP that was decoded last.
func (c *Codec) Invalid(a AVP, why error) {
	if c.decoding {
		c.fail(InvalidAVPValue, c.last, "%v: %v", a, why)
	}
}

// maxFailedAVP bounds how much of a bad message its answer repeats.
const maxFailedAVP = 1024

func (c *Codec) fail(result Result, avp []byte, format string, args ...any) {
	if len(avp) > maxFailedAVP {
		avp = headerOnly(avp)
	}
	if c.err == nil {
		c.err = &Error{result, fmt.Sprintf(format, args...), avp}
	}
}

// headerOnly returns a well-formed empty AVP with as much of the header of b
// as there is (RFC 6733 7.1.5, 5014).
func headerOnly(b []byte) []byte {
	h := make([]byte, 12)
	copy(h, b)
	if h[4]&avpFlagVendor == 0 {
		h = h[:8]
	}
	putUint24(h[5:], len(h))
	return h
}

func (c *Codec) resolve(a AVP) avpID {
	if a.vendor == Private {
		return avpID{a.code, c.enterprise}
	}
	return a.avpID
}

func (c *Codec) list(b []byte) {
	for len(b) > 0 {
		n := len(c.found)
		c.found = append(c.found, foundAVP{})
		rest, ok := c.found[n].cut(b)
		if !ok {
			c.found = c.found[:n]
			c.fail(InvalidAVPLength, headerOnly(b), "an AVP does not fit the %d octets that remain", len(b))
			return
		}
		b = rest
	}
}

// cut takes the first AVP of b. It fills f in place, since copying one cost more than parsing it.
func (f *foundAVP) cut(b []byte) (rest []byte, ok bool) {
	if len(b) < 8 {
		return nil, false
	}
	f.header = 8
	if b[4]&avpFlagVendor != 0 {
		f.header = 12
	}
	n := uint24(b[5:])
	if n < int(f.header) || n > len(b) {
		return nil, false
	}
	f.code, f.raw = binary.BigEndian.Uint32(b), b[:n:n]
	if f.header == 12 {
		f.vendor = Vendor(binary.BigEndian.Uint32(b[8:]))
	}
	return b[min((n+3)&^3, len(b)):], true
}

func (c *Codec) search(a AVP) int {
	if c.err != nil {
		return -1
	}
	id := c.resolve(a)
	for i := c.from; i < len(c.found); i++ {
		if f := &c.found[i]; f.avpID == id && !f.claimed {
			return i
		}
	}
	return -1
}

// claim returns the data of the next a of this level.
func (c *Codec) claim(a AVP) ([]byte, bool) {
	at := c.search(a)
	if at < 0 {
		if !a.optional && c.err == nil {
			c.missing(a)
		}
		return nil, false
	}
	f := &c.found[at]
	f.claimed, c.last = true, f.raw
	return f.raw[f.header:], true
}

func (c *Codec) missing(a AVP) {
	example := Codec{enterprise: c.enterprise}
	example.end(example.begin(a))
	c.fail(MissingAVP, example.out, "%v", a)
}

func (c *Codec) refuseUnknown(level int) {
	for i := level; i < len(c.found); i++ {
		if f := &c.found[i]; !f.claimed && f.raw[4]&avpFlagMandatory != 0 && !f.known() {
			c.fail(AVPUnsupported, f.raw, "%v", f.avpID)
			return
		}
	}
}

// begin appends the header of a, and returns its place for end.
func (c *Codec) begin(a AVP) int {
	start, id := len(c.out), c.resolve(a)
	head := uint64(id.code) << 32
	if a.mandatory {
		head |= avpFlagMandatory << 24
	}
	if id.vendor == IETF {
		c.out = binary.BigEndian.AppendUint64(c.out, head)
	} else {
		c.out = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(c.out, head|avpFlagVendor<<24), uint32(id.vendor))
	}
	return start
}

func (c *Codec) end(start int) {
	n := len(c.out) - start
	putUint24(c.out[start+5:], n)
	c.out = pad(c.out, n)
}

// pad appends what must follow n octets.
func pad(b []byte, n int) []byte {
	for ; n&3 != 0; n++ {
		b = append(b, 0)
	}
	return b
}

func uint24(b []byte) int { return int(b[0])<<16 | int(b[1])<<8 | int(b[2]) }

func putUint24(b []byte, n int) { b[0], b[1], b[2] = byte(n>>16), byte(n>>8), byte(n) }
