// Package algo has the EPS ciphering and integrity algorithms (TS 33.401 Annex B).
//
// The EEA functions cipher or decipher in place. The EIA functions sign the
// first n bits of a message of (n+7)/8 octets, whose other bits must be zero.
package algo

import "encoding/binary"

// Input is what every algorithm takes beside the message.
type Input struct {
	Key       [16]byte
	Count     uint32
	Bearer    uint8 // five bits; zero for NAS
	Direction uint8 // one bit
}

// bearerAndDirection returns BEARER || DIRECTION || 26 zero bits.
func (in Input) bearerAndDirection() uint32 { return uint32(in.Bearer)<<27 | uint32(in.Direction)<<26 }

// prefix returns COUNT || BEARER || DIRECTION || 90 zero bits.
func (in Input) prefix() (b [16]byte) {
	binary.BigEndian.PutUint32(b[:], in.Count)
	binary.BigEndian.PutUint32(b[4:], in.bearerAndDirection())
	return b
}

// xorWord applies a word of key stream to the head of b, and returns the rest.
func xorWord(b []byte, z uint32) []byte {
	n := min(len(b), 4)
	for i := range n {
		b[i] ^= byte(z >> (24 - 8*i))
	}
	return b[n:]
}
