package aka

import (
	"crypto/sha256"
	"encoding/binary"
)

// KeyTag tells one card's keys from another's, and reveals nothing of them. A
// serving node keeps it to learn that a card has been replaced. Zero is unknown.
type KeyTag uint32

// Tag returns the tag of c, which is never zero. Stored formats rely on its value.
func (c Credentials) Tag() KeyTag {
	b := append(make([]byte, 0, 64), "covey key tag"...)
	b = append(append(append(b, byte(c.Algorithm)), c.K[:]...), c.OPc[:]...)
	sum := sha256.Sum256(b)
	return max(1, KeyTag(binary.BigEndian.Uint32(sum[:])))
}
