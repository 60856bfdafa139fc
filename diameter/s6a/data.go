package s6a

import (
	"net/netip"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/eps"
)

// IDRFlags are those of TS 29.272 7.3.103.
type IDRFlags uint32

// ReachabilityRequest asks for a NOR when the device is next heard from.
const ReachabilityRequest IDRFlags = 1 << 0

// IDR is an Insert-Subscriber-Data-Request (TS 29.272 7.2.9).
type IDR struct {
	IMSI  eps.IMSI
	Data  SubscriptionData
	Flags IDRFlags
}

// Command implements diameter.RequestBody.
func (*IDR) Command() diameter.Command { return InsertSubscriberData }

// Describe implements diameter.Body.
func (m *IDR) Describe(c *diameter.Codec) {
	diameter.IMSI(c, avpUserName, &m.IMSI)
	c.Group(avpSubscriptionData, func() { m.Data.describe(c) })
	diameter.Uint32(c, avpIDRFlags.Optional(), &m.Flags)
}

// IDA is an Insert-Subscriber-Data-Answer (TS 29.272 7.2.10).
type IDA struct{ bare }

// DSR is a Delete-Subscriber-Data-Request (TS 29.272 7.2.11).
type DSR struct {
	IMSI       eps.IMSI
	Flags      DSRFlags
	ContextIDs []uint32
}

// Command implements diameter.RequestBody.
func (*DSR) Command() diameter.Command { return DeleteSubscriberData }

// Describe implements diameter.Body.
func (m *DSR) Describe(c *diameter.Codec) {
	diameter.IMSI(c, avpUserName, &m.IMSI)
	diameter.Uint32(c, avpDSRFlags, &m.Flags)
	diameter.Repeat(c, avpContextIdentifier, &m.ContextIDs, MaxAPNs, func(id *uint32) { diameter.Uint32(c, avpContextIdentifier, id) })
}

// DSA is a Delete-Subscriber-Data-Answer (TS 29.272 7.2.12).
type DSA struct{ bare }

// NORFlags are those of TS 29.272 7.3.49.
type NORFlags uint32

// UEReachable answers a ReachabilityRequest.
const UEReachable NORFlags = 1 << 3

// NOR is a Notify-Request (TS 29.272 7.2.17). All but the IMSI is optional.
type NOR struct {
	IMSI eps.IMSI
	IMEI eps.IMEI
	// PGW is the gateway that was chosen for the APN with ContextID.
	PGW       netip.Addr
	ContextID uint32
	APN       eps.APN
	Flags     NORFlags
}

// Command implements diameter.RequestBody.
func (*NOR) Command() diameter.Command { return Notify }

// Describe implements diameter.Body.
func (m *NOR) Describe(c *diameter.Codec) {
	diameter.IMSI(c, avpUserName, &m.IMSI)
	describeTerminal(c, &m.IMEI)
	describePGW(c, &m.PGW)
	diameter.Uint32(c, avpContextIdentifier.Optional(), &m.ContextID)
	diameter.String(c, avpServiceSelection.Optional(), &m.APN)
	diameter.Uint32(c, avpNORFlags.Optional(), &m.Flags)
}

// NOA is a Notify-Answer (TS 29.272 7.2.18).
type NOA struct{ bare }
