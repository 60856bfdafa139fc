package swx

import "github.com/covey-epc/covey/diameter"

// The AVPs of TS 29.273 8.2.3 that covey reads or writes.
var (
	avpUserName                = diameter.Define(diameter.IETF, 1, "User-Name")
	avpServiceSelection        = diameter.Define(diameter.IETF, 493, "Service-Selection")
	avpSIPNumberAuthItems      = diameter.Define(diameter.ThreeGPP, 607, "SIP-Number-Auth-Items")
	avpSIPAuthenticationScheme = diameter.Define(diameter.ThreeGPP, 608, "SIP-Authentication-Scheme")
	avpSIPAuthenticate         = diameter.Define(diameter.ThreeGPP, 609, "SIP-Authenticate")
	avpSIPAuthorization        = diameter.Define(diameter.ThreeGPP, 610, "SIP-Authorization")
	avpSIPAuthDataItem         = diameter.Define(diameter.ThreeGPP, 612, "SIP-Auth-Data-Item")
	avpServerAssignmentType    = diameter.Define(diameter.ThreeGPP, 614, "Server-Assignment-Type")
	avpConfidentialityKey      = diameter.Define(diameter.ThreeGPP, 625, "Confidentiality-Key")
	avpIntegrityKey            = diameter.Define(diameter.ThreeGPP, 626, "Integrity-Key")
	avpRATType                 = diameter.DefineIgnorable(diameter.ThreeGPP, 1032, "RAT-Type")
	avpNon3GPPUserData         = diameter.DefineIgnorable(diameter.ThreeGPP, 1500, "Non-3GPP-User-Data")
	avpNon3GPPIPAccess         = diameter.DefineIgnorable(diameter.ThreeGPP, 1501, "Non-3GPP-IP-Access")
	avpANID                    = diameter.Define(diameter.ThreeGPP, 1504, "ANID")
	avpSubscriptionID          = diameter.Define(diameter.IETF, 443, "Subscription-Id")
	avpSubscriptionIDData      = diameter.Define(diameter.IETF, 444, "Subscription-Id-Data")
	avpSubscriptionIDType      = diameter.Define(diameter.IETF, 450, "Subscription-Id-Type")
)
