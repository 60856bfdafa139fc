package aka

import (
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/covey-epc/covey/eps"
)

// Algorithm chooses the functions f1 to f5*. Stored formats rely on the values.
type Algorithm uint8

// The algorithms.
const (
	Milenage Algorithm = 0 // TS 35.206
	XOR      Algorithm = 1 // TS 34.108 8.1.2: for test cards, since it reveals K
)

func (a Algorithm) String() string {
	switch a {
	case Milenage:
		return "milenage"
	case XOR:
		return "xor"
	}
	return fmt.Sprintf("algorithm %d", uint8(a))
}

// MarshalText implements encoding.TextMarshaler.
func (a Algorithm) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads "milenage", "mil" or "xor".
func (a *Algorithm) UnmarshalText(b []byte) error {
	switch strings.ToLower(string(b)) {
	case "milenage", "mil":
		*a = Milenage
	case "xor":
		*a = XOR
	default:
		return errors.New("the algorithm is milenage or xor")
	}
	return nil
}

// ErrMAC reports an AUTN or AUTS that was not made with the subscriber's key.
var ErrMAC = errors.New("aka: MAC failure")

// Credentials are what a card and its home network share. XOR ignores OPc.
type Credentials struct {
	Algorithm Algorithm
	K         K
	OPc       OPc
}

// Quintet makes a vector with amf as it is given (TS 33.102 6.3.2).
func (c Credentials) Quintet(rand RAND, sqn SQN, amf AMF) Quintet {
	f := c.functions(rand)
	defer f.release()
	q := Quintet{RAND: rand}
	var ak SQN
	q.XRES, ak = f.f2f5()
	q.CK, q.IK = f.f3f4()
	mac, _ := f.f1(sqn, amf)
	q.AUTN = AUTN(join(pack(sqn^ak, amf), mac))
	return q
}

// Vector makes an EPS vector. It sets the separation bit, whatever amf holds.
func (c Credentials) Vector(rand RAND, sqn SQN, amf AMF, serving eps.PLMN) Vector {
	return c.Quintet(rand, sqn, amf|SeparationBit).Vector(serving)
}

// resyncAMF stands in for the AMF in MAC-S (TS 33.102 6.3.3).
const resyncAMF AMF = 0

// AUTS makes the token with which a card at sqn refuses the challenge rand.
func (c Credentials) AUTS(rand RAND, sqn SQN) AUTS {
	f := c.functions(rand)
	defer f.release()
	return f.auts(sqn)
}

// VerifyAUTS returns the card's sequence number, or ErrMAC (TS 33.102 6.3.5).
func (c Credentials) VerifyAUTS(rand RAND, auts AUTS) (SQN, error) {
	f := c.functions(rand)
	defer f.release()
	sqn := leadingSQN(auts[:]) ^ f.f5star()
	if want := f.auts(sqn); subtle.ConstantTimeCompare(want[:], auts[:]) != 1 {
		return 0, ErrMAC
	}
	return sqn, nil
}

func (f *functions) auts(sqn SQN) (auts AUTS) {
	_, mac := f.f1(sqn, resyncAMF)
	binary.BigEndian.PutUint64(auts[:], pack(sqn^f.f5star(), 0))
	binary.BigEndian.PutUint64(auts[6:], mac)
	return auts
}

// pack returns SQN || AMF.
func pack(sqn SQN, amf AMF) uint64 { return uint64(sqn)<<16 | uint64(amf) }

// leadingSQN reads the first six of at least eight octets.
func leadingSQN(b []byte) SQN { return SQN(binary.BigEndian.Uint64(b) >> 16) }
