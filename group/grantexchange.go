package group

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group/internal/wire"
)

// GrantItemSize is the length of the item exp || A.
const GrantItemSize = 4 + len(Tag{})

// GrantExchange is all that the [GrantBased] attach schemes have in common:
//
//	T     = F(KS, "run", C, exp, Nn)
//	A     = Tag(T, "network")          the item is exp || A
//	KASME = F(T, "kasme")
//
// A scheme embeds it, and says how a member proves that it knows T.
type GrantExchange struct {
	Prove func(RunKey, Box) Tag
}

// Challenge implements [ServingSide]. It computes A.
func (g GrantExchange) Challenge(items []byte, r Round, nn Nonce, runs []Run) []byte {
	for i := range runs {
		run := &runs[i]
		t := DeriveRun(run.Grant, Context{r, run.Entry}, run.Expiry, nn)
		a := NewTag(t, "network")
		items = append(wire.U32(items, run.Expiry), a[:]...)
		run.Key, run.KASME = t, F(t, "kasme")
	}
	return items
}

// Proof implements [ServingSide].
func (g GrantExchange) Proof(_ Round, run *Run, box Box) Tag { return g.Prove(run.Key, box) }

// Respond implements [DeviceSide]. It checks A, and computes the member's proof.
func (g GrantExchange) Respond(attempt Attempt, nn Nonce, item []byte) (Answer, error) {
	var a Tag
	r := wire.NewReader(item)
	exp := Expiry(r.U32())
	r.Fill(a[:])
	if err := r.End("item"); err != nil {
		return Answer{}, err
	}
	c := attempt.Context
	t := DeriveRun(DeriveGrant(attempt.KD, c.Net, c.Group, exp), c, exp, nn)
	if !a.Equal(NewTag(t, "network")) {
		return Answer{}, ErrForged
	}
	k := aka.KASME(F(t, "kasme"))
	box := attempt.Box(k)
	return Answer{Proof: g.Prove(t, box), Box: box, KASME: k, Expiry: exp}, nil
}

// Home implements [Scheme]. The HSS has no part in this family's attempts.
func (GrantExchange) Home() HomeSide { return nil }
