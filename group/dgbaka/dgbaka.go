package dgbaka

import "github.com/covey-epc/covey/group"

// ID is the scheme's number.
const ID group.SchemeID = 3

// New returns the scheme.
func New() group.Scheme { return scheme{group.GrantExchange{Prove: Proof}} }

type scheme struct{ group.GrantExchange }

// Proof is the member's answer in a run with key T. It stands for the paper's RES' and XRES'.
func Proof(t group.RunKey, _ group.Box) group.Tag { return group.NewTag(t, "member") }

func (scheme) Traits() group.Traits {
	return group.Traits{ID: ID, Name: "dgbaka", Title: "DGBAKA", Family: group.GrantBased, ItemSize: group.GrantItemSize}
}

func (scheme) WellFormed(group.Tag) bool { return true }

// Aggregate only ever gets one proof, since no MTC gateway runs this scheme.
func (scheme) Aggregate(_ group.Bitmap, proofs []group.Tag) group.Tag { return group.XOR(proofs) }
