// Package aka implements authentication and key agreement: the functions of a
// USIM and its home network (TS 33.102), sequence numbers, and the key
// hierarchies of EPS (TS 33.401), EAP-AKA' (TS 33.402) and 5G (TS 33.501).
//
// Keys print as [redacted] in fmt, slog and JSON; slice one to get its bytes.
// Package fmt cannot call the methods of an unexported field, so do not print
// a struct that keeps a key in one.
package aka

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
)

type (
	// K is a subscriber's permanent key.
	K [16]byte
	// OP is an operator's Milenage constant.
	OP [16]byte
	// OPc is OP bound to one K.
	OPc [16]byte
	// CK is the cipher key of one authentication.
	CK [16]byte
	// IK is the integrity key of one authentication.
	IK [16]byte
	// KASME is the root of the keys in one serving network.
	KASME [32]byte
	// NASKey ciphers or signs NAS messages.
	NASKey [16]byte
	// KeNB is the root of the keys in one eNB.
	KeNB [32]byte
	// NH is the next hop key, from which a handover derives a fresh KeNB.
	NH [32]byte
	// KAUSF is the root of the 5G keys in the home network.
	KAUSF [32]byte
	// KSEAF is the root of the 5G keys in one serving network.
	KSEAF [32]byte
)

// ParseKey reads 32 hexadecimal digits. Its errors do not quote the input.
func ParseKey[T ~[16]byte](s string) (T, error) {
	var key [16]byte
	if len(s) != 2*len(key) {
		return T{}, fmt.Errorf("a key has %d hexadecimal digits, not %d", 2*len(key), len(s))
	}
	if _, err := hex.Decode(key[:], []byte(s)); err != nil {
		return T{}, errors.New("a key holds only hexadecimal digits")
	}
	return key, nil
}

// UnmarshalText is ParseKey.
func (k *K) UnmarshalText(text []byte) (err error) {
	*k, err = ParseKey[K](string(text))
	return err
}

// UnmarshalText is ParseKey.
func (k *OPc) UnmarshalText(text []byte) (err error) {
	*k, err = ParseKey[OPc](string(text))
	return err
}

const redacted = "[redacted]"

func redact(f fmt.State) { _, _ = io.WriteString(f, redacted) }

// Format prints [redacted].
func (K) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (K) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (OP) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (OP) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (OPc) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (OPc) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (CK) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (CK) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (IK) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (IK) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (KASME) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (KASME) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (NASKey) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (NASKey) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (KeNB) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (KeNB) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (NH) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (NH) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (KAUSF) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (KAUSF) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Format prints [redacted].
func (KSEAF) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (KSEAF) MarshalText() ([]byte, error) { return []byte(redacted), nil }
