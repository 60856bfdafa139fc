package nas

import (
	"cmp"
	"fmt"
)

func causeString(words string, number uint8) string {
	return fmt.Sprintf("%s (#%d)", cmp.Or(words, "unknown cause"), number)
}

// EMMCause says why a mobility procedure failed (9.9.3.9).
type EMMCause uint8

func (c EMMCause) String() string { return causeString(emmCauses[c], uint8(c)) }

// The EMM causes.
const (
	EMMIMSIUnknownInHSS                 EMMCause = 2
	EMMIllegalUE                        EMMCause = 3
	EMMIMEINotAccepted                  EMMCause = 5
	EMMIllegalME                        EMMCause = 6
	EMMEPSServicesNotAllowed            EMMCause = 7
	EMMEPSAndNonEPSServicesNotAllowed   EMMCause = 8
	EMMUEIdentityCannotBeDerived        EMMCause = 9
	EMMImplicitlyDetached               EMMCause = 10
	EMMPLMNNotAllowed                   EMMCause = 11
	EMMTrackingAreaNotAllowed           EMMCause = 12
	EMMRoamingNotAllowedInTrackingArea  EMMCause = 13
	EMMEPSServicesNotAllowedInPLMN      EMMCause = 14
	EMMNoSuitableCells                  EMMCause = 15
	EMMMSCNotReachable                  EMMCause = 16
	EMMNetworkFailure                   EMMCause = 17
	EMMCSDomainNotAvailable             EMMCause = 18
	EMMESMFailure                       EMMCause = 19
	EMMMACFailure                       EMMCause = 20
	EMMSynchFailure                     EMMCause = 21
	EMMCongestion                       EMMCause = 22
	EMMSecurityCapabilitiesMismatch     EMMCause = 23
	EMMSecurityModeRejected             EMMCause = 24
	EMMNotAuthorizedForCSG              EMMCause = 25
	EMMNonEPSAuthenticationUnacceptable EMMCause = 26
	EMMRedirectionTo5GCN                EMMCause = 31
	EMMServiceOptionNotAuthorized       EMMCause = 35
	EMMCSServiceNotAvailable            EMMCause = 39
	EMMNoBearerActivated                EMMCause = 40
	EMMSevereNetworkFailure             EMMCause = 42
	EMMSemanticallyIncorrect            EMMCause = 95
	EMMInvalidMandatoryInformation      EMMCause = 96
	EMMMessageTypeNonExistent           EMMCause = 97
	EMMMessageTypeNotCompatible         EMMCause = 98
	EMMIENonExistent                    EMMCause = 99
	EMMConditionalIEError               EMMCause = 100
	EMMMessageNotCompatible             EMMCause = 101
	EMMProtocolError                    EMMCause = 111
)

