// Package x2ap encodes and decodes the messages by which two eNBs meet and
// hand devices over (TS 36.423). It follows the conventions of package s1ap,
// and the types that both protocols have are the same types.
package x2ap

import "github.com/covey-epc/covey/internal/ap"

// Port and PPID are X2AP's SCTP port and payload protocol identifier (TS 36.422 7).
const (
	Port = 36422
	PPID = 27
)

// Message is a pointer to one of the package's message types.
type Message interface {
	kind() ap.Kind
	describe(*ap.Codec)
}

// Append appends the PDU of m to b. It fails, and returns b as it was, if a
// field is out of range or a mandatory one is empty.
func Append(b []byte, m Message) ([]byte, error) { return protocol.Append(b, m) }

// Decode reads one PDU, whose memory the message's byte slices share. Its
// errors are of type *Error. It returns a message along with an error only if
// the message should still be acted on.
func Decode(b []byte) (Message, error) {
	m, fault := protocol.Decode(b)
	if fault != nil {
		return m, newError(b, fault)
	}
	return m, nil
}

// Name returns the message's name in the ASN.1, such as "SNStatusTransfer".
func Name(m Message) string { return protocol.MessageName(m.kind()) }

const (
	reject = ap.Reject
	ignore = ap.Ignore
)

// The elementary procedures (TS 36.423 9.3.3, 9.3.7).
var (
	handoverPreparation = ap.Procedure{Code: 0, Criticality: reject}
	handoverCancel      = ap.Procedure{Code: 1, Criticality: ignore}
	errorIndication     = ap.Procedure{Code: 3, Criticality: ignore}
	snStatusTransfer    = ap.Procedure{Code: 4, Criticality: ignore}
	ueContextRelease    = ap.Procedure{Code: 5, Criticality: ignore}
	x2Setup             = ap.Procedure{Code: 6, Criticality: reject}
	privateMessage      = ap.Procedure{Code: 11, Criticality: ignore}
)

var protocol = (&ap.Protocol[Message]{
	Name: "X2AP", Kind: Message.kind, Describe: Message.describe, Private: privateMessage.Code,
}).With(
	of[X2SetupRequest], of[X2SetupResponse], of[X2SetupFailure],
	of[HandoverRequest], of[HandoverRequestAcknowledge], of[HandoverPreparationFailure], of[HandoverCancel],
	of[SNStatusTransfer], of[UEContextRelease], of[ErrorIndication], of[PrivateMessage],
)

func of[T any, P interface {
	*T
	Message
}]() Message {
	return P(new(T))
}

var (
	ieCause       = ap.Value(5, cause)
	ieDiagnostics = ap.Pointer(17, ap.CriticalityDiagnostics)
)

// PrivateIE is s1ap.PrivateIE.
type PrivateIE = ap.PrivateIE

// PrivateMessage carries what the standard leaves to vendors. A peer that does
// not know its IEs drops it.
type PrivateMessage struct{ IEs []PrivateIE }

func (*PrivateMessage) kind() ap.Kind          { return privateMessage.Request() }
func (m *PrivateMessage) describe(c *ap.Codec) { ap.PrivateIEs(c, &m.IEs) }
