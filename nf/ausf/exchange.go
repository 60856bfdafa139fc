package ausf

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"mime"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/trace"
)

// The media types of TS 29.509 6.1.2.2.
const (
	plainJSON   = "application/json"
	halJSON     = "application/3gppHal+json"
	problemJSON = "application/problem+json"
	patchJSON   = "application/json-patch+json"
)

const (
	collectionPath   = "/nausf-auth/v1/ue-authentications"
	confirmationPath = "/5g-aka-confirmation"
)

// operation serves one method of a resource. It either answers or fails.
type operation struct {
	procedure string
	serve     func(*exchange) error
}

type resource map[string]operation

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	for pattern, methods := range map[string]resource{
		collectionPath:                 {http.MethodPost: {"authenticate", s.authenticate}},
		collectionPath + "/deregister": {http.MethodPost: {"deregister", s.deregister}},
		collectionPath + "/{id}" + confirmationPath: {
			http.MethodPut:    {"confirm", s.confirm},
			http.MethodDelete: {"remove", s.remove},
		},
		"/": nil,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			x := &exchange{w: w, r: r, hooks: &s.hooks, outcome: trace.Outcome{Link: trace.Nausf, Result: trace.Success}}
			x.run(methods.operation(r.Method))
		})
	}
	return mux
}

func (r resource) operation(method string) operation {
	if op, ok := r[method]; ok {
		return op
	}
	return operation{"request", func(x *exchange) error {
		if r == nil {
			return unknownResource.because("this AUSF serves 5G-AKA under %s", collectionPath)
		}
		allowed := strings.Join(slices.Sorted(maps.Keys(r)), ", ")
		x.w.Header().Set("Allow", allowed)
		return wrongMethod.because("this resource takes %s", allowed)
	}}
}

// exchange is one request and its answer.
type exchange struct {
	w       http.ResponseWriter
	r       *http.Request
	hooks   *trace.Hooks
	body    []byte
	outcome trace.Outcome
}

func (x *exchange) run(op operation) {
	began := time.Now()
	err := x.receive()
	if err == nil {
		err = op.serve(x)
	}
	if err != nil {
		x.refuse(problemOf(err))
	}
	x.outcome.Procedure, x.outcome.Took = op.procedure, time.Since(began)
	x.hooks.Outcome(x.outcome)
}

func (x *exchange) receive() (err error) {
	if x.r.Header.Get("Origin") != "" { // a browser's socket belongs to a user who may be admitted
		return webPage.because("a web page may not call the AUSF")
	}
	x.body, err = io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, maxRequest))
	x.trace(false, x.body)
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return tooLarge.because("a body may have %d bytes", maxRequest)
	} else if err != nil {
		return invalidFormat.because("reading the body: %v", err)
	}
	return nil
}

func (x *exchange) decode(into any) error {
	if media, _, _ := mime.ParseMediaType(x.r.Header.Get("Content-Type")); media != plainJSON {
		return wrongMediaType.because("the body must be %s", plainJSON)
	}
	if err := json.Unmarshal(x.body, into); err != nil {
		return invalidFormat.because("%.200v", err)
	}
	return nil
}

func (x *exchange) concerns(imsi eps.IMSI) { x.outcome.IMSI = imsi }

func (x *exchange) fail(cause, detail string) {
	x.outcome.Result, x.outcome.Detail = trace.Result(strings.ToLower(strings.ReplaceAll(cause, "_", " "))), detail
}

func (x *exchange) refuse(p *problem) {
	if p.cause == congestion {
		x.w.Header().Set("Retry-After", "5")
	}
	x.fail(cmp.Or(p.name, http.StatusText(p.status)), p.detail)
	x.answer(p.status, problemJSON, p.details())
}

// answer sends one of the models, all of which can be encoded. Of an AMF that has gone there is nothing to say.
func (x *exchange) answer(status int, media string, model any) {
	var body []byte
	if model != nil {
		body, _ = json.Marshal(model)
		x.w.Header().Set("Content-Type", media)
	}
	x.trace(true, body)
	x.w.WriteHeader(status)
	_, _ = x.w.Write(body)
}

// trace reports a message by its body, without the framing of HTTP/2.
func (x *exchange) trace(sent bool, body []byte) {
	if x.hooks.OnPacket == nil {
		return
	}
	p := trace.Packet{Link: trace.Nausf, Sent: sent, Data: body}
	p.Remote, _ = netip.ParseAddrPort(x.r.RemoteAddr)
	if local, ok := x.r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok {
		p.Local = local.AddrPort()
	}
	x.hooks.Packet(p)
}
