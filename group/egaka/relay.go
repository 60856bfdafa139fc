package egaka

import (
	"cmp"
	"fmt"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/serving"
)

// maxRelayed allows ENROL twice, for a resynchronisation, ENROL-PROOF and PATH-REQUEST.
const maxRelayed = 4

// relay passes a message of an enrolment on to the HSS.
func (r *Run[W]) relay(envelope []byte) Step[W] {
	m, err := soleBlock([][]byte{envelope})
	if err != nil {
		return r.reject(err)
	}
	if m.Kind == group.TypeStatus {
		return r.reject(statusError("the device", m))
	}
	s := r.server
	request, err := r.route(m)
	r.relayed++
	switch {
	case err != nil:
		return r.reject(err)
	case r.relayed > maxRelayed:
		return r.reject(fmt.Errorf("%w: an enrolment takes at most %d messages", serving.ErrRefused, maxRelayed))
	case s.relaying >= s.limits.Requests:
		return r.reject(serving.ErrBusy)
	}
	request.Envelope, request.relay = common(m), r
	s.relays = append(s.relays, request)
	s.relaying++
	return Step[W]{Run: r, Action: Wait}
}

// route lets through only what a device may ask for itself. Above all, not its page's grants.
func (r *Run[W]) route(m group.Raw) (Request[W], error) {
	to, net, err := serving.Subject(m.Kind, m.Content)
	switch {
	case err != nil:
	case m.Kind == group.TypeEnrol || m.Kind == group.TypeEnrolProof:
		r.IMSI = to.IMSI
	case m.Kind != group.TypePathRequest || net != r.context.Net:
		err = fmt.Errorf("%w: %v is not this device's to send", serving.ErrRefused, m.Kind)
	}
	return Request[W]{Group: to.Group, IMSI: to.IMSI}, cmp.Or(err, r.checkRealm(to.Group, to.IMSI))
}

func (r *Run[W]) answered(answer group.Raw, err error) Step[W] {
	r.server.relaying--
	switch {
	case err != nil:
		return r.reject(err)
	case answer.Kind == group.TypeStatus:
		return r.reject(statusError("the HSS", answer))
	}
	return r.send(common(answer))
}

// statusError returns nil for a STATUS that says done.
func statusError(who string, m group.Raw) error {
	cause, err := group.ParseStatus(m.Content)
	switch {
	case err != nil || cause == group.Done:
		return err
	case cause == group.Busy:
		return fmt.Errorf("%s has %w", who, serving.ErrBusy)
	}
	return fmt.Errorf("%s %w the enrolment", who, serving.ErrRefused)
}
