package diameter

import (
	"errors"
	"fmt"
)

// Result is a Result-Code or, with a vendor in its upper half, an
// Experimental-Result. Any but Success serves as an error, so that callers
// write errors.Is(err, diameter.UserUnknown).
type Result uint64

// The results of RFC 6733 7.1.
const (
	Success                Result = 2001
	CommandUnsupported     Result = 3001
	UnableToDeliver        Result = 3002
	RealmNotServed         Result = 3003
	TooBusy                Result = 3004
	LoopDetected           Result = 3005
	ApplicationUnsupported Result = 3007
	InvalidHeaderBits      Result = 3008
	UnknownPeer            Result = 3010
	AuthenticationRejected Result = 4001
	ElectionLost           Result = 4003
	AVPUnsupported         Result = 5001
	AuthorizationRejected  Result = 5003
	InvalidAVPValue        Result = 5004
	MissingAVP             Result = 5005
	AVPOccursTooManyTimes  Result = 5009
	NoCommonApplication    Result = 5010
	UnsupportedVersion     Result = 5011
	UnableToComply         Result = 5012
	InvalidAVPLength       Result = 5014
	InvalidMessageLength   Result = 5015
	NoCommonSecurity       Result = 5017
)

const experimental = Result(ThreeGPP) << 32

// The experimental results of TS 29.272 7.4 and TS 29.273 10.
const (
	AuthenticationDataUnavailable = experimental | 4181
	UserUnknown                   = experimental | 5001
	IdentityNotRegistered         = experimental | 5003
	RoamingNotAllowed             = experimental | 5004
	IdentityAlreadyRegistered     = experimental | 5005
	AuthSchemeNotSupported        = experimental | 5006
	UnknownEPSSubscription        = experimental | 5420
	RATNotAllowed                 = experimental | 5421
	EquipmentUnknown              = experimental | 5422
	UnknownServingNode            = experimental | 5423
	NoNon3GPPSubscription         = experimental | 5450
	NoAPNSubscription             = experimental | 5451
	RATTypeNotAllowed             = experimental | 5452
)

var resultNames = map[Result]string{
	Success: "success", CommandUnsupported: "command unsupported", UnableToDeliver: "unable to deliver",
	RealmNotServed: "realm not served", TooBusy: "too busy", LoopDetected: "loop detected",
	ApplicationUnsupported: "application unsupported", InvalidHeaderBits: "invalid header bits",
	UnknownPeer: "unknown peer", AuthenticationRejected: "authentication rejected", ElectionLost: "election lost",
	AVPUnsupported: "AVP unsupported", AuthorizationRejected: "authorization rejected",
	InvalidAVPValue: "invalid AVP value", MissingAVP: "missing AVP", AVPOccursTooManyTimes: "AVP occurs too many times",
	NoCommonApplication: "no common application", UnsupportedVersion: "unsupported version",
	UnableToComply: "unable to comply", InvalidAVPLength: "invalid AVP length",
	InvalidMessageLength: "invalid message length", NoCommonSecurity: "no common security",

	AuthenticationDataUnavailable: "authentication data unavailable", UserUnknown: "user unknown",
	IdentityNotRegistered: "identity not registered", RoamingNotAllowed: "roaming not allowed",
	IdentityAlreadyRegistered: "identity already registered", AuthSchemeNotSupported: "authentication scheme not supported",
	UnknownEPSSubscription: "unknown EPS subscription", RATNotAllowed: "RAT not allowed",
	EquipmentUnknown: "equipment unknown", UnknownServingNode: "unknown serving node",
	NoNon3GPPSubscription: "no non-3GPP subscription", NoAPNSubscription: "no APN subscription",
	RATTypeNotAllowed: "RAT type not allowed",
}

// Code returns the number without its vendor.
func (r Result) Code() uint32 { return uint32(r) }

// Vendor returns the vendor of an experimental result, and IETF for any other.
func (r Result) Vendor() Vendor { return Vendor(r >> 32) }

// OK reports whether the result is of the success class.
func (r Result) OK() bool { return r.Code()/1000 == 2 }

// isProtocolError reports whether the answer has the E bit (RFC 6733 7.1.3).
func (r Result) isProtocolError() bool { return r/1000 == 3 }

// String returns the result in words. They come from a fixed set, fit for a metric's label.
func (r Result) String() string {
	if name, ok := resultNames[r]; ok {
		return name
	}
	return "other result"
}

// Error returns the words and the number.
func (r Result) Error() string {
	if r.Vendor() != IETF {
		return fmt.Sprintf("%s (experimental %d)", r.String(), r.Code())
	}
	return fmt.Sprintf("%s (%d)", r.String(), r.Code())
}

// Describe codes the result as a Result-Code or an Experimental-Result.
func (r *Result) Describe(c *Codec) {
	vendor, code := r.Vendor(), r.Code()
	if c.When(avpExperimentalResult, vendor != IETF) {
		c.Group(avpExperimentalResult, func() {
			Uint32(c, avpVendorID, &vendor)
			Uint32(c, avpExperimentalCode, &code)
		})
	} else {
		Uint32(c, avpResultCode.Optional(), &code)
	}
	Set(c, r, Result(vendor)<<32|Result(code))
}

// The reasons why a request gets no answer.
var (
	ErrNoPeer   = errors.New("no Diameter peer is up for the destination")
	ErrBusy     = errors.New("too many Diameter requests are waiting")
	ErrTimeout  = errors.New("the Diameter peer did not answer in time")
	ErrTooLarge = errors.New("the Diameter message is too large")
)

// Error is a fault in a received message. Its Result is the one to answer
// with. It does not wrap that Result: a garbled answer is not a refusal.
type Error struct {
	Result Result
	Detail string
	failed []byte // the content of Failed-AVP
}

func (e *Error) Error() string { return e.Result.Error() + ": " + e.Detail }

// ResultOf returns the result that reports err to a peer.
func ResultOf(err error) Result {
	if err == nil {
		return Success
	}
	if fault, ok := errors.AsType[*Error](err); ok {
		return fault.Result
	}
	if result, ok := errors.AsType[Result](err); ok {
		return result
	}
	switch {
	case errors.Is(err, ErrBusy):
		return TooBusy
	case errors.Is(err, ErrNoPeer), errors.Is(err, ErrTimeout):
		return UnableToDeliver
	}
	return UnableToComply
}
