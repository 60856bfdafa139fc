// Package hgmaka is HGMAKA, hierarchical group-based mutual authentication. A
// gateway XORs its members' tags, and the HSS answers a whole block with
// ordinary EPS vectors, so every attempt is checked by the card itself.
//
//	HELLO      h = Tag(KD, "hello", C)            XORed; the HSS checks it
//	CHALLENGE  Nn, AUTN                           for RAND = Tag(Nn, "rand", C)
//	RESPONSE   Tag(KASME, "member", C, RES)       XORed; the MME checks it
//
// The paper's network proves only the group key, so any member can pose as it.
// Here it proves K, with a RAND that covers the member's own nonce.
package hgmaka

import (
	"fmt"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
)

// ID is the scheme's number.
const ID group.SchemeID = 1

// New returns the scheme.
func New() group.Scheme { return scheme{} }

type scheme struct{}

func (scheme) Traits() group.Traits {
	return group.Traits{ID: ID, Name: "hgmaka", Title: "HGMAKA", Family: group.VectorBased, ItemSize: len(aka.AUTN{}), Aggregates: true}
}

func (s scheme) Home() group.HomeSide { return s }

func (scheme) HelloTag(kd group.RootKey, c group.Context) group.Tag {
	return group.NewTag(kd, "hello", c.Append(make([]byte, 0, group.ContextRoom)))
}

func (scheme) RAND(nn group.Nonce, c group.Context) aka.RAND {
	var key [32]byte // HMAC pads its key with zeros, so this is the key Nn
	copy(key[:], nn[:])
	return aka.RAND(group.NewTag(key, "rand", c.Append(make([]byte, 0, group.ContextRoom))))
}

func (scheme) Challenge(items []byte, r group.Round, _ group.Nonce, runs []group.Run) []byte {
	for i := range runs {
		run, v := &runs[i], runs[i].Vector
		items = append(items, v.AUTN[:]...)
		run.Proof, run.KASME = proof(v.KASME, group.Context{Round: r, Entry: run.Entry}, v.XRES), v.KASME
	}
	return items
}

func (s scheme) Respond(a group.Attempt, nn group.Nonce, item []byte) (group.Answer, error) {
	autn := aka.AUTN(item)
	serving, lte := a.Context.Net.PLMN()
	if !lte || !autn.AMF().Separated() {
		return group.Answer{}, fmt.Errorf("%w: not a vector for EPS", group.ErrForged)
	}
	card, err := a.Card.Authenticate(s.RAND(nn, a.Context), autn)
	if err != nil {
		return group.Answer{}, err
	}
	kasme := aka.DeriveKASME(card.CK, card.IK, serving, autn)
	return group.Answer{Proof: proof(kasme, a.Context, card.RES), KASME: kasme}, nil
}

func proof(kasme aka.KASME, c group.Context, res aka.RES) group.Tag {
	return group.NewTag(kasme, "member", c.Append(make([]byte, 0, group.ContextRoom)), res.Bytes())
}

func (scheme) WellFormed(group.Tag) bool { return true }

func (scheme) Aggregate(_ group.Bitmap, proofs []group.Tag) group.Tag { return group.XOR(proofs) }
