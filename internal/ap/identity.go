package ap

import (
	"fmt"

	"github.com/covey-epc/covey/eps"
)

// MMEUEID is the MME UE S1AP ID, which an X2 handover passes on.
type MMEUEID uint32

// PLMN describes a PLMN Identity.
func PLMN(c *Codec, v *eps.PLMN) {
	b := v.S1AP()
	c.Fixed(b[:])
	Set(c, v, eps.PLMNFromS1AP(b))
}

// ECGI describes an E-UTRAN CGI.
func ECGI(c *Codec, v *eps.ECGI) {
	s := c.Begin()
	PLMN(c, &v.PLMN)
	Bits(c, &v.Cell, 28)
	c.End(s)
}

// ENBKind says how many bits an eNB's id has.
type ENBKind uint8

// The kinds, in the order of the ENB-ID CHOICE.
const (
	MacroENB ENBKind = iota
	HomeENB
	ShortMacroENB
	LongMacroENB
)

var enbKinds = [...]struct {
	bits int
	name string
}{{20, "macro"}, {28, "home"}, {18, "short-macro"}, {21, "long-macro"}}

// GlobalENBID identifies an eNB among all networks (TS 36.413 9.2.1.37).
type GlobalENBID struct {
	PLMN eps.PLMN
	Kind ENBKind
	ID   uint32
}

func (g GlobalENBID) String() string {
	return fmt.Sprintf("%v-%s-%#x", g.PLMN, enbKinds[g.Kind%4].name, g.ID)
}

// GlobalENB describes a GlobalENBID.
func GlobalENB(c *Codec, v *GlobalENBID) {
	s := c.Begin()
	PLMN(c, &v.PLMN)
	Enum(c, &v.Kind, 2)
	id := func() { Bits(c, &v.ID, enbKinds[v.Kind].bits) }
	switch v.Kind {
	case MacroENB, HomeENB:
		id()
	case ShortMacroENB, LongMacroENB:
		c.Open(id)
	default:
		c.NotUnderstood()
	}
	c.End(s)
}

// VisitedCell is an entry in a device's history (TS 36.413 9.2.1.43). That of
// another radio technology is decoded as the zero value.
type VisitedCell struct {
	Cell eps.ECGI
	// Size runs from 0, very small, to 3, large.
	Size uint8
	// Seconds is the length of the stay, up to 4095.
	Seconds uint16
}

// MaxHistory is the most cells that a device's history holds.
const MaxHistory = 16

// LastVisitedCell describes a VisitedCell.
func LastVisitedCell(c *Codec, v *VisitedCell) {
	const eutran, geran = 0, 2
	switch c.Index(eutran, 3) {
	case eutran:
		s := c.Begin()
		ECGI(c, &v.Cell)
		cellType := c.Begin()
		Enum(c, &v.Size, 4)
		c.End(cellType)
		Int(c, &v.Seconds, 0, 4095)
		c.End(s)
	case geran: // a CHOICE of one NULL
		if c.Index(0, 1) > 0 {
			c.OctetString(nil)
		}
	default:
		c.OctetString(nil)
	}
}
