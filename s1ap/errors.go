package s1ap

import "github.com/covey-epc/covey/internal/ap"

type (
	// Diagnostics is the Criticality Diagnostics IE: the Kind of a faulty
	// Message, if given, and the faulty IEs.
	Diagnostics = ap.Diagnostics
	// Fault is the part of an Error that X2AP has too: its Class and Diagnostics.
	Fault = ap.Fault
)

// The classes of error that have a cause. All but the first are abstract syntax errors.
const (
	TransferSyntax     = ap.TransferSyntax     // the bytes are not a PDU (10.2)
	Rejected           = ap.Rejected           // an IE of criticality "reject" is missing or not understood
	Notified           = ap.Notified           // the same with "notify": the message still counts
	FalselyConstructed = ap.FalselyConstructed // an IE is repeated (10.3.6)
)

var classCauses = [...]Cause{
	TransferSyntax:     CauseTransferSyntaxError,
	Rejected:           CauseAbstractSyntaxErrorReject,
	Notified:           CauseAbstractSyntaxErrorNotify,
	FalselyConstructed: CauseFalselyConstructedMessage,
}

// Error says why a PDU could not be decoded.
type Error struct {
	Fault
	// IDs is the UE ids that could still be read.
	IDs PartialIDs
}

func newError(pdu []byte, f *ap.Fault) *Error {
	e := &Error{Fault: *f}
	if k := f.Diagnostics.Message; k != nil && k.Procedure != privateMessage.Code {
		ap.Salvage(pdu, func(c *ap.Codec) {
			ieUEIDs.Optional(c, ignore, &e.IDs)
			ieSourceMMEUEID.If(c, ignore, &e.IDs.MMEUEID, &e.IDs.HasMME)
			e.IDs.optional(c)
		})
	}
	return e
}

// Answer returns what TS 36.413 clause 10 has the receiver send: the
// procedure's failure message, an ErrorIndication, or nil for nothing.
func (e *Error) Answer() Message {
	r, due := ap.ReplyTo(&e.Fault, errorIndication.Code)
	if !due {
		return nil
	}
	cause := classCauses[r.As]
	if r.Refuse {
		if m := e.failure(cause, r.Failure); m != nil {
			return m
		}
	}
	return &ErrorIndication{PartialIDs: e.IDs, Cause: cause, Diagnostics: r.Indication}
}

func (e *Error) failure(cause Cause, d *Diagnostics) Message {
	code := e.Diagnostics.Message.Procedure
	switch {
	case code == s1Setup.Code:
		return &S1SetupFailure{Cause: cause, Diagnostics: d}
	case code == enbConfigurationUpdate.Code:
		return &ENBConfigurationUpdateFailure{Cause: cause, Diagnostics: d}
	case code == mmeConfigurationUpdate.Code:
		return &MMEConfigurationUpdateFailure{Cause: cause, Diagnostics: d}
	case code == handoverResourceAllocation.Code && e.IDs.HasMME:
		return &HandoverFailure{e.IDs.MMEUEID, cause, d}
	case !e.IDs.HasMME || !e.IDs.HasENB:
		return nil
	case code == initialContextSetup.Code:
		return &InitialContextSetupFailure{e.IDs.UEIDs, cause, d}
	case code == ueContextModification.Code:
		return &UEContextModificationFailure{e.IDs.UEIDs, cause, d}
	case code == handoverPreparation.Code:
		return &HandoverPreparationFailure{e.IDs.UEIDs, cause, d}
	case code == pathSwitchRequest.Code:
		return &PathSwitchRequestFailure{e.IDs.UEIDs, cause, d}
	}
	return nil
}
