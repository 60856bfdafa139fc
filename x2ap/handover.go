package x2ap

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/ap"
)

type (
	// SecurityCapabilities is s1ap.SecurityCapabilities.
	SecurityCapabilities = ap.SecurityCapabilities
	// VisitedCell is s1ap.VisitedCell.
	VisitedCell = ap.VisitedCell
	// BearerStatus is s1ap.BearerStatus.
	BearerStatus = ap.BearerStatus
	// MMEUEID is s1ap.MMEUEID.
	MMEUEID = ap.MMEUEID
)

// UEContext is what a source hands over.
type UEContext struct {
	MMEUEID    MMEUEID
	Algorithms SecurityCapabilities
	// Key is KeNB*, and NCC that of the key it came from.
	Key   aka.KeNB
	NCC   uint8
	AMBR  eps.BitRates
	ERABs []ERABToSetup
	// RRC is a HandoverPreparationInformation.
	RRC []byte
}

// ERABToSetup is a bearer that the target should set up.
type ERABToSetup struct {
	ID  eps.EBI
	QoS eps.QoS
	// Forward proposes that the source forward downlink data.
	Forward bool
	// Tunnel is the gateway's end.
	Tunnel eps.Tunnel
	// NonIP is the Bearer Type, which turns header compression off.
	NonIP bool
}

// ERABAdmitted is a bearer that the target takes. Its tunnels are optional, and take forwarded data.
type ERABAdmitted struct {
	ID               eps.EBI
	Uplink, Downlink eps.Tunnel
}

// ERABCause is a bearer that the target refuses, and why.
type ERABCause struct {
	ID    eps.EBI
	Cause Cause
}

var (
	ieAdmitted    = ap.ItemList(1, 0, ignore, erabAdmitted)
	ieNotAdmitted = ap.ItemList(3, 2, ignore, erabCause)
	ieTargetCell  = ap.Value(11, ap.ECGI)
	ieContainer   = ap.Bytes(12)
	ieUEContext   = ap.Struct(14, ueContext)
	ieHistory     = ap.List(15, ap.MaxHistory, ap.LastVisitedCell)
	ieStatus      = ap.ItemList(18, 19, ignore, bearerStatus)
	ieGUMMEI      = ap.Value(23, gummei)
	ieBearerType  = ap.Flag(171)
)

func gummei(c *ap.Codec, v *eps.GUMMEI) {
	s := c.Begin()
	mmeGroup(c, &v.PLMN, &v.Group)
	ap.Bits(c, &v.Code, 8)
	c.End(s)
}

// ueContext stops at the RRC context. What may follow is restrictions,
// reporting and extensions that a target is free to ignore.
func ueContext(c *ap.Codec, v *UEContext) {
	s := c.Begin(false, false, false)
	ap.Int(c, &v.MMEUEID, 0, 1<<32-1)
	ap.UESecurityCapabilities(c, &v.Algorithms)
	security := c.Begin()
	c.Fixed(v.Key[:])
	ap.Int(c, &v.NCC, 0, 7)
	c.End(security)
	ap.AMBR(c, &v.AMBR)
	if s.Has(0) {
		c.Int(0, 1, 256) // subscriberProfileIDforRFP
	}
	ap.Items(c, &v.ERABs, 4, ignore, erabToSetup)
	ap.Octets(c, &v.RRC)
}

func tunnel(c *ap.Codec, v *eps.Tunnel) {
	s := c.Begin()
	ap.Tunnel(c, v)
	c.End(s)
}

func erabToSetup(c *ap.Codec, v *ERABToSetup) {
	s := c.Begin(v.Forward)
	ap.ERABID(c, &v.ID)
	ap.QoS(c, &v.QoS)
	ap.Set(c, &v.Forward, s.Has(0))
	if v.Forward {
		c.Closed()
	}
	tunnel(c, &v.Tunnel)
	c.EndWith(s, func() { ieBearerType.Optional(c, reject, &v.NonIP) })
}

func erabAdmitted(c *ap.Codec, v *ERABAdmitted) {
	s := c.Begin(v.Uplink.IsValid(), v.Downlink.IsValid())
	ap.ERABID(c, &v.ID)
	if s.Has(0) {
		tunnel(c, &v.Uplink)
	}
	if s.Has(1) {
		tunnel(c, &v.Downlink)
	}
	c.End(s)
}

func erabCause(c *ap.Codec, v *ERABCause) {
	s := c.Begin()
	ap.ERABID(c, &v.ID)
	cause(c, &v.Cause)
	c.End(s)
}

