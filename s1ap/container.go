package s1ap

import (
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/ap"
)

type (
	// VisitedCell is a Cell in a device's history, its Size from 0 to 3, and the
	// Seconds that the device stayed.
	VisitedCell = ap.VisitedCell
	// BearerStatus is a bearer's ID, and its Uplink and Downlink Count.
	BearerStatus = ap.BearerStatus
	// Count is a PDCP COUNT: a 12-bit SN and an HFN.
	Count = ap.Count
)

// SourceToTarget is what a source eNB tells a target through the core (TS 36.413 9.2.1.7).
type SourceToTarget struct {
	// RRC is a HandoverPreparationInformation.
	RRC        []byte
	ERABs      []ERABInformation // optional
	TargetCell eps.ECGI
	// History has 1 to 16 cells, the latest first.
	History []VisitedCell
}

// ERABInformation says whether the source proposes to forward a bearer's downlink.
type ERABInformation struct {
	ID      eps.EBI
	Forward bool
}

// Append appends the encoded container to b.
func (v *SourceToTarget) Append(b []byte) ([]byte, error) { return ap.Append(b, v, sourceToTarget) }

// DecodeSourceToTarget reads the Container of a HandoverRequest.
func DecodeSourceToTarget(b []byte) (SourceToTarget, error) { return ap.Decode(b, sourceToTarget) }

func sourceToTarget(c *ap.Codec, v *SourceToTarget) {
	s := c.Begin(len(v.ERABs) > 0, false)
	ap.Octets(c, &v.RRC)
	if s.Has(0) {
		ap.Items(c, &v.ERABs, 78, ignore, erabInformation)
	}
	ap.ECGI(c, &v.TargetCell)
	if s.Has(1) {
		c.Int(0, 1, 256) // subscriberProfileIDforRFP
	}
	ap.Slice(c, &v.History, ap.MaxHistory, ap.LastVisitedCell)
	c.End(s)
}

func erabInformation(c *ap.Codec, v *ERABInformation) {
	s := c.Begin(v.Forward)
	ap.ERABID(c, &v.ID)
	ap.Set(c, &v.Forward, s.Has(0))
	if v.Forward {
		c.Closed()
	}
	c.End(s)
}

// TargetToSource is the target's reply (TS 36.413 9.2.1.8).
type TargetToSource struct {
	// RRC is a HandoverCommand.
	RRC []byte
}

// Append appends the encoded container to b.
func (v *TargetToSource) Append(b []byte) ([]byte, error) { return ap.Append(b, v, targetToSource) }

// DecodeTargetToSource reads the Container of a HandoverCommand.
func DecodeTargetToSource(b []byte) (TargetToSource, error) { return ap.Decode(b, targetToSource) }

func targetToSource(c *ap.Codec, v *TargetToSource) {
	s := c.Begin()
	ap.Octets(c, &v.RRC)
	c.End(s)
}

// StatusContainer is an encoded eNB Status Transfer Transparent Container
// (TS 36.413 9.2.1.31). An MME relays it as it came.
type StatusContainer []byte

// NewStatusContainer encodes the state of at least one bearer.
func NewStatusContainer(bearers []BearerStatus) (StatusContainer, error) {
	return ap.Append(nil, &bearers, statusContainer)
}

// Bearers decodes the container.
func (s StatusContainer) Bearers() ([]BearerStatus, error) { return ap.Decode(s, statusContainer) }

func statusContainer(c *ap.Codec, v *[]BearerStatus) {
	s := c.Begin()
	ap.Items(c, v, 89, ignore, func(c *ap.Codec, v *BearerStatus) {
		s := c.Begin(false)
		ap.ERABID(c, &v.ID)
		ap.Counts(c, v)
		if s.Has(0) {
			c.Octets(nil, ap.ReceiveStatusOctets)
		}
		c.End(s)
	})
	c.End(s)
}
