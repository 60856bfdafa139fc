package s6a

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/eps"
)

// RAT is a radio access technology (TS 29.212 5.3.31).
type RAT uint32

// The technologies that covey serves.
const (
	WLAN   RAT = 0
	EUTRAN RAT = 1004
	NBIoT  RAT = 1005
	LTEM   RAT = 1007
)

// ULRFlags are those of TS 29.272 7.3.7.
type ULRFlags uint32

// The flags of a ULR. An MME always sets S6aIndicator.
const (
	SingleRegistration ULRFlags = 1 << 0
	S6aIndicator       ULRFlags = 1 << 1
	SkipSubscriberData ULRFlags = 1 << 2
	InitialAttach      ULRFlags = 1 << 5
)

// ULR is an Update-Location-Request (TS 29.272 7.2.3).
type ULR struct {
	IMSI eps.IMSI
	// IMEI is sent as Terminal-Information. Sixteen digits are an IMEISV.
	IMEI        eps.IMEI
	RAT         RAT
	Flags       ULRFlags
	VisitedPLMN eps.PLMN
	// Unsupported has those of MMEFeatures that the sender lacks. Neither it nor IMSVoice is in a GroupUpdate.
	Unsupported Features
	IMSVoice    VoiceSupport
	// Group is set for a relayed member, which may stay only while it is an enrolled
	// member of that group and not suspended. Only covey's HSS reads it.
	Group GroupID
}

// VoiceSupport says whether all of an MME's tracking areas have IMS voice (TS 29.272 7.3.107).
type VoiceSupport uint8

// The kinds of support.
const (
	VoiceUnknown VoiceSupport = iota // or in some areas only
	VoiceNowhere
	VoiceEverywhere
)

// Command implements diameter.RequestBody.
func (*ULR) Command() diameter.Command { return UpdateLocation }

// Describe implements diameter.Body.
func (m *ULR) Describe(c *diameter.Codec) {
	m.describeDevice(c)
	m.describeAccess(c)
	supported := MMEFeatures &^ m.Unsupported
	supported.describe(c)
	diameter.Set(c, &m.Unsupported, MMEFeatures&^supported)
	if c.When(avpHomogeneousSupportOfIMSVoice, m.IMSVoice != VoiceUnknown) {
		diameter.Enum(c, avpHomogeneousSupportOfIMSVoice, &m.IMSVoice, VoiceNowhere, VoiceEverywhere)
	}
}

func (m *ULR) describeDevice(c *diameter.Codec) {
	diameter.IMSI(c, avpUserName, &m.IMSI)
	describeTerminal(c, &m.IMEI)
	diameter.Array(c, avpGroupID.Optional(), m.Group[:])
}

func (m *ULR) describeAccess(c *diameter.Codec) {
	diameter.Uint32(c, avpRATType, &m.RAT)
	diameter.Uint32(c, avpULRFlags, &m.Flags)
	diameter.Array(c, avpVisitedPLMNID, m.VisitedPLMN[:])
}

func describeTerminal(c *diameter.Codec, v *eps.IMEI) {
	const digits = 14 // before the check digit or the software version
	c.Group(avpTerminalInformation.Optional(), func() {
		imei, version := *v, eps.IMEI("")
		if len(imei) == digits+2 {
			imei, version = imei[:digits], imei[digits:]
		}
		diameter.String(c, avpIMEI.Optional(), &imei)
		diameter.String(c, avpSoftwareVersion.Optional(), &version)
		if c.Decoding() && len(imei) >= digits && len(version) == 2 {
			imei = imei[:digits] + version
		}
		diameter.Set(c, v, imei)
	})
}

// ULA is an Update-Location-Answer (TS 29.272 7.2.4).
type ULA struct {
	// Subscription is nil if the ULR asked to skip it.
	Subscription *eps.Subscription
	// KeyTag is that of the subscriber's card. Only covey's HSS sends it.
	KeyTag aka.KeyTag
}

// Describe implements diameter.Body.
func (m *ULA) Describe(c *diameter.Codec) {
	const separationIndication = 1 // MME and SGSN are registered apart
	diameter.Constant(c, avpULAFlags, separationIndication)
	diameter.Pointer(c, avpSubscriptionData, &m.Subscription, func(s *eps.Subscription) { describeWhole(c, s) })
	if !c.Decoding() {
		new(hssFeatures).describe(c)
	}
	DescribeKeyTag(c, &m.KeyTag)
}

// CancellationType says why a location is cancelled (TS 29.272 7.3.24).
type CancellationType uint32

// The reasons that concern an MME.
const (
	MMEUpdate              CancellationType = 0
	SGSNUpdate             CancellationType = 1
	SubscriptionWithdrawal CancellationType = 2
	InitialAttachProcedure CancellationType = 4
)

// CLRFlags are those of TS 29.272 7.3.152.
type CLRFlags uint32

// The flags of a CLR.
const (
	CancelOnS6a      CLRFlags = 1 << 0
	ReattachRequired CLRFlags = 1 << 1
)

// CLR is a Cancel-Location-Request (TS 29.272 7.2.7).
type CLR struct {
	IMSI  eps.IMSI
	Type  CancellationType
	Flags CLRFlags
}

// Command implements diameter.RequestBody.
func (*CLR) Command() diameter.Command { return CancelLocation }

// Describe implements diameter.Body.
func (m *CLR) Describe(c *diameter.Codec) {
	diameter.IMSI(c, avpUserName, &m.IMSI)
	diameter.Uint32(c, avpCancellationType, &m.Type)
	diameter.Uint32(c, avpCLRFlags.Optional(), &m.Flags)
}

// CLA is a Cancel-Location-Answer (TS 29.272 7.2.8).
type CLA struct{ bare }

// PUR is a Purge-UE-Request (TS 29.272 7.2.13).
type PUR struct {
	IMSI eps.IMSI
}

// Command implements diameter.RequestBody.
func (*PUR) Command() diameter.Command { return PurgeUE }

// Describe implements diameter.Body.
func (m *PUR) Describe(c *diameter.Codec) { diameter.IMSI(c, avpUserName, &m.IMSI) }

// PUAFlags are those of TS 29.272 7.3.48.
type PUAFlags uint32

// FreezeMTMSI is set if the purge came from the MME that the HSS has on record.
const FreezeMTMSI PUAFlags = 1 << 0

// PUA is a Purge-UE-Answer (TS 29.272 7.2.14).
type PUA struct {
	Flags PUAFlags
}

// Describe implements diameter.Body.
func (m *PUA) Describe(c *diameter.Codec) { diameter.Uint32(c, avpPUAFlags.Optional(), &m.Flags) }

// maxResetPrefixes bounds RSR.Prefixes.
const maxResetPrefixes = 1024

// RSR is a Reset-Request (TS 29.272 7.2.15).
type RSR struct {
	// Prefixes are the leading digits of the IMSIs concerned. None means all of that HSS.
	Prefixes []string
}

// Command implements diameter.RequestBody.
func (*RSR) Command() diameter.Command { return Reset }

// Describe implements diameter.Body.
func (m *RSR) Describe(c *diameter.Codec) {
	diameter.Repeat(c, avpUserID, &m.Prefixes, maxResetPrefixes, func(p *string) { diameter.String(c, avpUserID, p) })
}

// RSA is a Reset-Answer (TS 29.272 7.2.16).
type RSA struct{ bare }
