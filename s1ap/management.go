package s1ap

import (
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/ap"
)

const idConnection ap.ID = 91

var (
	ieResetType        = ap.Struct(92, resetType)
	ieResetConnections = ap.ItemList(93, idConnection, ignore, connection)
	ieOverloadResponse = ap.Value(101, overloadResponse)
	ieSONFromENB       = ap.Pointer(129, sonTransfer)
	ieSONFromMME       = ap.Pointer(130, sonTransfer)
	ieGUMMEIList       = ap.List(154, 256, gummei)
	ieLoadReduction    = ap.Value(161, func(c *ap.Codec, v *uint8) { ap.Int(c, v, 1, 99) })
)

// Reset says that its sender has lost some or all connections (TS 36.413 9.1.8.1).
type Reset struct {
	Cause Cause
	// Connections has up to 256 entries. With none, the whole interface is reset.
	Connections []PartialIDs
}

func (*Reset) kind() ap.Kind { return reset.Request() }
func (m *Reset) describe(c *ap.Codec) {
	ieCause.Mandatory(c, ignore, &m.Cause)
	ieResetType.Mandatory(c, reject, &m.Connections)
}

func resetType(c *ap.Codec, v *[]PartialIDs) {
	const whole, part = 0, 1
	switch c.Index(min(len(*v), part), 2) {
	case whole:
		c.Closed()
	case part:
		ap.Items(c, v, idConnection, reject, connection)
	default:
		c.NotUnderstood()
	}
}

// ResetAcknowledge answers a Reset, with the same connections (TS 36.413 9.1.8.2).
type ResetAcknowledge struct {
	Connections []PartialIDs
	Diagnostics *Diagnostics
}

func (*ResetAcknowledge) kind() ap.Kind { return reset.Success() }
func (m *ResetAcknowledge) describe(c *ap.Codec) {
	ieResetConnections.Optional(c, ignore, &m.Connections)
	ieDiagnostics.Optional(c, ignore, &m.Diagnostics)
}

// ErrorIndication reports an error that no failure message covers. Every field
// is optional (TS 36.413 9.1.8.3).
type ErrorIndication struct {
	PartialIDs
	Cause       Cause
	Diagnostics *Diagnostics
	STMSI       eps.STMSI
}

func (*ErrorIndication) kind() ap.Kind { return errorIndication.Request() }
func (m *ErrorIndication) describe(c *ap.Codec) {
	m.optional(c)
	ieCause.Optional(c, ignore, &m.Cause)
	ieDiagnostics.Optional(c, ignore, &m.Diagnostics)
	ieSTMSI.Optional(c, ignore, &m.STMSI)
}

// OverloadAction is the traffic that an eNB should turn away (TS 36.413 9.2.3.20).
type OverloadAction uint8

// The actions. Those that permit also permit mobile terminated services.
const (
	RejectNonEmergencyData OverloadAction = iota
	RejectSignalling
	PermitEmergencyOnly
	PermitHighPriorityOnly
	RejectDelayTolerant
	PermitHighPriorityAndExceptionOnly
	RejectControlPlaneCIoTData
)

func overloadResponse(c *ap.Codec, v *OverloadAction) {
	c.Closed()
	ap.Enum(c, v, 3)
}

// OverloadStart asks an eNB to send less (TS 36.413 9.1.8.13).
type OverloadStart struct {
	Action    OverloadAction
	GUMMEIs   []eps.GUMMEI // optional
	Reduction uint8        // optional: 1 to 99 per cent
}

func (*OverloadStart) kind() ap.Kind { return overloadStart.Request() }
func (m *OverloadStart) describe(c *ap.Codec) {
	ieOverloadResponse.Mandatory(c, reject, &m.Action)
	ieGUMMEIList.Optional(c, ignore, &m.GUMMEIs)
	ieLoadReduction.Optional(c, ignore, &m.Reduction)
}

// OverloadStop ends an overload (TS 36.413 9.1.8.14).
type OverloadStop struct {
	GUMMEIs []eps.GUMMEI // optional
}

func (*OverloadStop) kind() ap.Kind          { return overloadStop.Request() }
func (m *OverloadStop) describe(c *ap.Codec) { ieGUMMEIList.Optional(c, ignore, &m.GUMMEIs) }

// SONTransfer is what one eNB tells another through the core (TS 36.413 9.2.3.26).
type SONTransfer struct {
	Target, Source SelectedENB
	// Raw is the whole IE as it came, and is sent unchanged in place of the other
	// fields. Without it, the IE asks the target for its X2 addresses.
	Raw []byte
}

func sonTransfer(c *ap.Codec, v *SONTransfer) {
	if c.Decoding() {
		v.Raw = c.Bytes()
	} else if v.Raw != nil {
		c.Rest(v.Raw)
		return
	}
	c.Begin()
	targetENB(c, &v.Target)
	source := c.BeginClosed()
	ap.GlobalENB(c, &v.Source.ENB)
	tai(c, &v.Source.TAI)
	c.End(source)
	if !c.Decoding() {
		c.Index(0, 2) // sONInformationRequest
		c.Index(0, 1) // x2TNL-Configuration-Info
	}
}

// ENBConfigurationTransfer hands the MME something to relay (TS 36.413 9.1.16).
type ENBConfigurationTransfer struct{ SON *SONTransfer }

func (*ENBConfigurationTransfer) kind() ap.Kind          { return enbConfigurationTransfer.Request() }
func (m *ENBConfigurationTransfer) describe(c *ap.Codec) { ieSONFromENB.Optional(c, ignore, &m.SON) }

// MMEConfigurationTransfer relays it to the target (TS 36.413 9.1.17).
type MMEConfigurationTransfer struct{ SON *SONTransfer }

func (*MMEConfigurationTransfer) kind() ap.Kind          { return mmeConfigurationTransfer.Request() }
func (m *MMEConfigurationTransfer) describe(c *ap.Codec) { ieSONFromMME.Optional(c, ignore, &m.SON) }

type (
	// PrivateIE is a vendor's IE: a global ID or else a Local one, and an opaque Value.
	PrivateIE = ap.PrivateIE
	// OID is an object identifier. It can be compared with ==.
	OID = ap.OID
)

// ParseOID reads an object identifier such as "1.3.6.1.4.1.32473.1".
func ParseOID(s string) (OID, error) { return ap.ParseOID(s) }

// PrivateMessage carries what the standard leaves to vendors. A peer that does
// not know its IEs drops it. Wireshark reads an IE with a global id only if it
// is the last in its message and its value is shorter than 16,384 octets.
type PrivateMessage struct{ IEs []PrivateIE }

func (*PrivateMessage) kind() ap.Kind          { return privateMessage.Request() }
func (m *PrivateMessage) describe(c *ap.Codec) { ap.PrivateIEs(c, &m.IEs) }
