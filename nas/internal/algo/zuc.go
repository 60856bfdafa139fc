package algo

import (
	"encoding/binary"

	"github.com/free5gc/nas/security/zuc"
)

// EEA3 is the ZUC cipher (TS 35.221 3).
func EEA3(in Input, b []byte) {
	iv := in.prefix()
	copy(iv[8:], iv[:8])
	for _, z := range zuc.Zuc(in.Key[:], iv[:], uint32(len(b)+3)/4) {
		b = xorWord(b, z)
	}
}

// EIA3 is the ZUC MAC (TS 35.221 4).
func EIA3(in Input, message []byte, n int) uint32 {
	var iv [16]byte
	binary.BigEndian.PutUint32(iv[:], in.Count)
	iv[4] = in.Bearer << 3
	copy(iv[8:], iv[:8])
	iv[8] ^= in.Direction << 7
	iv[14] ^= in.Direction << 7

	z := zuc.Zuc(in.Key[:], iv[:], uint32(n+31)/32+2)
	wordAt := func(bit int) uint32 { return z[bit/32]<<(bit%32) | z[bit/32+1]>>(32-bit%32) }
	t := wordAt(n) ^ z[len(z)-1]
	for i := range n {
		t ^= wordAt(i) & -uint32(message[i/8]>>(7-i%8)&1)
	}
	return t
}
