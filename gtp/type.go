package gtp

import (
	"fmt"

	"github.com/covey-epc/covey/trace"
)

// Type is the type of a message (6.1).
type Type uint8

// The message types. What answers a request or a command has the next number.
const (
	TypeEchoRequest                           Type = 1
	TypeEchoResponse                          Type = 2
	TypeVersionNotSupported                   Type = 3
	TypeCreateSessionRequest                  Type = 32
	TypeCreateSessionResponse                 Type = 33
	TypeModifyBearerRequest                   Type = 34
	TypeModifyBearerResponse                  Type = 35
	TypeDeleteSessionRequest                  Type = 36
	TypeDeleteSessionResponse                 Type = 37
	TypeDeleteBearerCommand                   Type = 66
	TypeDeleteBearerFailureIndication         Type = 67
	TypeBearerResourceCommand                 Type = 68
	TypeBearerResourceFailureIndication       Type = 69
	TypeDownlinkDataFailureIndication         Type = 70
	TypeCreateBearerRequest                   Type = 95
	TypeCreateBearerResponse                  Type = 96
	TypeUpdateBearerRequest                   Type = 97
	TypeUpdateBearerResponse                  Type = 98
	TypeDeleteBearerRequest                   Type = 99
	TypeDeleteBearerResponse                  Type = 100
	TypeIdentificationRequest                 Type = 128
	TypeIdentificationResponse                Type = 129
	TypeContextRequest                        Type = 130
	TypeContextResponse                       Type = 131
	TypeContextAcknowledge                    Type = 132
	TypeForwardRelocationRequest              Type = 133
	TypeForwardRelocationResponse             Type = 134
	TypeForwardRelocationCompleteNotification Type = 135
	TypeForwardRelocationCompleteAcknowledge  Type = 136
	TypeForwardAccessContextNotification      Type = 137
	TypeForwardAccessContextAcknowledge       Type = 138
	TypeRelocationCancelRequest               Type = 139
	TypeRelocationCancelResponse              Type = 140
	TypeCreateForwardingTunnelRequest         Type = 166
	TypeCreateForwardingTunnelResponse        Type = 167
	TypeDeleteForwardingTunnelRequest         Type = 168
	TypeDeleteForwardingTunnelResponse        Type = 169
	TypeReleaseAccessBearersRequest           Type = 170
	TypeReleaseAccessBearersResponse          Type = 171
	TypeDownlinkDataNotification              Type = 176
	TypeDownlinkDataAcknowledge               Type = 177
)

type role uint8

const (
	request role = iota + 1
	command      // answered by a request, or by a failure indication
	notice       // not answered
	response
)

