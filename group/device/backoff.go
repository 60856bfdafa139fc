package device

import (
	"cmp"
	"errors"
	"time"

	"github.com/covey-epc/covey/nas"
)

// This file decides whether and when a Session tries again (TS 24.301 5.5.1.2.6, 5.5.3.2.6).

const (
	t3411       = 10 * time.Second // between attempts
	t3402       = 12 * time.Minute // after the fifth
	maxAttempts = 5
)

type backoff struct {
	retryAt  time.Time // zero unless the session pauses
	failures int
	deferred time.Duration // by congestion, since it was last Admitted
	t3402    time.Duration // the network's, or zero
	// NAS-ACK with ok 0 leads to no other round before this time.
	nextHint time.Time
}

// emmReject reads a cause and its T3346, which counts only for congestion.
func emmReject(cause nas.EMMCause, t3346 nas.Timer) *RejectError {
	reject := &RejectError{EMM: cause}
	if cause == nas.EMMCongestion {
		reject.Backoff, _ = t3346.Duration()
	}
	return reject
}

// fail ends an attempt to register. A relayed member keeps its context and its readings for the next.
func (s *Session) fail(now time.Time, err error) {
	reject, _ := errors.AsType[*RejectError](err)
	s.leaveRounds()
	switch {
	case reject != nil && reject.EMM == nas.EMMCongestion && reject.Backoff > 0 && s.deferred+reject.Backoff <= longestWait:
		// As with a busy gateway, it is still Joining: to attach alone would add to the congestion.
		s.deferred += reject.Backoff
		s.status, s.err, s.retryAt = Joining, nil, now.Add(reject.Backoff)
	case !s.cfg.Relayed, reject != nil && reject.Final():
		s.end(err)
	default:
		s.status, s.err, s.retryAt = Failed, err, now.Add(s.countFailure(reject))
	}
}

// RetryAt returns when a session that backs off will try again, and otherwise the zero time.
func (s *Session) RetryAt() time.Time { return s.retryAt }

func (s *Session) backsOff() bool { return !s.retryAt.IsZero() }

// countFailure returns the pause that follows. reject may be nil.
func (s *Session) countFailure(reject *RejectError) time.Duration {
	s.failures++
	switch {
	case reject != nil && reject.Backoff > 0:
		s.failures = 0
		return reject.Backoff
	case reject != nil && exhaustsAttempts(reject.EMM), s.failures >= maxAttempts:
		s.failures = 0
		return s.longPause()
	}
	return t3411
}

func (s *Session) longPause() time.Duration { return cmp.Or(s.t3402, t3402) }

func exhaustsAttempts(cause nas.EMMCause) bool {
	switch cause {
	case nas.EMMSevereNetworkFailure, nas.EMMSemanticallyIncorrect, nas.EMMInvalidMandatoryInformation,
		nas.EMMMessageTypeNonExistent, nas.EMMIENonExistent, nas.EMMProtocolError:
		return true
	}
	return false
}

// end fails for good.
func (s *Session) end(err error) {
	s.leaveRounds()
	s.forget()
	s.returnReadings(err)
	s.status, s.err, s.retryAt = Failed, err, time.Time{}
}

func (s *Session) hasEnded() bool { return s.status == Failed && !s.backsOff() }

// supersede leaves the stored context to the device's next session.
func (s *Session) supersede() {
	if !s.hasEnded() && (s.cfg.Relayed || s.status == Joining) {
		s.end(ErrDetached)
	}
}
