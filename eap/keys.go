package eap

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/subtle"
	"encoding"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/internal/hmac256"
)

// Key is an MSK or an EMSK. It prints as [redacted]; slice it to get its bytes.
type Key [64]byte

// Format prints [redacted].
func (Key) Format(f fmt.State, verb rune) { aka.K{}.Format(f, verb) }

// MarshalText returns [redacted].
func (Key) MarshalText() ([]byte, error) { return aka.K{}.MarshalText() }

// Equal compares in constant time.
func (k Key) Equal(o Key) bool { return subtle.ConstantTimeCompare(k[:], o[:]) == 1 }

// Keys are what a method exports (RFC 5247). The access point gets only the MSK.
type Keys struct{ MSK, EMSK Key }

func keysOf(b []byte) Keys { return Keys{Key(b), Key(b[len(Key{}):])} }

const keysSize = 2 * len(Key{})

// hierarchy is the keys of a full authentication that fast ones go on using.
// EAP-AKA has 16 octets of aut, and 20 of re, which is its MK.
type hierarchy struct {
	method Type
	encr   [16]byte
	aut    [32]byte
	re     [32]byte
}

// derive follows RFC 4187 7 or, given CK' and IK', RFC 9048 3.3.
func derive(method Type, identity string, ck aka.CK, ik aka.IK) (hierarchy, Keys) {
	k := hierarchy{method: method}
	if method == AKA {
		mk := sha1.Sum(slices.Concat([]byte(identity), ik[:], ck[:]))
		copy(k.re[:], mk[:])
		out := fipsPRF(mk, 32+keysSize)
		copy(k.encr[:], out)
		copy(k.aut[:16], out[16:])
		return k, keysOf(out[32:])
	}
	out := prfPrime([32]byte(append(ik[:], ck[:]...)), []byte("EAP-AKA'"+identity), 80+keysSize)
	k.encr, k.aut, k.re = [16]byte(out), [32]byte(out[16:]), [32]byte(out[48:])
	return k, keysOf(out[80:])
}

// rederive returns the keys of a fast re-authentication.
func (k *hierarchy) rederive(identity string, counter uint16, nonce []byte) Keys {
	fresh := append(binary.BigEndian.AppendUint16([]byte(identity), counter), nonce...)
	if k.method == AKA {
		return keysOf(fipsPRF(sha1.Sum(append(fresh, k.re[:sha1.Size]...)), keysSize))
	}
	return keysOf(prfPrime(k.re, append([]byte("EAP-AKA' re-auth"), fresh...), keysSize))
}

func (k *hierarchy) mac(b []byte) [macSize]byte {
	if k.method == AKA {
		h := hmac.New(sha1.New, k.aut[:16])
		h.Write(b)
		return [macSize]byte(h.Sum(nil))
	}
	sum := hmac256.Sum(k.aut[:], b)
	return [macSize]byte(sum[:])
}

// prfPrime returns at least n octets of PRF' (RFC 9048 3.4.1).
func prfPrime(key [32]byte, s []byte, n int) []byte {
	out := make([]byte, 0, n+hmac256.Size)
	for i := byte(1); len(out) < n; i++ {
		t := hmac256.Sum(key[:], out[max(len(out)-hmac256.Size, 0):], s, []byte{i})
		out = append(out, t[:]...)
	}
	return out
}

// fipsPRF returns at least n octets of the generator of FIPS 186-2, change
// notice 1 (RFC 4187 Appendix A).
func fipsPRF(xkey [sha1.Size]byte, n int) (out []byte) {
	for len(out) < n {
		w := compress(xkey)
		out = append(out, w[:]...)
		carry := 1
		for i := len(xkey) - 1; i >= 0; i-- {
			carry += int(xkey[i]) + int(w[i])
			xkey[i], carry = byte(carry), carry>>8
		}
	}
	return out
}

// compress is G(t, c): one block of SHA-1 without its padding. Package sha1
// shows that only in its saved state, after a tag of four octets.
func compress(c [sha1.Size]byte) [sha1.Size]byte {
	var block [sha1.BlockSize]byte
	copy(block[:], c[:])
	h := sha1.New()
	h.Write(block[:])
	state, _ := h.(encoding.BinaryMarshaler).MarshalBinary() // never fails
	return [sha1.Size]byte(state[4:])
}
