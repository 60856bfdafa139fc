package algo

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
)

func newAES(key [16]byte) cipher.Block {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // only a key of another size fails
	}
	return block
}

// EEA2 is AES in counter mode (TS 33.401 B.1.3).
func EEA2(in Input, b []byte) {
	// By hand, since cipher.NewCTR copies the key schedule, and most messages are a few blocks.
	block, buf := newAES(in.Key), [2][aes.BlockSize]byte{in.prefix()}
	counter, stream := buf[0][:], buf[1][:]
	for i := uint64(0); len(b) > 0; i++ {
		binary.BigEndian.PutUint64(counter[8:], i)
		block.Encrypt(stream, counter)
		b = b[subtle.XORBytes(b, b, stream):]
	}
}

// EIA2 is AES-CMAC (TS 33.401 B.2.3, NIST SP 800-38B).
func EIA2(in Input, message []byte, n int) uint32 {
	const prefixSize, blockBits = 8, 8 * aes.BlockSize
	block := newAES(in.Key)
	buf := [2][aes.BlockSize]byte{in.prefix()} // one allocation for both
	x, subkey := buf[0][:], buf[1][:]

	// x holds the chaining value xor the block that is being filled.
	message = message[subtle.XORBytes(x[prefixSize:], x[prefixSize:], message):]
	for len(message) > 0 {
		block.Encrypt(x, x)
		message = message[subtle.XORBytes(x, x, message):]
	}

	block.Encrypt(subkey, subkey)
	double(subkey)
	if used := (8*prefixSize + n) % blockBits; used != 0 {
		x[used/8] ^= 0x80 >> (used % 8)
		double(subkey)
	}
	subtle.XORBytes(x, x, subkey)
	block.Encrypt(x, x)
	return binary.BigEndian.Uint32(x)
}

// double multiplies a block by x in GF(2^128).
func double(b []byte) {
	hi, lo := binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])
	binary.BigEndian.PutUint64(b, hi<<1|lo>>63)
	binary.BigEndian.PutUint64(b[8:], lo<<1^-(hi>>63)&0x87)
}
