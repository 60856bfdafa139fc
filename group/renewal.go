package group

import "github.com/covey-epc/covey/aka"

// RenewalNonce returns the Nd of an ENROL-PROOF that renews old, in answer to rand.
// It shows that the device still has its state. With any other Nd the HSS must take
// it that the state is lost, or in other hands, and so replaces the group's key.
func RenewalNonce(old RootKey, rand aka.RAND) Nonce { return Nonce(NewTag(old, "renew", rand[:])) }

// Renews reports whether the proof was made by the holder of old. Nothing renews the zero key.
func (m EnrolProof) Renews(old RootKey) bool {
	return !old.IsZero() && Tag(m.Nd).Equal(Tag(RenewalNonce(old, m.RAND)))
}