func bearerStatus(c *ap.Codec, v *BearerStatus) {
	s := c.Begin(false)
	ap.ERABID(c, &v.ID)
	if s.Has(0) {
		c.Octets(nil, ap.ReceiveStatusOctets)
	}
	ap.Counts(c, v)
	c.End(s)
}

// HandoverRequest asks a target to take a device (TS 36.423 9.1.1.1).
type HandoverRequest struct {
	Old        UEID
	Cause      Cause
	TargetCell eps.ECGI
	GUMMEI     eps.GUMMEI
	Context    UEContext
	// History has 1 to 16 cells, the latest first.
	History []VisitedCell
}

// Partial returns the one id that the message has.
func (m *HandoverRequest) Partial() PartialIDs { return oldOnly(m.Old) }

func (*HandoverRequest) kind() ap.Kind { return handoverPreparation.Request() }
func (m *HandoverRequest) describe(c *ap.Codec) {
	ieOldUEID.Mandatory(c, reject, &m.Old)
	ieCause.Mandatory(c, ignore, &m.Cause)
	ieTargetCell.Mandatory(c, reject, &m.TargetCell)
	ieGUMMEI.Mandatory(c, reject, &m.GUMMEI)
	ieUEContext.Mandatory(c, reject, &m.Context)
	ieHistory.Mandatory(c, ignore, &m.History)
}

// HandoverRequestAcknowledge says which bearers the target takes (TS 36.423 9.1.1.2).
type HandoverRequestAcknowledge struct {
	UEIDs
	ERABs  []ERABAdmitted
	Failed []ERABCause // optional
	// RRC is a HandoverCommand.
	RRC         []byte
	Diagnostics *Diagnostics
}

func (*HandoverRequestAcknowledge) kind() ap.Kind { return handoverPreparation.Success() }
func (m *HandoverRequestAcknowledge) describe(c *ap.Codec) {
	m.mandatory(c, ignore)
	ieAdmitted.Mandatory(c, ignore, &m.ERABs)
	ieNotAdmitted.Optional(c, ignore, &m.Failed)
	ieContainer.Mandatory(c, ignore, &m.RRC)
	ieDiagnostics.Optional(c, ignore, &m.Diagnostics)
}

// HandoverPreparationFailure is a target's refusal (TS 36.423 9.1.1.3).
type HandoverPreparationFailure struct {
	Old         UEID
	Cause       Cause
	Diagnostics *Diagnostics
}

// Partial returns the one id that the message has.
func (m *HandoverPreparationFailure) Partial() PartialIDs { return oldOnly(m.Old) }

func (*HandoverPreparationFailure) kind() ap.Kind { return handoverPreparation.Failure() }
func (m *HandoverPreparationFailure) describe(c *ap.Codec) {
	ieOldUEID.Essential(c, ignore, &m.Old)
	ieCause.Mandatory(c, ignore, &m.Cause)
	ieDiagnostics.Optional(c, ignore, &m.Diagnostics)
}

// HandoverCancel calls a handover off (TS 36.423 9.1.1.6). Old is always sent,
// and New if HasNew is set: see UEIDs.Partial.
type HandoverCancel struct {
	PartialIDs
	Cause Cause
}

// Partial returns the ids that are sent.
func (m *HandoverCancel) Partial() PartialIDs { return PartialIDs{m.UEIDs, true, m.HasNew} }

func (*HandoverCancel) kind() ap.Kind { return handoverCancel.Request() }
func (m *HandoverCancel) describe(c *ap.Codec) {
	ieOldUEID.Mandatory(c, reject, &m.Old)
	ap.Set(c, &m.HasOld, true)
	ieNewUEID.If(c, ignore, &m.New, &m.HasNew)
	ieCause.Mandatory(c, ignore, &m.Cause)
}

// SNStatusTransfer gives the target the source's PDCP state (TS 36.423 9.1.1.4).
type SNStatusTransfer struct {
	UEIDs
	Bearers []BearerStatus
}

func (*SNStatusTransfer) kind() ap.Kind { return snStatusTransfer.Request() }
func (m *SNStatusTransfer) describe(c *ap.Codec) {
	m.mandatory(c, reject)
	ieStatus.Mandatory(c, ignore, &m.Bearers)
}

// UEContextRelease tells the source that the handover is complete (TS 36.423 9.1.1.5).
type UEContextRelease struct{ UEIDs }

func (*UEContextRelease) kind() ap.Kind          { return ueContextRelease.Request() }
func (m *UEContextRelease) describe(c *ap.Codec) { m.mandatory(c, reject) }
