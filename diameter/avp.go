package diameter

import "fmt"

// Vendor is an IANA enterprise number.
type Vendor uint32

// The vendors whose AVPs this package knows.
const (
	IETF     Vendor = 0
	ThreeGPP Vendor = 10415
	// Private stands for Extensions.Enterprise in the definition of an AVP.
	Private Vendor = 1<<32 - 1
)

const (
	avpFlagVendor    = 0x80
	avpFlagMandatory = 0x40
)

type avpID struct {
	code   uint32
	vendor Vendor
}

// AVP is the definition of an attribute, as a description names it.
type AVP struct {
	avpID
	mandatory, optional bool
}

// avpNames is written only while packages are initialised.
var avpNames = map[avpID]string{}

// Define declares an AVP that is sent with the M bit. Call it only to
// initialise a package-level variable.
func Define(vendor Vendor, code uint32, name string) AVP {
	a := DefineIgnorable(vendor, code, name)
	a.mandatory = true
	return a
}

// DefineIgnorable is Define for an AVP that is sent without the M bit.
func DefineIgnorable(vendor Vendor, code uint32, name string) AVP {
	id := avpID{code, vendor}
	avpNames[id] = name
	return AVP{avpID: id}
}

// Optional returns the AVP as one that a message may lack. It is left out when
// its value is zero, and decodes as zero when it is absent.
func (a AVP) Optional() AVP {
	a.optional = true
	return a
}

func (id avpID) String() string {
	if name, ok := avpNames[id]; ok {
		return name
	}
	return fmt.Sprintf("AVP %d of vendor %d", id.code, id.vendor)
}

// The AVPs of RFC 6733 4.5.
var (
	avpVendorID           = Define(IETF, 266, "Vendor-Id")
	avpHostIPAddress      = Define(IETF, 257, "Host-IP-Address")
	avpAuthApplicationID  = Define(IETF, 258, "Auth-Application-Id")
	avpAcctApplicationID  = Define(IETF, 259, "Acct-Application-Id")
	avpVendorApplication  = Define(IETF, 260, "Vendor-Specific-Application-Id")
	avpSessionID          = Define(IETF, 263, "Session-Id")
	avpOriginHost         = Define(IETF, 264, "Origin-Host")
	avpSupportedVendorID  = Define(IETF, 265, "Supported-Vendor-Id")
	avpResultCode         = Define(IETF, 268, "Result-Code")
	avpProductName        = DefineIgnorable(IETF, 269, "Product-Name")
	avpDisconnectCause    = Define(IETF, 273, "Disconnect-Cause")
	avpAuthSessionState   = Define(IETF, 277, "Auth-Session-State")
	avpOriginStateID      = Define(IETF, 278, "Origin-State-Id")
	avpFailedAVP          = Define(IETF, 279, "Failed-AVP")
	avpErrorMessage       = DefineIgnorable(IETF, 281, "Error-Message")
	avpRouteRecord        = Define(IETF, 282, "Route-Record")
	avpDestinationRealm   = Define(IETF, 283, "Destination-Realm")
	avpProxyInfo          = Define(IETF, 284, "Proxy-Info")
	avpDestinationHost    = Define(IETF, 293, "Destination-Host")
	avpOriginRealm        = Define(IETF, 296, "Origin-Realm")
	avpExperimentalResult = Define(IETF, 297, "Experimental-Result")
	avpExperimentalCode   = Define(IETF, 298, "Experimental-Result-Code")
)

// standard lists, as ranges of codes, the AVPs that the base protocol, S6a
// (TS 29.272 7.3.1) and SWx (TS 29.273 8.2.3) define or borrow. One that a
// description does not name is passed over even with its M bit set.
var standard = map[Vendor][][2]uint32{
	IETF: {
		{1, 1}, {25, 25}, {27, 27}, {33, 33}, {44, 44}, {50, 50}, {55, 55}, {85, 85}, {124, 125}, {257, 299},
		{301, 301}, {334, 334}, {348, 348}, {443, 444}, {450, 450}, {480, 480}, {483, 483}, {485, 486},
		{493, 493}, {621, 627}, {648, 652},
	},
	ThreeGPP: {
		{13, 13}, {318, 318}, {503, 505}, {515, 516}, {554, 555}, {600, 666}, {701, 701}, {848, 848},
		{1028, 1028}, {1032, 1032}, {1034, 1034}, {1046, 1048}, {1400, 1730}, {2319, 2319}, {2400, 2408}, {3100, 3190},
		{3701, 3702}, {4008, 4008}, {4300, 4330},
	},
}

func (id avpID) known() bool {
	for _, span := range standard[id.vendor] {
		if span[0] <= id.code && id.code <= span[1] {
			return true
		}
	}
	_, defined := avpNames[id]
	return defined
}
