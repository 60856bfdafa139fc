package x2ap

import "github.com/covey-epc/covey/internal/ap"

// UEID is an eNB's name for a device during its handover. Zero is a valid one.
type UEID uint16

// MaxUEID is the highest UEID.
const MaxUEID UEID = 4095

// UEIDs names a device at the source, Old, and at the target, New.
type UEIDs struct{ Old, New UEID }

// Partial returns the ids, both marked as present.
func (u UEIDs) Partial() PartialIDs { return PartialIDs{u, true, true} }

// PartialIDs is a UEIDs of which either half may be absent.
type PartialIDs struct {
	UEIDs
	HasOld, HasNew bool
}

// Partial returns p.
func (p PartialIDs) Partial() PartialIDs { return p }

// IDsOf returns the UE ids that m has.
func IDsOf(m Message) PartialIDs {
	if ue, ok := m.(interface{ Partial() PartialIDs }); ok {
		return ue.Partial()
	}
	return PartialIDs{}
}

func oldOnly(id UEID) PartialIDs { return PartialIDs{UEIDs: UEIDs{Old: id}, HasOld: true} }

var (
	ieNewUEID = ap.Value(9, ueID)
	ieOldUEID = ap.Value(10, ueID)
)

func ueID(c *ap.Codec, v *UEID) { ap.Int(c, v, 0, uint64(MaxUEID)) }

func (u *UEIDs) mandatory(c *ap.Codec, crit ap.Criticality) {
	ieOldUEID.Essential(c, crit, &u.Old)
	ieNewUEID.Essential(c, crit, &u.New)
}

func (p *PartialIDs) optional(c *ap.Codec) {
	ieOldUEID.If(c, ignore, &p.Old, &p.HasOld)
	ieNewUEID.If(c, ignore, &p.New, &p.HasNew)
}
