package aaa

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eap/eapradius"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/egaka"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/trace"
)

// The procedures in outcomes, besides the names of the methods.
const (
	procedureRequest = "access request" // which failed by itself
	procedureLogin   = "log-in"         // which came to no method
	procedureFast    = "fast reauthentication"
	procedureEnrol   = "enrolment"
)

var (
	errUnknownClient = errors.New("no entry under clients has this address")
	errNotServed     = errors.New("only Access-Request and Status-Server are served")
	errNotEAP        = errors.New("the request has no EAP-Message, and only EAP is served")
	errUnknownState  = errors.New("its State names no log-in: that has ended, timed out or begun on another server")
	errOutOfTurn     = errors.New("the log-in's last request has not been answered yet")
	errBusy          = errors.New("the address may open no more log-ins")
	errNoMethod      = errors.New("no method in common")
	errTimeout       = errors.New("no answer in time")
	errUnsent        = errors.New("the reply cannot be encoded")
)

var results = []struct {
	name   trace.Result
	causes []error
}{
	{"unknown client", []error{errUnknownClient}},
	{"wrong secret", []error{eapradius.ErrWrongSecret}},
	{"no message authenticator", []error{eapradius.ErrUnsigned}},
	{"unsupported", []error{errNotServed, errNotEAP, errNoMethod, egaka.ErrOldStation, serving.ErrUnsupported}},
	{"unknown state", []error{errUnknownState}},
	{"busy", []error{errBusy, serving.ErrBusy}},
	{"timeout", []error{errTimeout, serving.ErrTimeout}},
	{"wrong proof", []error{eap.ErrForged, group.ErrForged}},
	{"refused by station", []error{eap.ErrRejected, eap.ErrClient, eap.ErrOutOfSync}},
	{"unknown identity", []error{eap.ErrNoIdentity, serving.ErrUnknown}},
	{"unknown realm", []error{eap.ErrRealm}},
	{"revoked", []error{eap.ErrForgotten, serving.ErrRevoked, serving.ErrPurged}},
	{"refused", []error{serving.ErrRefused}},
}

func resultOf(err error) trace.Result {
	if result, ok := errors.AsType[diameter.Result](err); ok {
		return trace.Result(result.String())
	}
	if _, ok := errors.AsType[hssError](err); ok {
		return "hss unavailable"
	}
	for _, r := range results {
		for _, cause := range r.causes {
			if errors.Is(err, cause) {
				return r.name
			}
		}
	}
	return "malformed"
}

// outcome names the client and the cause of a failure.
func (o origin) outcome(procedure string, err error) trace.Outcome {
	out := trace.Outcome{Link: trace.RADIUS, Procedure: procedure, Result: trace.Success}
	switch {
	case err == nil:
	case o.client == nil:
		out.Result, out.Detail = resultOf(err), fmt.Sprintf("%v: %v", o.from, err)
	default:
		out.Result, out.Detail = resultOf(err), fmt.Sprintf("client %s at %v: %v", o.client.name, o.from, err)
	}
	return out
}

func (l *login) fellBack(err error) trace.Outcome {
	out := l.outcome(string(EGAKA), err)
	out.Result = "fell back"
	return out
}

func (l *login) result(now time.Time, err error) trace.Outcome {
	out := l.outcome(procedureLogin, err)
	switch {
	case l.group != nil && l.group.Enrolling:
		out.Procedure, out.IMSI = procedureEnrol, l.group.IMSI
	case l.group != nil:
		out.Procedure, out.IMSI = string(EGAKA), l.group.IMSI
	case l.aka == nil:
	case l.aka.Fast():
		out.Procedure, out.IMSI = procedureFast, l.aka.IMSI()
	case l.ordinaryMethod() == eap.AKAPrime:
		out.Procedure, out.IMSI = string(AKAPrime), l.aka.IMSI()
	default:
		out.Procedure, out.IMSI = string(AKA), l.aka.IMSI()
	}
	out.Took = now.Sub(l.began)
	return out
}
