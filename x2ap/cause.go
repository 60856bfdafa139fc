package x2ap

import "github.com/covey-epc/covey/internal/ap"

// Cause says why something happened (TS 36.423 9.2.6). Its low octet is the
// value and its high octet the group, counted from one, so zero is no cause.
type Cause uint16

func (c Cause) String() string { return causes.Name(uint16(c)) }

func cause(c *ap.Codec, v *Cause) { ap.Cause(c, v, causes) }

// The causes of the radio network group.
const (
	CauseHandoverDesirable Cause = 1<<8 + iota
	CauseTimeCriticalHandover
	CauseResourceOptimisationHandover
	CauseReduceLoadInServingCell
	CausePartialHandover
	CauseUnknownNewUEID
	CauseUnknownOldUEID
	CauseUnknownPairOfUEIDs
	CauseHandoverTargetNotAllowed
	CauseTX2RelocOverallExpiry
	CauseTRelocPrepExpiry
	CauseCellNotAvailable
	CauseNoRadioResourcesInTargetCell
	CauseInvalidMMEGroupID
	CauseUnknownMMECode
	CauseAlgorithmsNotSupported
	CauseReportCharacteristicsEmpty
	CauseNoReportPeriodicity
	CauseExistingMeasurementID
	CauseUnknownMeasurementID
	CauseMeasurementNotAvailable
	CauseRadioUnspecified
)

// The causes of the transport group.
const (
	CauseTransportResourceUnavailable Cause = 2<<8 + iota
	CauseTransportUnspecified
)

// The causes of the protocol group.
const (
	CauseTransferSyntaxError Cause = 3<<8 + iota
	CauseAbstractSyntaxErrorReject
	CauseAbstractSyntaxErrorNotify
	CauseMessageNotCompatibleWithState
	CauseSemanticError
	CauseProtocolUnspecified
	CauseFalselyConstructedMessage
)

// The causes of the miscellaneous group.
const (
	CauseControlProcessingOverload Cause = 4<<8 + iota
	CauseHardwareFailure
	CauseOMIntervention
	CauseNotEnoughUserPlaneResources
	CauseMiscUnspecified
)

var causes = ap.Causes{
	{Name: "radio network", Root: 22, Values: []string{
		"handover desirable for radio reasons", "time critical handover", "resource optimisation handover",
		"reduce load in serving cell", "partial handover", "unknown new eNB UE X2AP id",
		"unknown old eNB UE X2AP id", "unknown pair of UE X2AP ids", "handover target not allowed",
		"TX2RELOCoverall expiry", "TRELOCprep expiry", "cell not available", "no radio resources in target cell",
		"invalid MME group id", "unknown MME code", "security algorithms not supported",
		"report characteristics empty", "no report periodicity", "existing measurement id",
		"unknown eNB measurement id", "measurement temporarily not available", "unspecified",
	}},
	ap.TransportCauses,
	{Name: "protocol", Root: 7, Values: []string{
		"transfer syntax error", "abstract syntax error (reject)", "abstract syntax error (ignore and notify)",
		"message not compatible with receiver state", "semantic error", "unspecified",
		"falsely constructed message",
	}},
	{Name: "miscellaneous", Root: 5, Values: []string{
		"control processing overload", "hardware failure", "O&M intervention", "not enough user plane resources",
		"unspecified",
	}},
}
