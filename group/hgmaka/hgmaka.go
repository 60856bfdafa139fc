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

func (scheme) Challenge(items []byte, _ group.Round, _ group.Nonce, runs []group.Run) []byte {
	for i := range runs {
		run, v := &runs[i], runs[i].Vector
		items = append(items, v.AUTN[:]...)
		run.KASME = v.KASME
	}
	return items
}

func (scheme) Proof(r group.Round, run *group.Run, box group.Box) group.Tag {
	return Proof(run.KASME, group.Context{Round: r, Entry: run.Entry}, run.Vector.XRES, box)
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
	box := a.Box(kasme)
	return group.Answer{Proof: Proof(kasme, a.Context, card.RES, box), Box: box, KASME: kasme}, nil
}

// Proof is the member's answer. It stands for the paper's RES and XRES.
func Proof(kasme aka.KASME, c group.Context, res aka.RES, box group.Box) group.Tag {
	return group.NewTag(kasme, "member", box.After(c.Append(make([]byte, 0, group.ContextRoom)), res.Bytes())...)
}

func (scheme) WellFormed(group.Tag) bool { return true }

func (scheme) Aggregate(_ group.Bitmap, proofs []group.Tag) group.Tag { return group.XOR(proofs) }
