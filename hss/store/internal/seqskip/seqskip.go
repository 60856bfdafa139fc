// Package seqskip says how many values of SEQ a database skips when it has lost
// part of its history: Least, and Rate more for each second of its age. So a
// second restore of one backup starts past what was issued after the first, even
// where nothing records that.
package seqskip

import "time"

// The sizes of a skip.
const (
	Least = 1 << 16
	Rate  = 32
	// Span keeps within the jump that cards accept (TS 33.102 C.3.2 has 2^28).
	Span = 1 << 26
	Most = Least + 2*Span
)

// WithinSpan goes round in a second span once it has used the first, since at a
// cap all later restores would be alike.
func WithinSpan(n uint64) uint64 {
	if n >= Span {
		return Span + n%Span
	}
	return n
}

// Since returns the skip for a database that was last right at t. It counts a
// clock that is behind as far ahead.
func Since(t time.Time) uint64 {
	return Least + WithinSpan(uint64(time.Since(t)/(time.Second/Rate)))
}

// Epochs returns how many epochs a group skips beside that many values of SEQ.
// They have 32 bits, and so skip one a second.
func Epochs(seqs uint64) int64 { return int64(Least + seqs/Rate) }
