package aka

import (
	"crypto/subtle"
	"encoding/binary"
	"fmt"

	"github.com/covey-epc/covey/eps"
)

type (
	// RAND is the random challenge.
	RAND [16]byte
	// AUTN authenticates the network: SQN xor AK, AMF and MAC-A.
	AUTN [16]byte
	// AUTS reports a card's sequence number: SQN xor AK*, and MAC-S.
	AUTS [14]byte
)

// AMF returns the authentication management field.
func (a AUTN) AMF() AMF { return AMF(binary.BigEndian.Uint16(a[6:])) }

// AMF is the authentication management field (TS 33.102 Annex H).
type AMF uint16

// SeparationBit marks a vector whose CK and IK never leave the home network.
const SeparationBit AMF = 0x8000

// Separated reports whether the separation bit is set.
func (a AMF) Separated() bool { return a&SeparationBit != 0 }

func (a AMF) String() string { return fmt.Sprintf("%04x", uint16(a)) }

// SQN is a 48-bit sequence number: SEQ above a 5-bit IND (TS 33.102 Annex C).
type SQN uint64

// The layout of an SQN.
const (
	INDBits      = 5
	INDCount     = 1 << INDBits
	MaxSQN   SQN = 1<<48 - 1
	MaxSEQ       = uint64(MaxSQN >> INDBits)
)

// NewSQN joins a SEQ of at most MaxSEQ and an IND below INDCount.
func NewSQN(seq uint64, ind uint8) SQN { return SQN(seq<<INDBits | uint64(ind%INDCount)) }

// SEQ returns the part that rises.
func (s SQN) SEQ() uint64 { return uint64(s >> INDBits) }

// IND returns the index of the card's counter that SEQ must exceed.
func (s SQN) IND() uint8 { return uint8(s % INDCount) }

func (s SQN) String() string { return fmt.Sprintf("%012x", uint64(s)) }

// RES is a card's response, of 4 to 16 octets. The zero value is no response.
type RES struct {
	octets [16]byte
	n      uint8
}

// NewRES copies b.
func NewRES(b []byte) (RES, error) {
	if len(b) < 4 || len(b) > 16 {
		return RES{}, fmt.Errorf("a RES has 4 to 16 octets, not %d", len(b))
	}
	return resOf(b), nil
}

func resOf(b []byte) (r RES) {
	r.n = uint8(copy(r.octets[:], b))
	return r
}

// Len returns the number of octets.
func (r RES) Len() int { return int(r.n) }

// Bytes returns a copy of the octets.
func (r RES) Bytes() []byte { return r.octets[:r.n] }

// Equal compares in constant time. The zero value equals nothing.
func (r RES) Equal(o RES) bool {
	return subtle.ConstantTimeCompare(r.octets[:], o.octets[:]) == 1 && r.n == o.n && r.n != 0
}

// Format prints [redacted], since an expected response is a secret.
func (RES) Format(f fmt.State, _ rune) { redact(f) }

// MarshalText returns [redacted].
func (RES) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Quintet is a UMTS authentication vector (TS 33.102 6.3.2).
type Quintet struct {
	RAND RAND
	XRES RES
	CK   CK
	IK   IK
	AUTN AUTN
}

// Vector is an EPS authentication vector (TS 33.401 6.1.2).
type Vector struct {
	RAND  RAND
	XRES  RES
	AUTN  AUTN
	KASME KASME
}

// Vector binds the quintet to a serving network.
func (q Quintet) Vector(serving eps.PLMN) Vector {
	return Vector{q.RAND, q.XRES, q.AUTN, DeriveKASME(q.CK, q.IK, serving, q.AUTN)}
}