var types = [256]struct {
	name string
	role role
	make func() Message
}{
	TypeEchoRequest:                           {"Echo Request", request, blank[EchoRequest]},
	TypeEchoResponse:                          {"Echo Response", response, blank[EchoResponse]},
	TypeVersionNotSupported:                   {"Version Not Supported", response, blank[VersionNotSupported]},
	TypeCreateSessionRequest:                  {"Create Session Request", request, blank[CreateSessionRequest]},
	TypeCreateSessionResponse:                 {"Create Session Response", response, blank[CreateSessionResponse]},
	TypeModifyBearerRequest:                   {"Modify Bearer Request", request, blank[ModifyBearerRequest]},
	TypeModifyBearerResponse:                  {"Modify Bearer Response", response, blank[ModifyBearerResponse]},
	TypeDeleteSessionRequest:                  {"Delete Session Request", request, blank[DeleteSessionRequest]},
	TypeDeleteSessionResponse:                 {"Delete Session Response", response, blank[DeleteSessionResponse]},
	TypeDeleteBearerCommand:                   {"Delete Bearer Command", command, blank[DeleteBearerCommand]},
	TypeDeleteBearerFailureIndication:         {"Delete Bearer Failure Indication", response, blank[DeleteBearerFailureIndication]},
	TypeBearerResourceCommand:                 {"Bearer Resource Command", command, blank[BearerResourceCommand]},
	TypeBearerResourceFailureIndication:       {"Bearer Resource Failure Indication", response, blank[BearerResourceFailureIndication]},
	TypeDownlinkDataFailureIndication:         {"Downlink Data Notification Failure Indication", notice, blank[DownlinkDataFailureIndication]},
	TypeCreateBearerRequest:                   {"Create Bearer Request", request, blank[CreateBearerRequest]},
	TypeCreateBearerResponse:                  {"Create Bearer Response", response, blank[CreateBearerResponse]},
	TypeUpdateBearerRequest:                   {"Update Bearer Request", request, blank[UpdateBearerRequest]},
	TypeUpdateBearerResponse:                  {"Update Bearer Response", response, blank[UpdateBearerResponse]},
	TypeDeleteBearerRequest:                   {"Delete Bearer Request", request, blank[DeleteBearerRequest]},
	TypeDeleteBearerResponse:                  {"Delete Bearer Response", response, blank[DeleteBearerResponse]},
	TypeIdentificationRequest:                 {"Identification Request", request, blank[IdentificationRequest]},
	TypeIdentificationResponse:                {"Identification Response", response, blank[IdentificationResponse]},
	TypeContextRequest:                        {"Context Request", request, blank[ContextRequest]},
	TypeContextResponse:                       {"Context Response", response, blank[ContextResponse]},
	TypeContextAcknowledge:                    {"Context Acknowledge", response, blank[ContextAcknowledge]},
	TypeForwardRelocationRequest:              {"Forward Relocation Request", request, blank[ForwardRelocationRequest]},
	TypeForwardRelocationResponse:             {"Forward Relocation Response", response, blank[ForwardRelocationResponse]},
	TypeForwardRelocationCompleteNotification: {"Forward Relocation Complete Notification", request, blank[ForwardRelocationCompleteNotification]},
	TypeForwardRelocationCompleteAcknowledge:  {"Forward Relocation Complete Acknowledge", response, blank[ForwardRelocationCompleteAcknowledge]},
	TypeForwardAccessContextNotification:      {"Forward Access Context Notification", request, blank[ForwardAccessContextNotification]},
	TypeForwardAccessContextAcknowledge:       {"Forward Access Context Acknowledge", response, blank[ForwardAccessContextAcknowledge]},
	TypeRelocationCancelRequest:               {"Relocation Cancel Request", request, blank[RelocationCancelRequest]},
	TypeRelocationCancelResponse:              {"Relocation Cancel Response", response, blank[RelocationCancelResponse]},
	TypeCreateForwardingTunnelRequest:         {"Create Indirect Data Forwarding Tunnel Request", request, blank[CreateForwardingTunnelRequest]},
	TypeCreateForwardingTunnelResponse:        {"Create Indirect Data Forwarding Tunnel Response", response, blank[CreateForwardingTunnelResponse]},
	TypeDeleteForwardingTunnelRequest:         {"Delete Indirect Data Forwarding Tunnel Request", request, blank[DeleteForwardingTunnelRequest]},
	TypeDeleteForwardingTunnelResponse:        {"Delete Indirect Data Forwarding Tunnel Response", response, blank[DeleteForwardingTunnelResponse]},
	TypeReleaseAccessBearersRequest:           {"Release Access Bearers Request", request, blank[ReleaseAccessBearersRequest]},
	TypeReleaseAccessBearersResponse:          {"Release Access Bearers Response", response, blank[ReleaseAccessBearersResponse]},
	TypeDownlinkDataNotification:              {"Downlink Data Notification", request, blank[DownlinkDataNotification]},
	TypeDownlinkDataAcknowledge:               {"Downlink Data Notification Acknowledge", response, blank[DownlinkDataAcknowledge]},
}

func blank[T any, P interface {
	*T
	Message
}]() Message {
	return P(new(T))
}

// String returns the standard's name for the message.
func (t Type) String() string {
	if name := types[t].name; name != "" {
		return name
	}
	return fmt.Sprintf("GTPv2 message %d", uint8(t))
}

// Link returns the interface that the message belongs to.
func (t Type) Link() trace.Link {
	if t >= TypeIdentificationRequest && t <= TypeRelocationCancelResponse {
		return trace.S10
	}
	return trace.S11
}

// Type implements Message.
func (*EchoRequest) Type() Type { return TypeEchoRequest }

// Type implements Message.
func (*EchoResponse) Type() Type { return TypeEchoResponse }

// Type implements Message.
func (*VersionNotSupported) Type() Type { return TypeVersionNotSupported }

// Type implements Message.
func (*CreateSessionRequest) Type() Type { return TypeCreateSessionRequest }

