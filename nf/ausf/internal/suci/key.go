package suci

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
)

// ParseKey reads the private key of a profile: 64 hexadecimal digits, or PEM as
// from `openssl genpkey` or `openssl ecparam -genkey`.
func ParseKey(scheme Scheme, text []byte) (*ecdh.PrivateKey, error) {
	curve := scheme.curve()
	if curve == nil {
		return nil, fmt.Errorf("%w %d", ErrScheme, scheme)
	}
	if scalar, err := hex.AppendDecode(nil, bytes.TrimSpace(text)); err == nil && len(scalar) == coordinateSize {
		return curve.NewPrivateKey(scalar)
	}
	key, err := parsePEM(text)
	if err == nil && key.Curve() != curve {
		return nil, fmt.Errorf("the key is for %v, but scheme %d uses %v", key.Curve(), scheme, curve)
	}
	return key, err
}

func parsePEM(text []byte) (*ecdh.PrivateKey, error) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		switch block.Type {
		case "PRIVATE KEY":
			return agreementKey(x509.ParsePKCS8PrivateKey(block.Bytes))
		case "EC PRIVATE KEY":
			return agreementKey(x509.ParseECPrivateKey(block.Bytes))
		}
	}
	return nil, errors.New("neither 64 hexadecimal digits nor an unencrypted private key in PEM")
}

func agreementKey(parsed any, err error) (*ecdh.PrivateKey, error) {
	if err != nil {
		return nil, err
	}
	switch key := parsed.(type) {
	case *ecdh.PrivateKey:
		return key, nil
	case *ecdsa.PrivateKey:
		return key.ECDH()
	}
	return nil, errors.New("the key is for neither X25519 nor P-256")
}
