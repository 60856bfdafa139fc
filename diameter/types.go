package diameter

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/covey-epc/covey/eps"
)

// Uint32 codes an Unsigned32, an Integer32 or an Enumerated.
func Uint32[T ~uint8 | ~uint16 | ~uint32](c *Codec, a AVP, v *T) {
	if !c.decoding {
		if *v != 0 || !a.optional {
			start := c.begin(a)
			c.out = binary.BigEndian.AppendUint32(c.out, uint32(*v))
			c.end(start)
		}
		return
	}
	*v = 0
	if data, ok := c.claimSized(a, 4, 4); ok {
		n := binary.BigEndian.Uint32(data)
		*v = T(n)
		if uint32(*v) != n {
			c.Invalid(a, fmt.Errorf("%d is out of range", n))
		}
	}
}

// Enum codes an Enumerated whose value is the index of *v in values. One that
// is absent, or is not listed, counts as the first.
func Enum[T comparable](c *Codec, a AVP, v *T, values ...T) {
	n := uint32(max(slices.Index(values, *v), 0))
	Uint32(c, a, &n)
	if n >= uint32(len(values)) {
		c.Invalid(a, fmt.Errorf("%d is not a known value", n))
		return
	}
	Set(c, v, values[n])
}

// Constant sends n, and accepts anything or nothing in its place.
func Constant(c *Codec, a AVP, n uint32) {
	if !c.decoding {
		Uint32(c, a, &n)
	}
}

// Bytes codes an OctetString. A decoded one shares the memory of its message.
func Bytes[T ~[]byte](c *Codec, a AVP, v *T) {
	if c.decoding {
		*v, _ = c.claim(a)
	} else if len(*v) > 0 || !a.optional {
		put(c, a, []byte(*v))
	}
}

// Array codes an OctetString of exactly len(v) octets.
func Array(c *Codec, a AVP, v []byte) {
	if c.decoding {
		data, _ := c.claimSized(a, len(v), len(v))
		copy(v, data)
	} else if !a.optional || bytes.Count(v, []byte{0}) < len(v) {
		put(c, a, v)
	}
}

// maxString is the longest text that is accepted: that of a domain name.
const maxString = 255

// String codes a UTF8String or a DiameterIdentity of at most 255 octets.
func String[T ~string](c *Codec, a AVP, v *T) {
	if !c.decoding {
		if *v != "" || !a.optional {
			put(c, a, string(*v))
		}
	} else if data, _ := c.claimSized(a, 0, maxString); string(*v) != string(data) {
		*v = T(data) // allocates only when it differs from what is there
	}
}

// IMSI codes a UTF8String that holds an IMSI.
func IMSI(c *Codec, a AVP, v *eps.IMSI) {
	if !c.decoding {
		if *v != 0 || !a.optional {
			start := c.begin(a)
			c.out = v.AppendDigits(c.out)
			c.end(start)
		}
	} else if data, ok := c.claim(a); ok {
		var err error
		*v, err = eps.ParseIMSI(data)
		if err != nil {
			c.Invalid(a, err)
		}
	}
}

// IANA's address family numbers.
const (
	familyIPv4 = 1
	familyIPv6 = 2
)

// IP codes an Address. One of another family than IP decodes as the zero Addr.
func IP(c *Codec, a AVP, v *netip.Addr) {
	if !c.decoding {
		switch ip := v.Unmap(); {
		case ip.Is4():
			put(c, a, append([]byte{0, familyIPv4}, ip.AsSlice()...))
		case ip.Is6():
			put(c, a, append([]byte{0, familyIPv6}, ip.AsSlice()...))
		}
	} else if data, ok := c.claimSized(a, 2, maxString); ok {
		switch family, ip := binary.BigEndian.Uint16(data), data[2:]; {
		case family == familyIPv4 && len(ip) == 4, family == familyIPv6 && len(ip) == 16:
			addr, _ := netip.AddrFromSlice(ip)
			*v = addr.Unmap()
		case family == familyIPv4, family == familyIPv6:
			c.Invalid(a, errors.New("the address has the wrong length for its family"))
		}
	}
}

func put[T string | []byte](c *Codec, a AVP, data T) {
	start := c.begin(a)
	c.out = append(c.out, data...)
	c.end(start)
}

func (c *Codec) claimSized(a AVP, least, most int) ([]byte, bool) {
	data, ok := c.claim(a)
	if ok && (len(data) < least || len(data) > most) {
		c.fail(InvalidAVPLength, c.last, "%v cannot have %d octets", a, len(data))
		return nil, false
	}
	return data, ok
}

// Pair codes an OctetString of at most 64 octets that joins two arrays.
func Pair(c *Codec, a AVP, first, second []byte) {
	var buffer [64]byte
	both := append(append(buffer[:0], first...), second...)
	Array(c, a, both)
	if c.decoding {
		copy(second, both[copy(first, both):])
	}
}
