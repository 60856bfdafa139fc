package group

import (
	"crypto/subtle"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group/internal/wire"
)

// Refresh replaces a NAS key from the member's grant, with no HSS, after a Tracking Area
// Update or a Service Request. Those have no room for HELLO, so the request's COUNT,
// which a device never repeats under one key, stands for Nd:
//
//	T     = F(KS, "refresh", KASME, COUNT, exp, Nn)
//	RAND  = Nn
//	AUTN  = exp || the first 12 bytes of Tag(T, "network")
//	RES   = Tag(T, "member")
//	new KASME = F(T, "kasme")
//
// The challenge looks like any other, so a device that does not know it gives
// it to its card, and answers with the standard Authentication Failure.
type Refresh struct {
	// KASME protected the request, at the uplink NAS COUNT Count.
	KASME aka.KASME
	Count uint32
}

// Challenge returns the AUTN that goes with nn, and the answer to it.
func (r Refresh) Challenge(ks GrantKey, exp Expiry, nn Nonce) (autn aka.AUTN, answer Answer) {
	t := F(ks, "refresh", r.KASME[:], wire.Be32(r.Count), wire.Be32(exp), nn[:])
	a := NewTag(t, "network")
	copy(autn[copy(autn[:], wire.Be32(exp)):], a[:])
	return autn, Answer{Proof: NewTag(t, "member"), KASME: F(t, "kasme"), Expiry: exp}
}

// Respond checks a challenge in a member's network, and answers it. Its error is ErrForged.
func (r Refresh) Respond(kd RootKey, net Net, gid ID, nn Nonce, autn aka.AUTN) (Answer, error) {
	exp := Expiry(wire.NewReader(autn[:]).U32())
	genuine, answer := r.Challenge(DeriveGrant(kd, net, gid, exp), exp, nn)
	if subtle.ConstantTimeCompare(genuine[:], autn[:]) != 1 {
		return Answer{}, ErrForged
	}
	return answer, nil
}
