package group

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"

	"github.com/covey-epc/covey/group/internal/wire"
	"github.com/covey-epc/covey/internal/hmac256"
)

var (
	// ErrMalformed is the root of the errors about bytes that do not parse.
	ErrMalformed = wire.ErrMalformed
	// ErrForged reports a tag, box or signature that does not verify.
	ErrForged = errors.New("group: authentication failed")
)

// Domain starts every label, so that no other protocol's input equals ours.
const Domain = "covey1 "

// F is the one pseudorandom function of all schemes:
//
//	HMAC-SHA-256(key, L("covey1 " + label) || L(part) || L(part) ...)
func F(key [32]byte, label string, parts ...[]byte) [32]byte {
	b := wire.U16(make([]byte, 0, 192), len(Domain)+len(label))
	b = append(append(b, Domain...), label...)
	for _, part := range parts {
		b = wire.L(b, part)
	}
	return hmac256.Sum(key[:], b)
}

// Tag is the first 16 bytes of F, or an aggregate of such values.
type Tag [16]byte

// NewTag computes a Tag.
func NewTag(key [32]byte, label string, parts ...[]byte) Tag {
	sum := F(key, label, parts...)
	return Tag(sum[:])
}

// Equal compares in constant time.
func (t Tag) Equal(u Tag) bool { return subtle.ConstantTimeCompare(t[:], u[:]) == 1 }

// XOR returns the exclusive or of tags.
func XOR(tags []Tag) (sum Tag) {
	for i := range tags {
		subtle.XORBytes(sum[:], sum[:], tags[i][:])
	}
	return sum
}

// Tag8 is the first 8 bytes of F.
type Tag8 [8]byte

// NewTag8 computes a Tag8.
func NewTag8(key [32]byte, label string, parts ...[]byte) Tag8 {
	sum := F(key, label, parts...)
	return Tag8(sum[:])
}

// Equal compares in constant time.
func (t Tag8) Equal(u Tag8) bool { return subtle.ConstantTimeCompare(t[:], u[:]) == 1 }

// Draw fills b from random. Like crypto/rand, it panics if the source fails,
// since nothing can safely go on without one.
func Draw(random io.Reader, b []byte) {
	if random == nil {
		random = rand.Reader
	}
	if _, err := io.ReadFull(random, b); err != nil {
		panic(fmt.Errorf("group: no randomness: %w", err))
	}
}

const (
	sealNonceSize = 12
	// SealOverhead is what Seal adds to a message.
	SealOverhead = sealNonceSize + 16
)

// Seal appends a random nonce and the AES-256-GCM encryption of message.
func Seal(b []byte, random io.Reader, key [32]byte, aad, message []byte) []byte {
	return seal(b, random, newGCM(key), aad, message)
}

// Open undoes Seal, or fails with ErrForged.
func Open(key [32]byte, aad, box []byte) ([]byte, error) { return open(newGCM(key), aad, box) }

func seal(b []byte, random io.Reader, aead cipher.AEAD, aad, message []byte) []byte {
	var nonce [sealNonceSize]byte
	Draw(random, nonce[:])
	return aead.Seal(append(b, nonce[:]...), nonce[:], message, aad)
}

func open(aead cipher.AEAD, aad, box []byte) ([]byte, error) {
	if len(box) < SealOverhead {
		return nil, ErrForged
	}
	message, err := aead.Open(nil, box[:sealNonceSize], box[sealNonceSize:], aad)
	if err != nil {
		return nil, ErrForged
	}
	return message, nil
}

func newAES(key [32]byte) cipher.Block { return must(aes.NewCipher(key[:])) }

func newGCM(key [32]byte) cipher.AEAD { return must(cipher.NewGCM(newAES(key))) }

// must is for constructors that fail only on a size, which our types fix.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Share is an X25519 public key.
type Share [32]byte

// Ephemeral is an X25519 key pair. Drop it after use.
type Ephemeral struct{ private *ecdh.PrivateKey }

// NewEphemeral draws a key pair.
func NewEphemeral(random io.Reader) Ephemeral {
	var scalar [32]byte
	defer clear(scalar[:])
	Draw(random, scalar[:])
	return Ephemeral{must(ecdh.X25519().NewPrivateKey(scalar[:]))}
}

// Share returns the public key.
func (e Ephemeral) Share() Share { return Share(e.private.PublicKey().Bytes()) }

// Agree returns the shared secret. It refuses a peer's key of low order, which
// would make the secret all zeros.
func (e Ephemeral) Agree(peer Share) (Secret, error) {
	z, err := e.private.ECDH(must(ecdh.X25519().NewPublicKey(peer[:])))
	if err != nil {
		return Secret{}, fmt.Errorf("%w: %w", ErrForged, err)
	}
	defer clear(z)
	return Secret(z), nil
}
