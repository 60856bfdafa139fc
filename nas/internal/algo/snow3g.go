package algo

import (
	"encoding/binary"
	"math/bits"
	"sync"
)

// EEA1 is UEA2, the SNOW 3G cipher (TS 35.215 3).
func EEA1(in Input, b []byte) {
	var g snow3G
	g.init(in.Key, [4]uint32{in.bearerAndDirection(), in.Count, in.bearerAndDirection(), in.Count})
	for len(b) > 0 {
		b = xorWord(b, g.next())
	}
}

// EIA1 is UIA2, the SNOW 3G MAC, with BEARER for FRESH (TS 35.215 4, TS 33.401 B.2.2).
func EIA1(in Input, message []byte, n int) uint32 {
	fresh, direction := uint32(in.Bearer)<<27, uint32(in.Direction)
	var g snow3G
	g.init(in.Key, [4]uint32{fresh ^ direction<<15, in.Count ^ direction<<31, fresh, in.Count})
	p := uint64(g.next())<<32 | uint64(g.next())
	q := uint64(g.next())<<32 | uint64(g.next())
	var eval uint64
	for len(message) > 0 {
		var block [8]byte
		message = message[copy(block[:], message):]
		eval = mul64(eval^binary.BigEndian.Uint64(block[:]), p)
	}
	return uint32(mul64(eval^uint64(n), q)>>32) ^ g.next()
}

// mul64 multiplies in GF(2^64), in constant time.
func mul64(v, p uint64) (product uint64) {
	for range 64 {
		product ^= v & -(p & 1)
		v, p = v<<1^-(v>>63)&0x1b, p>>1
	}
	return product
}

// snow3G is the key stream generator of TS 35.216.
type snow3G struct {
	tables     *snowTables
	lfsr       [16]uint32 // a ring, with stage 0 at head
	head       uint
	r1, r2, r3 uint32
}

func (g *snow3G) init(key [16]byte, iv [4]uint32) {
	g.tables = loadSnowTables()
	for i := range 4 {
		k := binary.BigEndian.Uint32(key[12-4*i:])
		g.lfsr[i], g.lfsr[4+i], g.lfsr[8+i], g.lfsr[12+i] = ^k, k, ^k, k
	}
	g.lfsr[15] ^= iv[0]
	g.lfsr[12] ^= iv[1]
	g.lfsr[10] ^= iv[2]
	g.lfsr[9] ^= iv[3]
	for range 32 {
		g.clockLFSR(g.clockFSM())
	}
	g.next() // the first word is discarded
}

func (g *snow3G) next() uint32 {
	z := g.clockFSM() ^ g.s(0)
	g.clockLFSR(0)
	return z
}

func (g *snow3G) s(i uint) uint32 { return g.lfsr[(g.head+i)%16] }

func (g *snow3G) clockLFSR(f uint32) {
	s0, s11 := g.s(0), g.s(11)
	g.lfsr[g.head%16] = s0<<8 ^ g.tables.mulAlpha[s0>>24] ^ g.s(2) ^ s11>>8 ^ g.tables.divAlpha[byte(s11)] ^ f
	g.head++
}

func (g *snow3G) clockFSM() uint32 {
	f := (g.s(15) + g.r1) ^ g.r2
	g.r1, g.r2, g.r3 = g.r2+(g.r3^g.s(5)), g.tables.s1.apply(g.r1), g.tables.s2.apply(g.r2)
	return f
}

// sBox holds what the first octet of a word adds to S1 or S2. The others add the same, rotated.
type sBox [256]uint32

func (t *sBox) apply(w uint32) uint32 {
	return t[w>>24] ^ bits.RotateLeft32(t[byte(w>>16)], -8) ^ bits.RotateLeft32(t[byte(w>>8)], -16) ^ bits.RotateLeft32(t[byte(w)], -24)
}

type snowTables struct {
	s1, s2             sBox
	mulAlpha, divAlpha [256]uint32
}

// loadSnowTables computes the tables from their definitions (TS 35.216 3.3, 3.4).
var loadSnowTables = sync.OnceValue(func() *snowTables {
	const rijndael, dickson, alpha field = 0x1b, 0x69, 0xa9
	t := new(snowTables)
	for i := range 256 {
		x := byte(i)
		sr, sq := byte(0x63), byte(0x25)
		for n := range 5 {
			sr ^= bits.RotateLeft8(rijndael.pow(x, 254), n)
		}
		for _, n := range [...]int{1, 9, 13, 15, 33, 41, 45, 47, 49} {
			sq ^= dickson.pow(x, n)
		}
		t.s1[i], t.s2[i] = rijndael.column(sr), dickson.column(sq)
		t.mulAlpha[i], t.divAlpha[i] = alpha.powers(x, 23, 245, 48, 239), alpha.powers(x, 16, 39, 6, 64)
	}
	return t
})

// field is GF(2^8), named by the low octet of its polynomial.
type field byte

func (f field) mul(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a & -(b & 1)
		a = a<<1 ^ -(a>>7)&byte(f)
	}
	return product
}

func (f field) pow(a byte, n int) byte {
	power := byte(1)
	for ; n != 0; n, a = n>>1, f.mul(a, a) {
		if n&1 != 0 {
			power = f.mul(power, a)
		}
	}
	return power
}

func (f field) column(a byte) uint32 {
	return binary.BigEndian.Uint32([]byte{f.mul(a, 2), f.mul(a, 3), a, a})
}

// powers joins MULxPOW(a, n) for each n.
func (f field) powers(a byte, exponents ...int) (w uint32) {
	for _, n := range exponents {
		w = w<<8 | uint32(f.mul(a, f.pow(2, n)))
	}
	return w
}
