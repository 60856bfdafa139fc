package eps

import "fmt"

// TAC is a tracking area code.
type TAC uint16

// TAI identifies a tracking area (TS 23.003 19.4.2.3).
type TAI struct {
	PLMN PLMN
	TAC  TAC
}

func (t TAI) String() string { return fmt.Sprintf("%v-%d", t.PLMN, t.TAC) }

// CellID is the 28-bit identity of a cell. Its top bits are the eNB's id.
type CellID uint32

// ECGI identifies a cell among all networks (TS 23.003 19.6).
type ECGI struct {
	PLMN PLMN
	Cell CellID
}

func (e ECGI) String() string { return fmt.Sprintf("%v-%#x", e.PLMN, uint32(e.Cell)) }

type (
	// MMEGroupID names a pool of MMEs.
	MMEGroupID uint16
	// MMECode names an MME within its pool.
	MMECode uint8
	// MTMSI names a device within its MME.
	MTMSI uint32
)

// GUMMEI identifies an MME among all networks (TS 23.003 2.8.1).
type GUMMEI struct {
	PLMN  PLMN
	Group MMEGroupID
	Code  MMECode
}

func (g GUMMEI) String() string { return fmt.Sprintf("%v-%d-%d", g.PLMN, g.Group, g.Code) }

// GUTI is the temporary identity that an MME gives a device (TS 23.003 2.8).
type GUTI struct {
	GUMMEI GUMMEI
	MTMSI  MTMSI
}

func (g GUTI) String() string { return fmt.Sprintf("%v-%08x", g.GUMMEI, uint32(g.MTMSI)) }

// STMSI returns the short form that paging and RRC use.
func (g GUTI) STMSI() STMSI { return STMSI{g.GUMMEI.Code, g.MTMSI} }

// STMSI identifies a device within a pool of MMEs (TS 23.003 2.9).
type STMSI struct {
	Code  MMECode
	MTMSI MTMSI
}
