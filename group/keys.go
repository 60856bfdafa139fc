package group

import (
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/internal/wire"
)

// Key is a secret of 32 bytes. Role keeps one kind of key from being passed as
// another. A Key prints as [redacted]; slice it to get its bytes.
type Key[Role any] [32]byte

// The kinds of key.
type (
	// RootKey is KD, which only a device and its HSS hold.
	RootKey = Key[root]
	// PseudonymKey is KP, with which one network recognises a member's entries.
	PseudonymKey = Key[pseudonym]
	// GrantKey is KS, with which one network authenticates a member until an expiry.
	GrantKey = Key[grant]
	// RunKey is T, the root of one authentication under a grant.
	RunKey = Key[run]
	// NodeKey is a key of a group's tree. The root's is the group key GK.
	NodeKey = Key[node]
	// FilterKey is GF, with which an MTC gateway drops outsiders' junk. It proves nobody's identity.
	FilterKey = Key[filter]
	// SigningKey is the seed of the HSS's Ed25519 key.
	SigningKey = Key[signing]
	// TransportKey is KT, which an MTC gateway shares with its S1 gateway.
	TransportKey = Key[transport]
	// Secret is any other key.
	Secret = Key[secret]
)

type (
	root      struct{}
	pseudonym struct{}
	grant     struct{}
	run       struct{}
	node      struct{}
	filter    struct{}
	signing   struct{}
	transport struct{}
	secret    struct{}
)

const redacted = "[redacted]"

// Format prints [redacted].
func (Key[Role]) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText returns [redacted].
func (Key[Role]) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// UnmarshalText reads 64 hexadecimal digits. Its error does not quote the input.
func (k *Key[Role]) UnmarshalText(text []byte) error {
	if !unhex(k[:], text) {
		return errors.New("a key has 64 hexadecimal digits")
	}
	return nil
}

// unhex fills field from text, or leaves it alone.
func unhex(field, text []byte) bool {
	b, err := hex.AppendDecode(nil, text)
	return err == nil && len(b) == len(field) && copy(field, b) > 0
}

// Equal compares in constant time.
func (k Key[Role]) Equal(o Key[Role]) bool { return subtle.ConstantTimeCompare(k[:], o[:]) == 1 }

// IsZero reports whether there is no key.
func (k Key[Role]) IsZero() bool { return k.Equal(Key[Role]{}) }

// PublicKey is the HSS's Ed25519 key, which signs REKEY.
type PublicKey [32]byte

// DeriveRoot derives KD from the run of EPS-AKA that enrols a device.
func DeriveRoot(ck aka.CK, ik aka.IK, imsi eps.IMSI, rand aka.RAND) RootKey {
	var key [32]byte
	copy(key[:], ck[:])
	copy(key[16:], ik[:])
	return F(key, "root", imsi.AppendDigits(make([]byte, 0, 15)), rand[:])
}

// DerivePseudonym derives KP.
func DerivePseudonym(kd RootKey, net Net, gid ID) PseudonymKey {
	return F(kd, "pid", []byte(net), gid[:])
}

// DeriveGrant derives KS.
func DeriveGrant(kd RootKey, net Net, gid ID, exp Expiry) GrantKey {
	return F(kd, "grant", []byte(net), gid[:], wire.Be32(exp))
}

// DeriveRun derives T.
func DeriveRun(ks GrantKey, c Context, exp Expiry, nn Nonce) RunKey {
	return F(ks, "run", c.Append(make([]byte, 0, ContextRoom)), wire.Be32(exp), nn[:])
}

// DeriveFilter derives GF from the group key.
func DeriveFilter(gk NodeKey) FilterKey { return F(gk, "filter") }

// DeriveApp derives the group's key for applications from the group key.
func DeriveApp(gk NodeKey) Secret { return F(gk, "app") }
