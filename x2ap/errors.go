package x2ap

import "github.com/covey-epc/covey/internal/ap"

// Diagnostics is s1ap.Diagnostics.
type Diagnostics = ap.Diagnostics

// ErrorIndication reports an error that no failure message covers. Every field
// is optional (TS 36.423 9.1.2.2).
type ErrorIndication struct {
	PartialIDs
	Cause       Cause
	Diagnostics *Diagnostics
}

func (*ErrorIndication) kind() ap.Kind { return errorIndication.Request() }
func (m *ErrorIndication) describe(c *ap.Codec) {
	m.optional(c)
	ieCause.Optional(c, ignore, &m.Cause)
	ieDiagnostics.Optional(c, ignore, &m.Diagnostics)
}

// Error says why a PDU could not be decoded.
type Error struct {
	// Fault has the Class and the Diagnostics.
	ap.Fault
	// IDs is the UE ids that could still be read.
	IDs PartialIDs
}

func newError(pdu []byte, f *ap.Fault) *Error {
	e := &Error{Fault: *f}
	if k := f.Diagnostics.Message; k != nil && k.Procedure != privateMessage.Code {
		ap.Salvage(pdu, e.IDs.optional)
	}
	return e
}

// Answer returns what TS 36.423 clause 10 has the receiver send: the
// procedure's failure message, an ErrorIndication, or nil for nothing.
func (e *Error) Answer() Message {
	r, due := ap.ReplyTo(&e.Fault, errorIndication.Code)
	cause := [...]Cause{
		ap.TransferSyntax:     CauseTransferSyntaxError,
		ap.Rejected:           CauseAbstractSyntaxErrorReject,
		ap.Notified:           CauseAbstractSyntaxErrorNotify,
		ap.FalselyConstructed: CauseFalselyConstructedMessage,
	}[r.As]
	switch k := e.Diagnostics.Message; {
	case !due:
		return nil
	case r.Refuse && k.Procedure == x2Setup.Code:
		return &X2SetupFailure{Cause: cause, Diagnostics: r.Failure}
	case r.Refuse && k.Procedure == handoverPreparation.Code && e.IDs.HasOld:
		return &HandoverPreparationFailure{e.IDs.Old, cause, r.Failure}
	}
	return &ErrorIndication{e.IDs, cause, r.Indication}
}
