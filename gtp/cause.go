package gtp

import "fmt"

// Cause says why a request was sent, or how it ended (8.4).
type Cause uint8

// Causes in requests.
const (
	LocalDetach             Cause = 2
	ErrorIndicationReceived Cause = 6
	ReactivationRequested   Cause = 8
	PDNInactivity           Cause = 11
	NetworkFailure          Cause = 14
)

// Causes that accept a request.
const (
	RequestAccepted             Cause = 16
	RequestAcceptedPartially    Cause = 17
	NewPDNTypeNetworkPreference Cause = 18
	NewPDNTypeSingleAddress     Cause = 19
)

// Causes that refuse a request.
const (
	ContextNotFound              Cause = 64
	InvalidMessageFormat         Cause = 65
	VersionNotSupportedByPeer    Cause = 66
	InvalidLength                Cause = 67
	ServiceNotSupported          Cause = 68
	MandatoryIEIncorrect         Cause = 69
	MandatoryIEMissing           Cause = 70
	SystemFailure                Cause = 72
	NoResourcesAvailable         Cause = 73
	SemanticErrorInTFT           Cause = 74
	SyntacticErrorInTFT          Cause = 75
	SemanticErrorInPacketFilter  Cause = 76
	SyntacticErrorInPacketFilter Cause = 77
	MissingOrUnknownAPN          Cause = 78
	RelocationFailure            Cause = 81
	DeniedInRAT                  Cause = 82
	PreferredPDNTypeNotSupported Cause = 83
	AllDynamicAddressesOccupied  Cause = 84
	UENotResponding              Cause = 87
	UERefuses                    Cause = 88
	ServiceDenied                Cause = 89
	UnableToPageUE               Cause = 90
	NoMemoryAvailable            Cause = 91
	UserAuthenticationFailed     Cause = 92
	APNAccessDenied              Cause = 93
	RequestRejected              Cause = 94
	IMSINotKnown                 Cause = 96
	SemanticErrorInTAD           Cause = 97
	SyntacticErrorInTAD          Cause = 98
	RemotePeerNotResponding      Cause = 100
	CollisionWithNetworkRequest  Cause = 101
	UnableToPageUESuspended      Cause = 102
	ConditionalIEMissing         Cause = 103
	InvalidReplyFromRemotePeer   Cause = 107
	InvalidPeer                  Cause = 109
	HandoverInProgress           Cause = 110
	APNCongestion                Cause = 113
	BearerHandlingNotSupported   Cause = 114
	UEAlreadyReattached          Cause = 115
	MultiplePDNsNotAllowed       Cause = 116
	EntityCongestion             Cause = 120
	UEInPowerSaving              Cause = 123
)

// Accepted reports whether a response with this cause accepts its request.
func (c Cause) Accepted() bool { return c >= RequestAccepted && c < ContextNotFound }

func (c Cause) String() string {
	if name := causeNames[c]; name != "" {
		return name
	}
	return fmt.Sprintf("cause %d", uint8(c))
}

var causeNames = [256]string{
	LocalDetach:                  "local detach",
	ErrorIndicationReceived:      "error indication received",
	ReactivationRequested:        "reactivation requested",
	PDNInactivity:                "PDN connection inactivity timer expires",
	NetworkFailure:               "network failure",
	RequestAccepted:              "request accepted",
	RequestAcceptedPartially:     "request accepted partially",
	NewPDNTypeNetworkPreference:  "new PDN type due to network preference",
	NewPDNTypeSingleAddress:      "new PDN type due to single address bearer only",
	ContextNotFound:              "context not found",
	InvalidMessageFormat:         "invalid message format",
	VersionNotSupportedByPeer:    "version not supported by next peer",
	InvalidLength:                "invalid length",
	ServiceNotSupported:          "service not supported",
	MandatoryIEIncorrect:         "mandatory IE incorrect",
	MandatoryIEMissing:           "mandatory IE missing",
	SystemFailure:                "system failure",
	NoResourcesAvailable:         "no resources available",
	SemanticErrorInTFT:           "semantic error in the TFT operation",
	SyntacticErrorInTFT:          "syntactic error in the TFT operation",
	SemanticErrorInPacketFilter:  "semantic errors in packet filters",
	SyntacticErrorInPacketFilter: "syntactic errors in packet filters",
	MissingOrUnknownAPN:          "missing or unknown APN",
	RelocationFailure:            "relocation failure",
	DeniedInRAT:                  "denied in RAT",
	PreferredPDNTypeNotSupported: "preferred PDN type not supported",
	AllDynamicAddressesOccupied:  "all dynamic addresses are occupied",
	UENotResponding:              "UE not responding",
	UERefuses:                    "UE refuses",
	ServiceDenied:                "service denied",
	UnableToPageUE:               "unable to page UE",
	NoMemoryAvailable:            "no memory available",
	UserAuthenticationFailed:     "user authentication failed",
	APNAccessDenied:              "APN access denied: no subscription",
	RequestRejected:              "request rejected",
	IMSINotKnown:                 "IMSI or IMEI not known",
	SemanticErrorInTAD:           "semantic error in the TAD operation",
	SyntacticErrorInTAD:          "syntactic error in the TAD operation",
	RemotePeerNotResponding:      "remote peer not responding",
	CollisionWithNetworkRequest:  "collision with network initiated request",
	UnableToPageUESuspended:      "unable to page UE due to suspension",
	ConditionalIEMissing:         "conditional IE missing",
	InvalidReplyFromRemotePeer:   "invalid reply from remote peer",
	InvalidPeer:                  "invalid peer",
	HandoverInProgress:           "temporarily rejected: handover or TAU in progress",
	APNCongestion:                "APN congestion",
	BearerHandlingNotSupported:   "bearer handling not supported",
	UEAlreadyReattached:          "UE already re-attached",
	MultiplePDNsNotAllowed:       "multiple PDN connections for an APN not allowed",
	EntityCongestion:             "GTP-C entity congestion",
	UEInPowerSaving:              "UE not reachable due to power saving",
}