var emmCauses = map[EMMCause]string{
	EMMIMSIUnknownInHSS:                 "IMSI unknown in HSS",
	EMMIllegalUE:                        "illegal UE",
	EMMIMEINotAccepted:                  "IMEI not accepted",
	EMMIllegalME:                        "illegal ME",
	EMMEPSServicesNotAllowed:            "EPS services not allowed",
	EMMEPSAndNonEPSServicesNotAllowed:   "EPS and non-EPS services not allowed",
	EMMUEIdentityCannotBeDerived:        "UE identity cannot be derived by the network",
	EMMImplicitlyDetached:               "implicitly detached",
	EMMPLMNNotAllowed:                   "PLMN not allowed",
	EMMTrackingAreaNotAllowed:           "tracking area not allowed",
	EMMRoamingNotAllowedInTrackingArea:  "roaming not allowed in this tracking area",
	EMMEPSServicesNotAllowedInPLMN:      "EPS services not allowed in this PLMN",
	EMMNoSuitableCells:                  "no suitable cells in tracking area",
	EMMMSCNotReachable:                  "MSC temporarily not reachable",
	EMMNetworkFailure:                   "network failure",
	EMMCSDomainNotAvailable:             "CS domain not available",
	EMMESMFailure:                       "ESM failure",
	EMMMACFailure:                       "MAC failure",
	EMMSynchFailure:                     "synch failure",
	EMMCongestion:                       "congestion",
	EMMSecurityCapabilitiesMismatch:     "UE security capabilities mismatch",
	EMMSecurityModeRejected:             "security mode rejected, unspecified",
	EMMNotAuthorizedForCSG:              "not authorized for this CSG",
	EMMNonEPSAuthenticationUnacceptable: "non-EPS authentication unacceptable",
	EMMRedirectionTo5GCN:                "redirection to 5GCN required",
	EMMServiceOptionNotAuthorized:       "requested service option not authorized in this PLMN",
	EMMCSServiceNotAvailable:            "CS service temporarily not available",
	EMMNoBearerActivated:                "no EPS bearer context activated",
	EMMSevereNetworkFailure:             "severe network failure",
	EMMSemanticallyIncorrect:            "semantically incorrect message",
	EMMInvalidMandatoryInformation:      "invalid mandatory information",
	EMMMessageTypeNonExistent:           "message type non-existent or not implemented",
	EMMMessageTypeNotCompatible:         "message type not compatible with the protocol state",
	EMMIENonExistent:                    "information element non-existent or not implemented",
	EMMConditionalIEError:               "conditional IE error",
	EMMMessageNotCompatible:             "message not compatible with the protocol state",
	EMMProtocolError:                    "protocol error, unspecified",
}

// ESMCause says why a session procedure failed or a bearer ends (9.9.4.4).
type ESMCause uint8

func (c ESMCause) String() string { return causeString(esmCauses[c], uint8(c)) }

// The ESM causes.
const (
	ESMOperatorDeterminedBarring      ESMCause = 8
	ESMInsufficientResources          ESMCause = 26
	ESMUnknownAPN                     ESMCause = 27
	ESMUnknownPDNType                 ESMCause = 28
	ESMUserAuthenticationFailed       ESMCause = 29
	ESMRejectedByGateway              ESMCause = 30
	ESMRequestRejected                ESMCause = 31
	ESMServiceOptionNotSupported      ESMCause = 32
	ESMServiceOptionNotSubscribed     ESMCause = 33
	ESMServiceOptionOutOfOrder        ESMCause = 34
	ESMPTIInUse                       ESMCause = 35
	ESMRegularDeactivation            ESMCause = 36
	ESMQoSNotAccepted                 ESMCause = 37
	ESMNetworkFailure                 ESMCause = 38
	ESMReactivationRequested          ESMCause = 39
	ESMSemanticErrorInTFT             ESMCause = 41
	ESMSyntacticalErrorInTFT          ESMCause = 42
	ESMInvalidEBI                     ESMCause = 43
	ESMSemanticErrorInPacketFilter    ESMCause = 44
	ESMSyntacticalErrorInPacketFilter ESMCause = 45
	ESMPTIMismatch                    ESMCause = 47
	ESMLastPDNDisconnectionNotAllowed ESMCause = 49
	ESMIPv4OnlyAllowed                ESMCause = 50
	ESMIPv6OnlyAllowed                ESMCause = 51
	ESMSingleAddressBearersOnly       ESMCause = 52
	ESMInformationNotReceived         ESMCause = 53
	ESMPDNConnectionDoesNotExist      ESMCause = 54
	ESMMultiplePDNsNotAllowed         ESMCause = 55
	ESMCollisionWithNetworkRequest    ESMCause = 56
	ESMIPv4v6OnlyAllowed              ESMCause = 57
	ESMNonIPOnlyAllowed               ESMCause = 58
	ESMUnsupportedQCI                 ESMCause = 59
	ESMBearerHandlingNotSupported     ESMCause = 60
	ESMMaximumBearersReached          ESMCause = 65
	ESMAPNNotSupportedInRAT           ESMCause = 66
	ESMInvalidPTI                     ESMCause = 81
	ESMSemanticallyIncorrect          ESMCause = 95
	ESMInvalidMandatoryInformation    ESMCause = 96
	ESMMessageTypeNonExistent         ESMCause = 97
	ESMMessageTypeNotCompatible       ESMCause = 98
	ESMIENonExistent                  ESMCause = 99
	ESMConditionalIEError             ESMCause = 100
	ESMMessageNotCompatible           ESMCause = 101
	ESMProtocolError                  ESMCause = 111
	ESMAPNRestrictionIncompatible     ESMCause = 112
	ESMMultipleAccessesNotAllowed     ESMCause = 113
)

