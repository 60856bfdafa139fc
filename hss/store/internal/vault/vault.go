// Package vault encrypts the keys that a store keeps.
package vault

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
)

// KeySize is the length of a vault's key.
const KeySize = 32

// Purpose says what a secret is. With its owner's number it is bound into the
// ciphertext, so a secret cannot be moved to another row. Stored formats rely
// on the values.
type Purpose byte

// The secrets of a store.
const (
	Credentials Purpose = 1 + iota
	KD
	GroupState
	SigningKey
)

// ErrOpen reports a secret that does not open.
var ErrOpen = errors.New("a stored key does not decrypt: the database key is wrong, or the data is damaged")

// Vault seals secrets with AES-256-GCM. The zero value leaves them in clear.
type Vault struct{ aead cipher.AEAD }

// New returns a vault for key, or the zero vault if key is empty.
func New(key []byte) (Vault, error) {
	if len(key) == 0 {
		return Vault{}, nil
	}
	if len(key) != KeySize {
		return Vault{}, fmt.Errorf("a database key has %d octets, not %d", KeySize, len(key))
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return Vault{}, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return Vault{aead}, err
}

// Encrypts reports whether the vault has a key.
func (v Vault) Encrypts() bool { return v.aead != nil }

// Seal appends the stored form of secret to b.
func (v Vault) Seal(b []byte, p Purpose, owner uint64, secret []byte) []byte {
	if v.aead == nil {
		return append(b, secret...)
	}
	return v.aead.Seal(b, nil, secret, label(p, owner))
}

// Open appends to b the secret that Seal stored.
func (v Vault) Open(b []byte, p Purpose, owner uint64, stored []byte) ([]byte, error) {
	if v.aead == nil {
		return append(b, stored...), nil
	}
	b, err := v.aead.Open(b, nil, stored, label(p, owner))
	if err != nil {
		return nil, ErrOpen
	}
	return b, nil
}

func label(p Purpose, owner uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 9), byte(p)), owner)
}
