package group

import (
	"iter"
	"math/bits"

	"github.com/covey-epc/covey/group/internal/wire"
)

// Bitmap is a set of indexes into a block. Bitmaps compare with ==.
type Bitmap struct {
	size int
	bits [MaxEntries / 8]byte
}

// NewBitmap returns the empty set for a block of k entries, at most MaxEntries.
func NewBitmap(k int) Bitmap { return Bitmap{size: k} }

// Len returns the number of entries in the block.
func (m Bitmap) Len() int { return m.size }

func mask(i int) byte { return 0x80 >> (i % 8) }

// Set adds i, which must be below Len.
func (m *Bitmap) Set(i int) { m.bits[i/8] |= mask(i) }

// Has reports whether i is in the set.
func (m Bitmap) Has(i int) bool { return i >= 0 && i < m.size && m.bits[i/8]&mask(i) != 0 }

// Count returns the size of the set.
func (m Bitmap) Count() (n int) {
	for _, b := range m.bits {
		n += bits.OnesCount8(b)
	}
	return n
}

// All yields each index of the set after its rank: (0, lowest), (1, next), ...
// Lists that have one item for each set bit are in this order.
func (m Bitmap) All() iter.Seq2[int, int] {
	return func(yield func(rank, index int) bool) {
		rank := 0
		for i := range m.size {
			if m.bits[i/8]&mask(i) == 0 {
				continue
			}
			if !yield(rank, i) {
				return
			}
			rank++
		}
	}
}

// Within reports whether m is a subset of other.
func (m Bitmap) Within(other Bitmap) bool {
	for i, b := range m.bits {
		if b&^other.bits[i] != 0 {
			return false
		}
	}
	return true
}

// Append appends the bitmap, with index 0 in the top bit of the first byte.
func (m Bitmap) Append(b []byte) []byte { return append(b, m.bits[:(m.size+7)/8]...) }

// ParseBitmap reads the bitmap of a block of k entries from the start of b.
func ParseBitmap(b []byte, k int) (m Bitmap, rest []byte, err error) {
	r := wire.NewReader(b)
	m = readBitmap(r, k)
	rest = r.Bytes(r.Len())
	return m, rest, r.End("bitmap")
}

func readBitmap(r *wire.Reader, k int) Bitmap {
	if k < 1 || k > MaxEntries {
		r.Require(false, "bad number of entries")
		return Bitmap{}
	}
	m := NewBitmap(k)
	r.Fill(m.bits[:(k+7)/8])
	r.Require(k%8 == 0 || m.bits[k/8]<<(k%8) == 0, "spare bits set")
	return m
}
