// Package hmac256 computes HMAC-SHA-256 (RFC 2104) without allocating, which
// crypto/hmac cannot do for a key that is used once.
package hmac256

import (
	"crypto/sha256"
	"crypto/subtle"
)

// Size is the length of a sum.
const Size = sha256.Size

var innerPad, outerPad = pad(0x36), pad(0x5c)

func pad(octet byte) (p [sha256.BlockSize]byte) {
	for i := range p {
		p[i] = octet
	}
	return p
}

// Sum returns the HMAC of the concatenation of parts.
func Sum(key []byte, parts ...[]byte) [Size]byte {
	var k [sha256.BlockSize]byte
	if len(key) > len(k) {
		*(*[Size]byte)(k[:]) = sha256.Sum256(key)
	} else {
		copy(k[:], key)
	}
	var buf [sha256.BlockSize + Size]byte
	subtle.XORBytes(buf[:], k[:], innerPad[:])
	inner := sha256.New()
	inner.Write(buf[:sha256.BlockSize])
	for _, part := range parts {
		inner.Write(part)
	}
	inner.Sum(buf[:sha256.BlockSize])
	subtle.XORBytes(buf[:], k[:], outerPad[:])
	return sha256.Sum256(buf[:])
}
