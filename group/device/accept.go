package device

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
)

// This file takes the MME's answer in a round: Attach Accept or Attach Reject (TS 24.301 5.5.1.2.4, 5.5.1.2.5).

// registered is all that ends with a context.
type registered struct {
	context    Context // with the next COUNTs
	accept     *nas.AttachAccept
	completing bool     // Attach Complete has not been acknowledged
	signals    [][]byte // plain messages that go before any reading
	open       openUplink
	update     update
	powerSaving
	renewal renewal
	detach  *detach
}

// Registration returns the device's registration, while the session is Admitted.
func (s *Session) Registration() (Registration, bool) {
	if s.status != Admitted {
		return Registration{}, false
	}
	c := &s.context
	r := Registration{Accept: s.accept, GUTI: c.GUTI, EBI: c.EBI, Address: c.Address}
	if s.accept != nil {
		r.Request = s.cfg.Request
	}
	if !s.cfg.Relayed {
		r.Security = c.Security
	}
	return r, true
}

// decided takes an answer that is not empty. Until its item has verified it changes
// nothing, since the genuine one may follow.
func (s *Session) decided(now time.Time, m group.Outcome) error {
	a, offered := s.attempt, s.cfg.Request.Capability
	switch {
	case a.response.Box == nil:
		return fmt.Errorf("%w: RESULT for a member that has sent no request", ErrUnexpected)
	case !offered.HasEEA(m.EEA) || !offered.HasEIA(m.EIA): // ParseOutcome has refused the null ones
		return fmt.Errorf("%w: RESULT has %v and %v, which were not both offered", ErrUnexpected, m.EEA, m.EIA)
	}
	security := m.Security(a.kasme, a.response.Box)
	plain, _, err := group.OpenItem(&security, m.Item, nas.Downlink)
	if err != nil {
		return err
	}
	s.answered(now, &s.round)
	s.leaveRounds()
	switch msg, _ := nas.Decode(plain, nas.Downlink); msg := msg.(type) {
	case *nas.AttachAccept:
		s.attachAccepted(now, security, msg)
	case *nas.AttachReject:
		s.attachRejected(now, msg)
	default:
		s.unusable(now)
	}
	return nil
}

// unusable ends a round in which the MME has replaced the old context, and given none that will do.
func (s *Session) unusable(now time.Time) {
	s.dropContext()
	s.roundFailed(now)
}

func (s *Session) attachAccepted(now time.Time, security nas.Security, m *nas.AttachAccept) {
	esm, _ := nas.Decode(m.ESM, nas.Downlink)
	bearer, ok := esm.(*nas.ActivateDefaultBearerRequest)
	if !ok || bearer.EBI < eps.MinEBI || m.GUTI == (eps.GUTI{}) {
		s.unusable(now)
		return
	}
	s.forget()
	s.takeAddress(bearer.Address)
	s.context = Context{Security: security, GUTI: m.GUTI, EBI: bearer.EBI, Address: bearer.Address}
	s.accept, s.completing = m, true
	s.takeTimers(m.T3412, m.T3412Extended, m.T3324, m.T3402)
	if err := s.persist(); err != nil {
		s.rejoin(now, err)
		return
	}
	accept := plain(&nas.ActivateDefaultBearerAccept{ESMHeader: nas.ESMHeader{EBI: bearer.EBI}})
	s.signal(&nas.AttachComplete{ESM: accept})
}

func (s *Session) attachRejected(now time.Time, m *nas.AttachReject) {
	reject := emmReject(m.Cause, m.T3346)
	esm, _ := nas.Decode(m.ESM, nas.Downlink)
	if refusal, ok := esm.(*nas.PDNConnectivityReject); ok {
		t3396, _ := refusal.Backoff.Duration()
		reject.ESM, reject.Backoff = refusal.Cause, max(reject.Backoff, t3396)
	}
	s.t3402, _ = m.T3402.Duration()
	s.dropContext()
	s.fail(now, reject)
}

// plain encodes a message of the session's own making, whose values all fit.
func plain(m nas.Message) []byte {
	b, _ := nas.Append(nil, m)
	return b
}
