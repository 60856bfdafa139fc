// Package dgbaka is DGBAKA, dynamic group-based authentication. The first member
// to arrive makes the MME fetch its group's grants; the others authenticate
// without the HSS, each on its own S1 connection.
//
//	Attach Request           gid, E
//	Authentication Request   Nn, exp, A
//	Authentication Response  Tag(T, "member")
//
// The paper derives its vectors from the group key, which lets any member pose
// as the network. Here every key comes from the member's own KD.
package dgbaka

import "github.com/covey-epc/covey/group"

// ID is the scheme's number.
const ID group.SchemeID = 3

// New returns the scheme.
func New() group.Scheme { return scheme{group.GrantExchange{Prove: proof}} }

type scheme struct{ group.GrantExchange }

func proof(t group.RunKey) group.Tag { return group.NewTag(t, "member") }

func (scheme) Traits() group.Traits {
	return group.Traits{ID: ID, Name: "dgbaka", Title: "DGBAKA", Family: group.GrantBased, ItemSize: group.GrantItemSize}
}

func (scheme) WellFormed(group.Tag) bool { return true }

// Aggregate sees only blocks of one.
func (scheme) Aggregate(_ group.Bitmap, proofs []group.Tag) group.Tag { return group.XOR(proofs) }
