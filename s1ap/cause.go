package s1ap

import "github.com/covey-epc/covey/internal/ap"

// Cause says why something happened (TS 36.413 9.2.1.3). Its low octet is the
// value and its high octet the group, counted from one, so zero is no cause.
type Cause uint16

func (c Cause) String() string { return causes.Name(uint16(c)) }

func cause(c *ap.Codec, v *Cause) { ap.Cause(c, v, causes) }

// The causes of the radio network group.
const (
	CauseRadioUnspecified Cause = 1<<8 + iota
	CauseTX2RelocOverallExpiry
	CauseSuccessfulHandover
	CauseEUTRANGeneratedReason
	CauseHandoverCancelled
	CausePartialHandover
	CauseHandoverFailureInTarget
	CauseHandoverTargetNotAllowed
	CauseTS1RelocOverallExpiry
	CauseTS1RelocPrepExpiry
	CauseCellNotAvailable
	CauseUnknownTargetID
	CauseNoRadioResourcesInTargetCell
	CauseUnknownMMEUEID
	CauseUnknownENBUEID
	CauseUnknownPairOfUEIDs
	CauseHandoverDesirable
	CauseTimeCriticalHandover
	CauseResourceOptimisationHandover
	CauseReduceLoadInServingCell
	CauseUserInactivity
	CauseRadioConnectionLost
	CauseLoadBalancingTAURequired
	CauseCSFallbackTriggered
	CauseUENotAvailableForPS
	CauseRadioResourcesNotAvailable
	CauseRadioInterfaceFailure
	CauseInvalidQoSCombination
	CauseInterRATRedirection
	CauseInteractionWithOtherProcedure
	CauseUnknownERABID
	CauseMultipleERABIDInstances
	CauseAlgorithmsNotSupported
	CauseS1IntraSystemHandoverTriggered
	CauseS1InterSystemHandoverTriggered
	CauseX2HandoverTriggered
	CauseRedirectionTowards1xRTT
	CauseQCINotSupported
	CauseInvalidCSGID
	CausePreemption
	CauseN26NotAvailable
	CauseInsufficientUECapabilities
	CausePreemptionRateExceeded
	CauseUPIntegrityNotPossible
)

// The causes of the transport group.
const (
	CauseTransportResourceUnavailable Cause = 2<<8 + iota
	CauseTransportUnspecified
)

// The causes of the NAS group.
const (
	CauseNormalRelease Cause = 3<<8 + iota
	CauseAuthenticationFailure
	CauseDetach
	CauseNASUnspecified
	CauseCSGSubscriptionExpiry
	CauseUENotInPLMNServingArea
)

// The causes of the protocol group.
const (
	CauseTransferSyntaxError Cause = 4<<8 + iota
	CauseAbstractSyntaxErrorReject
	CauseAbstractSyntaxErrorNotify
	CauseMessageNotCompatibleWithState
	CauseSemanticError
	CauseFalselyConstructedMessage
	CauseProtocolUnspecified
)

// The causes of the miscellaneous group.
const (
	CauseControlProcessingOverload Cause = 5<<8 + iota
	CauseNotEnoughUserPlaneResources
	CauseHardwareFailure
	CauseOMIntervention
	CauseMiscUnspecified
	CauseUnknownPLMN
)

var causes = ap.Causes{
	{Name: "radio network", Root: 36, Values: []string{
		"unspecified", "TX2RELOCoverall expiry", "successful handover", "release for an E-UTRAN generated reason",
		"handover cancelled", "partial handover", "handover failure in target", "handover target not allowed",
		"TS1RELOCoverall expiry", "TS1RELOCprep expiry", "cell not available", "unknown target id",
		"no radio resources in target cell", "unknown MME UE S1AP id", "unknown eNB UE S1AP id",
		"unknown pair of UE S1AP ids", "handover desirable for radio reasons", "time critical handover",
		"resource optimisation handover", "reduce load in serving cell", "user inactivity",
		"radio connection with UE lost", "load balancing TAU required", "CS fallback triggered",
		"UE not available for PS service", "radio resources not available",
		"failure in the radio interface procedure", "invalid QoS combination", "inter-RAT redirection",
		"interaction with other procedure", "unknown E-RAB id", "multiple E-RAB id instances",
		"security algorithms not supported", "S1 intra-system handover triggered",
		"S1 inter-system handover triggered", "X2 handover triggered", "redirection towards 1xRTT",
		"QCI not supported", "invalid CSG id", "release due to pre-emption", "N26 interface not available",
		"insufficient UE capabilities", "maximum bearer pre-emption rate exceeded",
		"user plane integrity protection not possible",
	}},
	ap.TransportCauses,
	{Name: "NAS", Root: 4, Values: []string{
		"normal release", "authentication failure", "detach", "unspecified", "CSG subscription expiry",
		"UE not in PLMN serving area",
	}},
	{Name: "protocol", Root: 7, Values: []string{
		"transfer syntax error", "abstract syntax error (reject)", "abstract syntax error (ignore and notify)",
		"message not compatible with receiver state", "semantic error", "falsely constructed message",
		"unspecified",
	}},
	{Name: "miscellaneous", Root: 6, Values: []string{
		"control processing overload", "not enough user plane resources", "hardware failure", "O&M intervention",
		"unspecified", "unknown PLMN",
	}},
}
