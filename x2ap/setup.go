package x2ap

import (
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/ap"
)

// GlobalENBID is s1ap.GlobalENBID.
type GlobalENBID = ap.GlobalENBID

// ServedCell is a cell of an eNB (TS 36.423 9.2.8). It is sent as an FDD cell;
// a TDD cell is decoded as one whose two carriers are the same.
type ServedCell struct {
	PCI              uint16
	ECGI             eps.ECGI
	TAC              eps.TAC
	PLMNs            []eps.PLMN
	Uplink, Downlink Carrier
}

// Carrier is a frequency and its width.
type Carrier struct {
	// EARFCN is at most 65535.
	EARFCN uint32
	// Bandwidth is 6, 15, 25, 50, 75 or 100 resource blocks.
	Bandwidth uint8
}

// MMEGroup identifies a pool of MMEs (TS 36.423 9.2.20).
type MMEGroup struct {
	PLMN  eps.PLMN
	Group eps.MMEGroupID
}

var (
	ieServedCells = ap.List(20, 256, servedCell)
	ieGlobalENBID = ap.Value(21, ap.GlobalENB)
	ieTimeToWait  = ap.Value(22, ap.TimeToWait)
	ieMMEGroups   = ap.List(24, 16, func(c *ap.Codec, v *MMEGroup) { mmeGroup(c, &v.PLMN, &v.Group) })

	bandwidth = ap.Table[uint8](6, 15, 25, 50, 75, 100)
)

func mmeGroup(c *ap.Codec, plmn *eps.PLMN, group *eps.MMEGroupID) {
	s := c.Begin()
	ap.PLMN(c, plmn)
	ap.Bits(c, group, 16)
	c.End(s)
}

func pci(c *ap.Codec, v *uint16) {
	c.Closed()
	ap.Int(c, v, 0, 503)
}

func earfcn(c *ap.Codec, v *uint32) { ap.Int(c, v, 0, 65535) }

func servedCell(c *ap.Codec, v *ServedCell) {
	s := c.Begin(false)
	info := c.Begin()
	pci(c, &v.PCI)
	ap.ECGI(c, &v.ECGI)
	ap.Bits(c, &v.TAC, 16)
	ap.Slice(c, &v.PLMNs, 6, ap.PLMN)
	modeInfo(c, v)
	c.End(info)
	if s.Has(0) {
		skipNeighbours(c)
	}
	c.End(s)
}

func modeInfo(c *ap.Codec, v *ServedCell) {
	const fdd, tdd = 0, 1
	mode := c.Index(fdd, 2)
	if mode > tdd {
		c.NotUnderstood()
	}
	s := c.Begin()
	earfcn(c, &v.Uplink.EARFCN)
	if mode == fdd {
		earfcn(c, &v.Downlink.EARFCN)
		bandwidth(c, &v.Uplink.Bandwidth)
		bandwidth(c, &v.Downlink.Bandwidth)
	} else {
		bandwidth(c, &v.Uplink.Bandwidth)
		v.Downlink = v.Uplink
		c.Index(0, 7) // subframeAssignment
		special := c.Begin()
		c.Index(0, 9) // specialSubframePatterns
		c.Index(0, 2) // cyclicPrefixDL
		c.Index(0, 2) // cyclicPrefixUL
		c.End(special)
	}
	c.End(s)
}

func skipNeighbours(c *ap.Codec) {
	for n := c.Count(0, 0, 512); n > 0 && c.Err() == nil; n-- {
		var cell ServedCell
		s := c.Begin()
		ap.ECGI(c, &cell.ECGI)
		pci(c, &cell.PCI)
		earfcn(c, &cell.Downlink.EARFCN)
		c.End(s)
	}
}

// X2SetupRequest introduces an eNB to a neighbour (TS 36.423 9.1.2.3).
type X2SetupRequest struct {
	ENB       GlobalENBID
	Cells     []ServedCell
	MMEGroups []MMEGroup // optional
}

func (*X2SetupRequest) kind() ap.Kind { return x2Setup.Request() }
func (m *X2SetupRequest) describe(c *ap.Codec) {
	ieGlobalENBID.Mandatory(c, reject, &m.ENB)
	ieServedCells.Mandatory(c, reject, &m.Cells)
	ieMMEGroups.Optional(c, reject, &m.MMEGroups)
}

// X2SetupResponse says the same of the neighbour (TS 36.423 9.1.2.4).
type X2SetupResponse X2SetupRequest

func (*X2SetupResponse) kind() ap.Kind          { return x2Setup.Success() }
func (m *X2SetupResponse) describe(c *ap.Codec) { (*X2SetupRequest)(m).describe(c) }

// X2SetupFailure refuses an eNB (TS 36.423 9.1.2.5).
type X2SetupFailure struct {
	Cause       Cause
	TimeToWait  time.Duration // optional: 1, 2, 5, 10, 20 or 60 seconds
	Diagnostics *Diagnostics
}

func (*X2SetupFailure) kind() ap.Kind { return x2Setup.Failure() }
func (m *X2SetupFailure) describe(c *ap.Codec) {
	ieCause.Mandatory(c, ignore, &m.Cause)
	ieTimeToWait.Optional(c, ignore, &m.TimeToWait)
	ieDiagnostics.Optional(c, ignore, &m.Diagnostics)
}
