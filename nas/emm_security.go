package nas

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
)

// AuthenticationRequest challenges a device (8.2.7).
type AuthenticationRequest struct {
	KSI      KSI
	RAND     aka.RAND
	AUTN     aka.AUTN
	Envelope []byte // of group authentication: at most 255 octets
}

func (*AuthenticationRequest) kind() kind { return kind{emm, 0x52, Downlink, "Authentication Request"} }

func (m *AuthenticationRequest) describe(c *coder) {
	c.octet("NAS key set identifier", bits(4, 1, (*uint8)(&m.KSI)))
	c.v("RAND", 16, (*challengeValue)(&m.RAND))
	c.lv("AUTN", (*challengeValue)(&m.AUTN))
	c.envelope(&m.Envelope)
}

// AuthenticationResponse answers a challenge (8.2.8).
type AuthenticationResponse struct {
	RES      aka.RES
	Envelope []byte // of group authentication: at most 255 octets
}

func (*AuthenticationResponse) kind() kind { return kind{emm, 0x53, Uplink, "Authentication Response"} }

func (m *AuthenticationResponse) describe(c *coder) {
	c.lv("RES", (*resValue)(&m.RES))
	c.envelope(&m.Envelope)
}

// AuthenticationReject makes a device hold its card invalid until it restarts (8.2.6).
type AuthenticationReject struct{}

func (*AuthenticationReject) kind() kind { return kind{emm, 0x54, Downlink, "Authentication Reject"} }

func (*AuthenticationReject) describe(*coder) {}

// AuthenticationFailure refuses a challenge (8.2.5).
type AuthenticationFailure struct {
	Cause EMMCause
	AUTS  aka.AUTS // with EMMSynchFailure
}

func (*AuthenticationFailure) kind() kind { return kind{emm, 0x5c, Uplink, "Authentication Failure"} }

func (m *AuthenticationFailure) describe(c *coder) {
	c.v("EMM cause", 1, (*octetValue)(&m.Cause))
	c.tlv(0x30, (*autsValue)(&m.AUTS))
}

// IdentityRequest asks for an identity (8.2.18).
type IdentityRequest struct {
	Type IdentityType
}

func (*IdentityRequest) kind() kind { return kind{emm, 0x55, Downlink, "Identity Request"} }

func (m *IdentityRequest) describe(c *coder) {
	c.octet("identity type", bits(3, 1, (*uint8)(&m.Type)))
}

// IdentityResponse gives an identity, or NoIdentity (8.2.19).
type IdentityResponse struct {
	Identity Identity
}

func (*IdentityResponse) kind() kind { return kind{emm, 0x56, Uplink, "Identity Response"} }

func (m *IdentityResponse) describe(c *coder) {
	c.lv("mobile identity", (*requiredIdentity)(&m.Identity))
}

// SecurityModeCommand takes a security context into use (8.2.20).
type SecurityModeCommand struct {
	EEA                EEA
	EIA                EIA
	KSI                KSI
	Capability         UESecurityCapability
	RequestIMEISV      bool
	HashMME            [8]byte // see aka.HashMME
	AdditionalSecurity AdditionalSecurityCapability
}

func (*SecurityModeCommand) kind() kind { return kind{emm, 0x5d, Downlink, "Security Mode Command"} }

func (m *SecurityModeCommand) describe(c *coder) {
	c.octet("selected NAS security algorithms", bits(7, 5, (*uint8)(&m.EEA)), bits(3, 1, (*uint8)(&m.EIA)))
	c.octet("NAS key set identifier", bits(4, 1, (*uint8)(&m.KSI)))
	c.lv("replayed UE security capabilities", (*capabilityValue)(&m.Capability))
	c.half(0xc0, bit(1, &m.RequestIMEISV))
	c.skip(0x55, 4) // replayed NonceUE
	c.skip(0x56, 4) // NonceMME
	c.tlv(0x4f, (*hashValue)(&m.HashMME))
	c.tlv(0x6f, (*stringValue)(&m.AdditionalSecurity))
}

// SecurityModeComplete accepts a security context (8.2.21).
type SecurityModeComplete struct {
	IMEISV   eps.IMEI
	Replayed []byte // the request as the device sent it, if HashMME differed
}

func (*SecurityModeComplete) kind() kind { return kind{emm, 0x5e, Uplink, "Security Mode Complete"} }

func (m *SecurityModeComplete) describe(c *coder) {
	c.tlv(0x23, (*imeisvValue)(&m.IMEISV))
	c.tlve(0x79, raw(&m.Replayed))
}

// SecurityModeReject refuses a security context (8.2.22).
type SecurityModeReject struct {
	Cause EMMCause
}

func (*SecurityModeReject) kind() kind { return kind{emm, 0x5f, Uplink, "Security Mode Reject"} }

func (m *SecurityModeReject) describe(c *coder) { c.v("EMM cause", 1, (*octetValue)(&m.Cause)) }
