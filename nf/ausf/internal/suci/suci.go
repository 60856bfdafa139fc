// Package suci opens subscription concealed identifiers (TS 33.501 6.12.2 and Annex C).
package suci

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/covey-epc/covey/eps"
)

// Scheme is a protection scheme identifier (TS 33.501 C.1).
type Scheme uint8

// The standard schemes.
const (
	Null     Scheme = 0
	ProfileA Scheme = 1 // X25519
	ProfileB Scheme = 2 // P-256
)

func (s Scheme) curve() ecdh.Curve {
	switch s {
	case ProfileA:
		return ecdh.X25519()
	case ProfileB:
		return ecdh.P256()
	}
	return nil
}

// KeyID is a home network public key identifier.
type KeyID uint8

// Keys are the private keys of a home network.
type Keys map[KeyID]*ecdh.PrivateKey

// Every error of Open wraps one of these. None quotes the input.
var (
	ErrSyntax = errors.New("not the SUCI of an IMSI")
	ErrScheme = errors.New("unsupported protection scheme")
	ErrKey    = errors.New("unknown home network key")
	ErrOutput = errors.New("invalid scheme output")
)

// syntax is from SupiOrSuci in TS 29.571: MCC, MNC, routing indicator, scheme, key and output.
var syntax = regexp.MustCompile(`^suci-0-(\d{3})-(\d{2,3})-\d{1,4}-([[:xdigit:]])-(\d{1,3})-([[:xdigit:]]+)$`)

// Open returns the IMSI in a SUCI such as "suci-0-001-01-0-0-0-0000000001".
func (k Keys) Open(suci string) (imsi eps.IMSI, err error) {
	field := syntax.FindStringSubmatch(suci)
	if field == nil {
		return imsi, ErrSyntax
	}
	scheme, _ := strconv.ParseUint(field[3], 16, 8)
	id, err := strconv.ParseUint(field[4], 10, 8)
	if err != nil {
		return imsi, ErrSyntax
	}
	msin := field[5]
	if Scheme(scheme) != Null {
		msin, err = k.reveal(Scheme(scheme), KeyID(id), field[5])
		if err != nil {
			return imsi, err
		}
	}
	imsi, err = eps.ParseIMSI(field[1] + field[2] + msin)
	if err != nil {
		return imsi, fmt.Errorf("%w: it holds no MSIN", ErrOutput)
	}
	return imsi, nil
}

func (k Keys) reveal(scheme Scheme, id KeyID, output string) (msin string, err error) {
	key := k[id]
	switch {
	case scheme.curve() == nil:
		return "", fmt.Errorf("%w %d", ErrScheme, scheme)
	case key == nil || key.Curve() != scheme.curve():
		return "", fmt.Errorf("%w %d for scheme %d", ErrKey, id, scheme)
	}
	octets, err := hex.DecodeString(output)
	if err == nil {
		octets, err = decrypt(key, octets)
	}
	if err == nil {
		octets, err = eps.DecodeTBCD(nil, octets)
	}
	if err != nil {
		return "", fmt.Errorf("%w: it was not made with key %d", ErrOutput, id)
	}
	return string(octets), nil
}

// The sizes of both profiles (TS 33.501 C.3.4).
const (
	coordinateSize = 32
	tagSize        = 8
)

// decrypt is ECIES at the home network (TS 33.501 C.3.3).
func decrypt(key *ecdh.PrivateKey, output []byte) ([]byte, error) {
	pointSize := coordinateSize
	if key.Curve() == ecdh.P256() {
		pointSize++
	}
	tagAt := len(output) - tagSize
	if tagAt <= pointSize {
		return nil, ErrOutput
	}
	point, text, tag := output[:pointSize], output[pointSize:tagAt], output[tagAt:]
	ephemeral, err := publicKey(key.Curve(), point)
	if err != nil {
		return nil, err
	}
	shared, err := key.ECDH(ephemeral)
	if err != nil {
		return nil, err
	}
	keyAndCounter, macKey := x963(shared, 1, point), x963(shared, 2, point)
	mac := hmac.New(sha256.New, macKey[:])
	mac.Write(text)
	if !hmac.Equal(mac.Sum(nil)[:tagSize], tag) {
		return nil, ErrOutput
	}
	block, err := aes.NewCipher(keyAndCounter[:aes.BlockSize])
	if err != nil {
		return nil, err
	}
	cipher.NewCTR(block, keyAndCounter[aes.BlockSize:]).XORKeyStream(text, text)
	return text, nil
}

// x963 is the nth block of the ANSI X9.63 key derivation.
func x963(shared []byte, n byte, info []byte) [sha256.Size]byte {
	return sha256.Sum256(slices.Concat(shared, []byte{0, 0, 0, n}, info))
}

// publicKey reads an ephemeral key, which on P-256 is a compressed point.
func publicKey(curve ecdh.Curve, point []byte) (*ecdh.PublicKey, error) {
	if curve == ecdh.P256() {
		x, y := elliptic.UnmarshalCompressed(elliptic.P256(), point)
		if x == nil {
			return nil, ErrOutput
		}
		const uncompressed = 4 // SEC 1 2.3.3
		point = slices.Concat([]byte{uncompressed}, point[1:], y.FillBytes(make([]byte, coordinateSize)))
	}
	return curve.NewPublicKey(point)
}
