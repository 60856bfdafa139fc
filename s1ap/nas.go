package s1ap

import (
	"fmt"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/ap"
)

// EstablishmentCause is why a device asked for a radio connection (TS 36.413 9.2.1.3a).
type EstablishmentCause uint8

// The establishment causes. Zero is none, so that a missing IE is no emergency.
const (
	Emergency EstablishmentCause = iota + 1
	HighPriorityAccess
	MTAccess
	MOSignalling
	MOData
	DelayTolerantAccess
	MOVoiceCall
	MOExceptionData
)

var establishmentNames = [...]string{
	"none", "emergency", "highPriorityAccess", "mt-Access", "mo-Signalling", "mo-Data",
	"delayTolerantAccess", "mo-VoiceCall", "mo-ExceptionData",
}

func (e EstablishmentCause) String() string {
	if int(e) < len(establishmentNames) {
		return establishmentNames[e]
	}
	return fmt.Sprintf("establishment cause %d", e-1)
}

var (
	ieEstablishment = ap.Value(134, establishmentCause)
	ieEndIndication = ap.Value(280, func(c *ap.Codec, end *bool) { ap.Set(c, end, c.Index(0, 2) == 0) })
)

func establishmentCause(c *ap.Codec, v *EstablishmentCause) {
	i := c.Index(int(*v)-1, 5)
	if i >= 255 {
		c.NotUnderstood()
	}
	ap.Set(c, v, EstablishmentCause(i+1))
}

// InitialUEMessage opens a device's connection with its first NAS message (TS 36.413 9.1.7.1).
type InitialUEMessage struct {
	ENBUEID ENBUEID
	NAS     []byte
	TAI     eps.TAI
	ECGI    eps.ECGI
	Cause   EstablishmentCause
	STMSI   eps.STMSI  // optional
	GUMMEI  eps.GUMMEI // optional
}

// Partial returns the one id that the message has.
func (m *InitialUEMessage) Partial() PartialIDs {
	return PartialIDs{UEIDs: UEIDs{ENBUEID: m.ENBUEID}, HasENB: true}
}

func (*InitialUEMessage) kind() ap.Kind { return initialUEMessage.Request() }
func (m *InitialUEMessage) describe(c *ap.Codec) {
	ieENBUEID.Mandatory(c, reject, &m.ENBUEID)
	ieNAS.Mandatory(c, reject, &m.NAS)
	ieTAI.Mandatory(c, reject, &m.TAI)
	ieECGI.Mandatory(c, ignore, &m.ECGI)
	ieEstablishment.Mandatory(c, ignore, &m.Cause)
	ieSTMSI.Optional(c, reject, &m.STMSI)
	ieGUMMEI.Optional(c, reject, &m.GUMMEI)
	c.Skip(idCSGID, idCellAccessMode, idRelayNodeIndicator, idGUMMEIType, idIABNodeIndication)
}

// DownlinkNASTransport carries a NAS message to a device (TS 36.413 9.1.7.2).
type DownlinkNASTransport struct {
	UEIDs
	NAS             []byte
	RadioCapability []byte // optional
	// End is the End Indication: no further data will follow.
	End bool
}

func (*DownlinkNASTransport) kind() ap.Kind { return downlinkNASTransport.Request() }
func (m *DownlinkNASTransport) describe(c *ap.Codec) {
	m.mandatory(c, reject)
	ieNAS.Mandatory(c, reject, &m.NAS)
	ieCapability.Optional(c, ignore, &m.RadioCapability)
	ieEndIndication.Optional(c, ignore, &m.End)
	c.Skip(idUERadioCapabilityID)
}

// UplinkNASTransport carries a NAS message from a device (TS 36.413 9.1.7.3).
type UplinkNASTransport struct {
	UEIDs
	NAS  []byte
	ECGI eps.ECGI
	TAI  eps.TAI
}

func (*UplinkNASTransport) kind() ap.Kind { return uplinkNASTransport.Request() }
func (m *UplinkNASTransport) describe(c *ap.Codec) {
	m.mandatory(c, reject)
	ieNAS.Mandatory(c, reject, &m.NAS)
	ieECGI.Mandatory(c, ignore, &m.ECGI)
	ieTAI.Mandatory(c, ignore, &m.TAI)
}

// NASNonDeliveryIndication returns a NAS message that the eNB could not send (TS 36.413 9.1.7.4).
type NASNonDeliveryIndication struct {
	UEIDs
	NAS   []byte
	Cause Cause
}

func (*NASNonDeliveryIndication) kind() ap.Kind { return nasNonDeliveryIndication.Request() }
func (m *NASNonDeliveryIndication) describe(c *ap.Codec) {
	m.mandatory(c, reject)
	ieNAS.Mandatory(c, ignore, &m.NAS)
	ieCause.Mandatory(c, ignore, &m.Cause)
}
