package ran

import (
	"errors"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
)

// EventKind says what happened to a device.
type EventKind string

// The ends of procedures, whoever began them. Event.Err tells of a failure.
const (
	Attached EventKind = "attached"
	Enrolled EventKind = "enrolled" // a member has a new KD and its group's keys
	Detached EventKind = "detached"
	Updated  EventKind = "updated"
	Served   EventKind = "served"   // by a service request
	Released EventKind = "released" // the device is idle
	Answered EventKind = "answered" // the network has answered an ESM request
	Sent     EventKind = "sent"
	Pinged   EventKind = "pinged"
	Camped   EventKind = "camped"
)

// What happens on the way.
const (
	Retrying      EventKind = "retrying" // an attempt failed with Err, and another will follow
	Paged         EventKind = "paged"
	Renamed       EventKind = "renamed" // by GUTI reallocation
	Informed      EventKind = "informed"
	BearerAdded   EventKind = "bearer added"
	BearerChanged EventKind = "bearer changed"
	BearerRemoved EventKind = "bearer removed"
	Received      EventKind = "received"    // Data is a packet
	Transported   EventKind = "transported" // Data is an envelope from Generic NAS Transport
	Discarded     EventKind = "discarded"   // something from the network failed the check in Err
)

// Event is something that happened to a device.
type Event struct {
	Kind EventKind
	Err  error
	// Pause, for Retrying, is what the next attempt waits for. It is empty if that follows at once.
	Pause Pause
	// Bearer is the one concerned. For Attached it is the default bearer.
	Bearer Bearer
	// Data is the receiver's to keep.
	Data []byte
	// Method, for Attached, is how the device came by its key, and EEA what ciphers its NAS.
	Method Method
	EEA    nas.EEA
	// Message is the NAS message that caused the event, where one did.
	Message nas.Message
}

// Method is a way to a security context.
type Method string

// The methods.
const (
	ByContext Method = "context" // the network took the one that the device had
	ByAKA     Method = "eps-aka"
	ByScheme  Method = "scheme" // a group scheme, on the device's own connection
	ByRound   Method = "round"  // from an MTC gateway's round
)

// Bearer is an EPS bearer as a device knows it.
type Bearer struct {
	EBI eps.EBI
	// Default is the default bearer of its PDN connection, which may be itself.
	Default eps.EBI
	APN     eps.APN
	// Address has the prefix of IPv6 only once a router has advertised it.
	Address eps.PDNAddress
	QoS     eps.QoS
	AMBR    eps.BitRates
	TFT     []byte // as last signalled
	PCO     []byte // or the extended PCO
}

// Why an action fails. A refusal by the network is a *RejectError.
var (
	ErrAuthentication = errors.New("ran: the network rejected the authentication")
	ErrTimeout        = errors.New("ran: the network did not answer")
	ErrConnectionLost = errors.New("ran: the connection ended")
	ErrNoMME          = errors.New("ran: the eNB has no MME")
	ErrBarred         = errors.New("ran: the device must hold back, as the MME is overloaded")
	ErrNotAttached    = errors.New("ran: the device is not attached")
	ErrBusy           = errors.New("ran: another procedure is in progress")
	ErrNoBearer       = errors.New("ran: no such bearer")
	ErrClosed         = errors.New("ran: the eNB is closed")
)

// What a device finds wrong with a network, in Discarded events.
var (
	ErrUnprotected  = errors.New("ran: a NAS message lacks the protection that it needs")
	ErrCapabilities = errors.New("ran: the replayed capabilities are not the device's")
	ErrHashMME      = errors.New("ran: HashMME is not that of the request")
	ErrKeNB         = errors.New("ran: the eNB's key is not the device's")
	ErrUnknownKey   = errors.New("ran: Security Mode Command names a key that the device lacks")
	ErrIMSIHidden   = errors.New("ran: the network asks for an identity in the clear, which the member hides")
)