// Type implements Message.
func (*CreateSessionResponse) Type() Type { return TypeCreateSessionResponse }

// Type implements Message.
func (*ModifyBearerRequest) Type() Type { return TypeModifyBearerRequest }

// Type implements Message.
func (*ModifyBearerResponse) Type() Type { return TypeModifyBearerResponse }

// Type implements Message.
func (*DeleteSessionRequest) Type() Type { return TypeDeleteSessionRequest }

// Type implements Message.
func (*DeleteSessionResponse) Type() Type { return TypeDeleteSessionResponse }

// Type implements Message.
func (*DeleteBearerCommand) Type() Type { return TypeDeleteBearerCommand }

// Type implements Message.
func (*DeleteBearerFailureIndication) Type() Type { return TypeDeleteBearerFailureIndication }

// Type implements Message.
func (*BearerResourceCommand) Type() Type { return TypeBearerResourceCommand }

// Type implements Message.
func (*BearerResourceFailureIndication) Type() Type { return TypeBearerResourceFailureIndication }

// Type implements Message.
func (*DownlinkDataFailureIndication) Type() Type { return TypeDownlinkDataFailureIndication }

// Type implements Message.
func (*CreateBearerRequest) Type() Type { return TypeCreateBearerRequest }

// Type implements Message.
func (*CreateBearerResponse) Type() Type { return TypeCreateBearerResponse }

// Type implements Message.
func (*UpdateBearerRequest) Type() Type { return TypeUpdateBearerRequest }

// Type implements Message.
func (*UpdateBearerResponse) Type() Type { return TypeUpdateBearerResponse }

// Type implements Message.
func (*DeleteBearerRequest) Type() Type { return TypeDeleteBearerRequest }

// Type implements Message.
func (*DeleteBearerResponse) Type() Type { return TypeDeleteBearerResponse }

// Type implements Message.
func (*IdentificationRequest) Type() Type { return TypeIdentificationRequest }

// Type implements Message.
func (*IdentificationResponse) Type() Type { return TypeIdentificationResponse }

// Type implements Message.
func (*ContextRequest) Type() Type { return TypeContextRequest }

// Type implements Message.
func (*ContextResponse) Type() Type { return TypeContextResponse }

// Type implements Message.
func (*ContextAcknowledge) Type() Type { return TypeContextAcknowledge }

// Type implements Message.
func (*ForwardRelocationRequest) Type() Type { return TypeForwardRelocationRequest }

// Type implements Message.
func (*ForwardRelocationResponse) Type() Type { return TypeForwardRelocationResponse }

// Type implements Message.
func (*ForwardRelocationCompleteNotification) Type() Type {
	return TypeForwardRelocationCompleteNotification
}

// Type implements Message.
func (*ForwardRelocationCompleteAcknowledge) Type() Type {
	return TypeForwardRelocationCompleteAcknowledge
}

// Type implements Message.
func (*ForwardAccessContextNotification) Type() Type { return TypeForwardAccessContextNotification }

// Type implements Message.
func (*ForwardAccessContextAcknowledge) Type() Type { return TypeForwardAccessContextAcknowledge }

// Type implements Message.
func (*RelocationCancelRequest) Type() Type { return TypeRelocationCancelRequest }

// Type implements Message.
func (*RelocationCancelResponse) Type() Type { return TypeRelocationCancelResponse }

// Type implements Message.
func (*CreateForwardingTunnelRequest) Type() Type { return TypeCreateForwardingTunnelRequest }

// Type implements Message.
func (*CreateForwardingTunnelResponse) Type() Type { return TypeCreateForwardingTunnelResponse }

// Type implements Message.
func (*DeleteForwardingTunnelRequest) Type() Type { return TypeDeleteForwardingTunnelRequest }

// Type implements Message.
func (*DeleteForwardingTunnelResponse) Type() Type { return TypeDeleteForwardingTunnelResponse }

// Type implements Message.
func (*ReleaseAccessBearersRequest) Type() Type { return TypeReleaseAccessBearersRequest }

// Type implements Message.
func (*ReleaseAccessBearersResponse) Type() Type { return TypeReleaseAccessBearersResponse }

// Type implements Message.
func (*DownlinkDataNotification) Type() Type { return TypeDownlinkDataNotification }

// Type implements Message.
func (*DownlinkDataAcknowledge) Type() Type { return TypeDownlinkDataAcknowledge }
