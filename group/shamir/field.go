package shamir

import (
	"encoding/binary"
	"math/bits"
)

// element is a number modulo p = 2^128 - c. No operation here branches on a
// value or indexes by one, and every result is below p.
type element struct{ hi, lo uint64 }

const c = 159

var (
	one      = element{lo: 1}
	minusOne = element{1<<64 - 1, 1<<64 - c - 1}
)

func load(b []byte) element {
	return element{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])}
}

func (a element) bytes() (b [16]byte) {
	binary.BigEndian.PutUint64(b[:], a.hi)
	binary.BigEndian.PutUint64(b[8:], a.lo)
	return b
}

// plus returns a + n in 128 bits, and the carry.
func (a element) plus(n uint64) (sum element, carry uint64) {
	sum.lo, carry = bits.Add64(a.lo, n, 0)
	sum.hi, carry = bits.Add64(a.hi, 0, carry)
	return sum, carry
}

// canonical reports whether a is below p.
func (a element) canonical() bool {
	_, carry := a.plus(c)
	return carry == 0
}

// fold reduces top * 2^128 + a, for a top below 2^32. It uses 2^128 = c.
func fold(top uint64, a element) element {
	a, carry := a.plus(top * c)
	a, _ = a.plus(carry * c) // after a carry a is tiny, so there is no second one
	less, over := a.plus(c)  // a - p, if that is not negative
	keep := over - 1
	return element{a.hi&keep | less.hi&^keep, a.lo&keep | less.lo&^keep}
}

// reduce returns high * 2^128 + low modulo p.
func reduce(high, low element) element {
	h0, l0 := bits.Mul64(high.lo, c)
	h1, l1 := bits.Mul64(high.hi, c)
	l1, carry := bits.Add64(l1, h0, 0)
	h1 += carry
	low.lo, carry = bits.Add64(low.lo, l0, 0)
	low.hi, carry = bits.Add64(low.hi, l1, carry)
	return fold(h1+carry, low)
}

func reduceBytes(b [32]byte) element { return reduce(load(b[:]), load(b[16:])) }

func (a element) add(b element) element {
	lo, carry := bits.Add64(a.lo, b.lo, 0)
	hi, carry := bits.Add64(a.hi, b.hi, carry)
	return fold(carry, element{hi, lo})
}

func (a element) mul(b element) element {
	w1, w0 := bits.Mul64(a.lo, b.lo)
	w3, w2 := bits.Mul64(a.hi, b.hi)
	cross := func(x, y uint64) {
		hi, lo := bits.Mul64(x, y)
		var carry uint64
		w1, carry = bits.Add64(w1, lo, 0)
		w2, carry = bits.Add64(w2, hi, carry)
		w3 += carry
	}
	cross(a.lo, b.hi)
	cross(a.hi, b.lo)
	return reduce(element{w3, w2}, element{w1, w0})
}

// invert returns a^(p-2), which is 1/a (Fermat). The exponent is public.
func (a element) invert() element {
	result := one
	for _, word := range [...]uint64{minusOne.hi, minusOne.lo - 1} {
		for bit := 63; bit >= 0; bit-- {
			result = result.mul(result)
			if word>>bit&1 == 1 {
				result = result.mul(a)
			}
		}
	}
	return result
}
