package device

import (
	"cmp"
	"errors"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
)

// This file has a relayed member's tracking area update (TS 24.301 5.5.3), and its power saving mode (5.3.11).

const (
	t3430 = 15 * time.Second // for TAU Accept
	// linger stands in for the connection that a radio has after each exchange, at whose end T3324 starts.
	linger = 10 * time.Second
)

var errNoUpdate = errors.New("device: five tracking area updates went unanswered")

type update struct {
	running bool
	due     time.Time // of the next TAU Request: T3430 while it is running, and otherwise T3412
	tries   int
}

type powerSaving struct {
	t3324      nas.Timer
	awakeUntil time.Time // zero once it has passed, and without power saving
}

// takeTimers takes those of an Attach Accept or a TAU Accept.
func (s *Session) takeTimers(t3412 nas.Timer, extended nas.Timer3, t3324, t3402 nas.Timer) {
	if extended != 0 {
		s.context.T3412, _ = extended.Duration()
	} else if t3412 != 0 {
		s.context.T3412, _ = t3412.Duration()
	}
	s.t3324 = t3324
	s.t3402, _ = t3402.Duration()
}

func (s *Session) requestUpdate() *nas.TAURequest {
	s.update = update{running: true, tries: s.update.tries + 1}
	c, wishes := &s.context, s.cfg.Request
	m := &nas.TAURequest{
		Type: nas.PeriodicUpdate, KSI: c.Security.KSI, OldGUTI: c.GUTI, BearerStatus: nas.NewBearerStatus(c.EBI),
		AdditionalUpdate: wishes.AdditionalUpdate, LowPriority: wishes.LowPriority,
		ExtendedTimers: wishes.ExtendedTimers, T3324: wishes.T3324, T3412Extended: wishes.T3412Extended,
	}
	if s.status != Admitted {
		m.Type, m.Capability = nas.TAUpdate, wishes.Capability
	}
	return m
}

// restartUpdateTimer follows NAS-ACK. The MME may have had the uplink since it was opened, so T3412 runs from then.
func (s *Session) restartUpdateTimer(now time.Time, acknowledged openUplink) {
	switch {
	case !s.update.running:
		s.startT3412(acknowledged.opened)
	case acknowledged.kind == updateRequest:
		s.update.due = now.Add(t3430)
	}
}

func (s *Session) startT3412(from time.Time) {
	s.update = update{}
	if s.context.T3412 > 0 {
		s.update.due = from.Add(s.context.T3412)
	}
}

// updateAccepted also takes a repeat, which the MME sends until a new GUTI is confirmed.
func (s *Session) updateAccepted(now time.Time, m *nas.TAUAccept) {
	if m.BearerStatus != 0 && !m.BearerStatus.Has(s.context.EBI) {
		s.rejoin(now, errNoBearer)
		return
	}
	if m.GUTI != (eps.GUTI{}) {
		s.signal(&nas.TAUComplete{})
	}
	s.context.GUTI = cmp.Or(m.GUTI, s.context.GUTI)
	s.takeTimers(m.T3412, m.T3412Extended, m.T3324, m.T3402)
	if s.update.running {
		s.startT3412(now)
		s.admit()
	}
}

// rejected takes TAU Reject, or the Service Reject of a reading (5.5.3.2.5, 5.6.1.5).
func (s *Session) rejected(now time.Time, reject *RejectError) {
	switch cause := reject.EMM; {
	case cause == nas.EMMUEIdentityCannotBeDerived, cause == nas.EMMImplicitlyDetached, cause == nas.EMMNoBearerActivated:
		s.rejoin(now, reject)
	case reject.Final(), cause == nas.EMMSevereNetworkFailure:
		s.deregister(reject)
		s.fail(now, reject)
	default:
		s.update = update{}
		s.fail(now, reject)
	}
}

// stayAwake follows each exchange with the MME.
func (s *Session) stayAwake(now time.Time) {
	s.awakeUntil = time.Time{}
	if active, granted := s.t3324.Duration(); granted {
		s.awakeUntil = now.Add(linger + active)
	}
}

// Asleep reports, after Tick, whether a relayed member is in power saving mode. The network
// then holds its commands, so it may turn its link off until Deadline or its next Send.
func (s *Session) Asleep() bool {
	_, granted := s.t3324.Duration()
	busy := s.uplink.body != nil || s.home.body != nil || s.update.running
	return s.cfg.Relayed && s.status == Admitted && granted && s.awakeUntil.IsZero() && !busy
}
