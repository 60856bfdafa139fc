package nas

import (
	"fmt"

	"github.com/covey-epc/covey/eps"
)

// The first octet of a plain message, less an ESM message's bearer identity.
const (
	esm            = 0x02
	emm            = 0x07
	serviceRequest = byte(ServiceRequestHeader)<<4 | emm
)

// kind is what all messages of one struct type share.
type kind struct {
	protocol    byte
	messageType byte // 9.8
	direction   Direction
	name        string
}

func (k kind) appendHeader(b []byte, m Message) []byte {
	switch k.protocol {
	case esm:
		h := m.(ESMMessage).Header()
		return append(b, byte(h.EBI)<<4|esm, byte(h.PTI), k.messageType)
	case emm:
		return append(b, emm, k.messageType)
	}
	return append(b, serviceRequest)
}

// decodeHeader returns an empty message of the type that b names, and its IEs.
func decodeHeader(b []byte, d Direction) (Message, []byte, error) {
	switch h, err := headerType(b); {
	case err != nil:
		return nil, nil, err
	case h == ServiceRequestHeader && d == Uplink:
		return new(ServiceRequest), b[1:], nil
	case h == ServiceRequestHeader:
		return nil, nil, ErrHeader
	case h != Plain:
		return nil, nil, ErrProtected
	case b[0] == emm:
		if m := newMessage(emm, b[1], d); m != nil {
			return m, b[2:], nil
		}
		return nil, nil, unknownType("EMM", b[1], d, nil)
	case len(b) < 3:
		return nil, nil, ErrTooShort
	}
	h := ESMHeader{eps.EBI(b[0] >> 4), PTI(b[1])}
	if m, ok := newMessage(esm, b[2], d).(ESMMessage); ok {
		*m.Header() = h
		return m, b[3:], nil
	}
	return nil, nil, unknownType("ESM", b[2], d, new(h))
}

// unknownType also covers a type that is defined only for the other direction (7.4).
func unknownType(protocol string, messageType byte, d Direction, h *ESMHeader) *Error {
	detail := fmt.Sprintf("no %v %s message has type %#02x", d, protocol, messageType)
	return &Error{Cause: EMMMessageTypeNonExistent, ESM: h, detail: detail}
}

func newMessage(protocol, messageType byte, d Direction) Message {
	if create := constructors[d&1][messageType]; create != nil {
		if m := create(); m.kind().protocol == protocol {
			return m
		}
	}
	return nil
}

// constructors is indexed by direction and message type, which EMM and ESM do not share.
var constructors = func() (table [2][256]func() Message) {
	for _, create := range messages {
		k := create().kind()
		for d := range table {
			if k.direction == Direction(d) || k.direction == bothWays {
				table[d][k.messageType] = create
			}
		}
	}
	return table
}()

func create[T any, P interface {
	*T
	Message
}]() Message {
	return P(new(T))
}

// messages has every message with a type: all but Service Request.
var messages = []func() Message{
	create[AttachRequest],
	create[AttachAccept],
	create[AttachComplete],
	create[AttachReject],
	create[DetachRequest],
	create[NetworkDetachRequest],
	create[DetachAccept],
	create[TAURequest],
	create[TAUAccept],
	create[TAUComplete],
	create[TAUReject],
	create[GUTIReallocationCommand],
	create[GUTIReallocationComplete],
	create[ExtendedServiceRequest],
	create[ControlPlaneServiceRequest],
	create[ServiceAccept],
	create[ServiceReject],
	create[EMMStatus],
	create[EMMInformation],
	create[DownlinkNASTransport],
	create[UplinkNASTransport],
	create[DownlinkGenericNASTransport],
	create[UplinkGenericNASTransport],
	create[AuthenticationRequest],
	create[AuthenticationResponse],
	create[AuthenticationReject],
	create[AuthenticationFailure],
	create[IdentityRequest],
	create[IdentityResponse],
	create[SecurityModeCommand],
	create[SecurityModeComplete],
	create[SecurityModeReject],
	create[ActivateDefaultBearerRequest],
	create[ActivateDefaultBearerAccept],
	create[ActivateDefaultBearerReject],
	create[ActivateDedicatedBearerRequest],
	create[ActivateDedicatedBearerAccept],
	create[ActivateDedicatedBearerReject],
	create[ModifyBearerRequest],
	create[ModifyBearerAccept],
	create[ModifyBearerReject],
	create[DeactivateBearerRequest],
	create[DeactivateBearerAccept],
	create[PDNConnectivityRequest],
	create[PDNConnectivityReject],
	create[PDNDisconnectRequest],
	create[PDNDisconnectReject],
	create[BearerResourceAllocationRequest],
	create[BearerResourceAllocationReject],
	create[BearerResourceModificationRequest],
	create[BearerResourceModificationReject],
	create[ESMInformationRequest],
	create[ESMInformationResponse],
	create[ESMDummy],
	create[ESMStatus],
	create[ESMDataTransport],
}
