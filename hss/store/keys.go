package store

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
)

// KeyID stands for one K of one IMSI, and does not give K away. A store keeps
// an SQN for good under each KeyID that a subscriber has had, and the next SQN
// is never below that of its present KeyID, nor below that of AnyKey.
//
// OPc and the algorithm have no part in it: to correct them leaves the card
// the same. Two keys with one KeyID would only share an SQN, which is safe.
type KeyID int64

// AnyKey is for an SQN whose key is not known, such as that of a subscriber
// that was deleted in format 1. It is a floor for every key of its IMSI.
const AnyKey KeyID = 0

// KeyIDOf never returns AnyKey. Stored formats rely on its values.
func KeyIDOf(imsi eps.IMSI, k aka.K) KeyID {
	b := append(make([]byte, 0, 48), "covey key id"...)
	sum := sha256.Sum256(imsi.AppendDigits(append(b, k[:]...)))
	return KeyID(binary.BigEndian.Uint64(sum[:])>>1 | 1)
}

// CheckNewKey refuses, with ErrInvalid, an import that gives a new K the SQN of the
// old one, as an edited export does, if a new card would refuse that for good.
// Old is nil for a new subscriber.
func CheckNewKey(old, in *Subscriber) error {
	const reach = aka.INDCount << 28 // of a card (TS 33.102 C.3.2)
	if old == nil || old.Credentials.K == in.Credentials.K || in.SQN < reach || in.SQN > old.SQN || old.SQN-in.SQN >= reach {
		return nil
	}
	return fmt.Errorf("subscriber %v is %w: its new K comes with the SQN of the old one, which is too far ahead for a new card; leave the SQN out",
		in.IMSI, ErrInvalid)
}

// maxNamed is how many IMSIs a KeysError holds.
const maxNamed = 20

// KeysError refuses an import that would replace credentials. It is an ErrExists.
type KeysError struct {
	Count int
	IMSIs []eps.IMSI // the first 20
}

// Add counts one more subscriber.
func (e *KeysError) Add(imsi eps.IMSI) {
	e.Count++
	if len(e.IMSIs) < maxNamed {
		e.IMSIs = append(e.IMSIs, imsi)
	}
}

// Err returns e, or nil if it counts nobody.
func (e *KeysError) Err() error {
	if e.Count == 0 {
		return nil
	}
	return e
}

func (e *KeysError) Error() string {
	names := make([]string, len(e.IMSIs))
	for i, imsi := range e.IMSIs {
		names[i] = imsi.String()
	}
	list, noun := strings.Join(names, ", "), "subscribers"
	if more := e.Count - len(names); more > 0 {
		list += fmt.Sprintf(" and %d more", more)
	}
	if e.Count == 1 {
		noun = "subscriber"
	}
	return fmt.Sprintf("the import is refused, as it would replace the K, OPc or algorithm of %d %s: %s", e.Count, noun, list)
}

func (e *KeysError) Unwrap() error { return ErrExists }
