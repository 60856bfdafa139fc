package ausf

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/free5gc/openapi/models"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/nf/ausf/internal/suci"
)

// cause is an application error of TS 29.500 5.2.7.2 or TS 29.509 6.1.7.3.
type cause struct {
	status int
	name   string
}

// Open5GS's AMF turns 404 into 5GMM cause #7, which disables the card until a
// power cycle, and 504 into one after which the device soon tries again. So a
// passing fault gets 504, and a challenge that is gone 410 in place of 404.
var (
	invalidFormat     = cause{http.StatusBadRequest, "INVALID_MSG_FORMAT"}
	missingIE         = cause{http.StatusBadRequest, "MANDATORY_IE_MISSING"}
	incorrectIE       = cause{http.StatusBadRequest, "MANDATORY_IE_INCORRECT"}
	incorrectOptional = cause{http.StatusBadRequest, "OPTIONAL_IE_INCORRECT"}
	webPage           = cause{status: http.StatusForbidden}
	networkRefused    = cause{http.StatusForbidden, "SERVING_NETWORK_NOT_AUTHORIZED"}
	rejected          = cause{http.StatusForbidden, "AUTHENTICATION_REJECTED"}
	invalidKeyID      = cause{http.StatusForbidden, "INVALID_HN_PUBLIC_KEY_IDENTIFIER"}
	invalidOutput     = cause{http.StatusForbidden, "INVALID_SCHEME_OUTPUT"}
	userNotFound      = cause{http.StatusNotFound, "USER_NOT_FOUND"}
	contextNotFound   = cause{http.StatusNotFound, "CONTEXT_NOT_FOUND"}
	unknownResource   = cause{http.StatusNotFound, "RESOURCE_URI_STRUCTURE_NOT_FOUND"}
	wrongMethod       = cause{status: http.StatusMethodNotAllowed}
	contextGone       = cause{http.StatusGone, "CONTEXT_NOT_FOUND"}
	tooLarge          = cause{status: http.StatusRequestEntityTooLarge}
	wrongMediaType    = cause{status: http.StatusUnsupportedMediaType}
	unsupportedScheme = cause{http.StatusNotImplemented, "UNSUPPORTED_PROTECTION_SCHEME"}
	congestion        = cause{http.StatusServiceUnavailable, "NF_CONGESTION"}
	upstreamError     = cause{http.StatusGatewayTimeout, "UPSTREAM_SERVER_ERROR"}
	networkFailure    = cause{http.StatusGatewayTimeout, "NETWORK_FAILURE"}
)

// problem is a refusal, which is sent as ProblemDetails (TS 29.571 5.2.4.1).
type problem struct {
	cause
	param  string // a JSON pointer, if one attribute is at fault
	detail string
}

func (c cause) because(format string, args ...any) *problem {
	return &problem{cause: c, detail: fmt.Sprintf(format, args...)}
}

func (c cause) at(param, reason string) *problem { return &problem{c, param, param + ": " + reason} }

func (p *problem) Error() string { return p.detail }

func (p *problem) details() models.ProblemDetails {
	d := models.ProblemDetails{Title: http.StatusText(p.status), Status: int32(p.status), Cause: p.name, Detail: p.detail}
	if p.param != "" {
		d.InvalidParams = []models.InvalidParam{{Param: p.param}}
	}
	return d
}

// problemOf classifies an error of this package, of package suci or of the HSS.
func problemOf(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	switch {
	case errors.Is(err, suci.ErrSyntax):
		return incorrectIE.at("/supiOrSuci", "neither the SUPI nor the SUCI of an IMSI")
	case errors.Is(err, suci.ErrScheme):
		return unsupportedScheme.because("%v", err)
	case errors.Is(err, suci.ErrKey):
		return invalidKeyID.because("%v", err)
	case errors.Is(err, suci.ErrOutput):
		return invalidOutput.because("%v", err)
	case errors.Is(err, diameter.UserUnknown):
		return userNotFound.because("the HSS does not know the subscriber")
	case errors.Is(err, diameter.AuthorizationRejected), errors.Is(err, diameter.AuthenticationDataUnavailable):
		return rejected.because("the HSS refuses: %v", err)
	case errors.Is(err, diameter.CommandUnsupported):
		return upstreamError.because("the HSS makes no 5G vectors: the AUSF needs covey's")
	}
	return upstreamError.because("no vector from the HSS: %v", err)
}