var esmCauses = map[ESMCause]string{
	ESMOperatorDeterminedBarring:      "operator determined barring",
	ESMInsufficientResources:          "insufficient resources",
	ESMUnknownAPN:                     "missing or unknown APN",
	ESMUnknownPDNType:                 "unknown PDN type",
	ESMUserAuthenticationFailed:       "user authentication failed",
	ESMRejectedByGateway:              "request rejected by Serving GW or PDN GW",
	ESMRequestRejected:                "request rejected, unspecified",
	ESMServiceOptionNotSupported:      "service option not supported",
	ESMServiceOptionNotSubscribed:     "requested service option not subscribed",
	ESMServiceOptionOutOfOrder:        "service option temporarily out of order",
	ESMPTIInUse:                       "PTI already in use",
	ESMRegularDeactivation:            "regular deactivation",
	ESMQoSNotAccepted:                 "EPS QoS not accepted",
	ESMNetworkFailure:                 "network failure",
	ESMReactivationRequested:          "reactivation requested",
	ESMSemanticErrorInTFT:             "semantic error in the TFT operation",
	ESMSyntacticalErrorInTFT:          "syntactical error in the TFT operation",
	ESMInvalidEBI:                     "invalid EPS bearer identity",
	ESMSemanticErrorInPacketFilter:    "semantic errors in packet filters",
	ESMSyntacticalErrorInPacketFilter: "syntactical errors in packet filters",
	ESMPTIMismatch:                    "PTI mismatch",
	ESMLastPDNDisconnectionNotAllowed: "last PDN disconnection not allowed",
	ESMIPv4OnlyAllowed:                "PDN type IPv4 only allowed",
	ESMIPv6OnlyAllowed:                "PDN type IPv6 only allowed",
	ESMSingleAddressBearersOnly:       "single address bearers only allowed",
	ESMInformationNotReceived:         "ESM information not received",
	ESMPDNConnectionDoesNotExist:      "PDN connection does not exist",
	ESMMultiplePDNsNotAllowed:         "multiple PDN connections for a given APN not allowed",
	ESMCollisionWithNetworkRequest:    "collision with network initiated request",
	ESMIPv4v6OnlyAllowed:              "PDN type IPv4v6 only allowed",
	ESMNonIPOnlyAllowed:               "PDN type non IP only allowed",
	ESMUnsupportedQCI:                 "unsupported QCI value",
	ESMBearerHandlingNotSupported:     "bearer handling not supported",
	ESMMaximumBearersReached:          "maximum number of EPS bearers reached",
	ESMAPNNotSupportedInRAT:           "requested APN not supported in current RAT and PLMN combination",
	ESMInvalidPTI:                     "invalid PTI value",
	ESMSemanticallyIncorrect:          "semantically incorrect message",
	ESMInvalidMandatoryInformation:    "invalid mandatory information",
	ESMMessageTypeNonExistent:         "message type non-existent or not implemented",
	ESMMessageTypeNotCompatible:       "message type not compatible with the protocol state",
	ESMIENonExistent:                  "information element non-existent or not implemented",
	ESMConditionalIEError:             "conditional IE error",
	ESMMessageNotCompatible:           "message not compatible with the protocol state",
	ESMProtocolError:                  "protocol error, unspecified",
	ESMAPNRestrictionIncompatible:     "APN restriction value incompatible with active EPS bearer context",
	ESMMultipleAccessesNotAllowed:     "multiple accesses to a PDN connection not allowed",
}
