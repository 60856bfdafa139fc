package device

import (
	"errors"
	"time"

	"github.com/covey-epc/covey/nas"
)

// This file ends a relayed member's registration (TS 24.301 5.5.2).

var (
	errReattach = errors.New("device: detached by the network, with re-attach required")
	errNoBearer = errors.New("device: the network no longer has the bearer")
)

// detach is a registration that ends with one more message.
type detach struct {
	answer nas.Message // nil if it is the device that detaches
	why    error
	rejoin bool // at once
}

func (s *Session) isLeaving() bool { return s.detach != nil && s.detach.answer == nil }

// Detach ends a session for good. A relayed member first sends the readings that
// are waiting, if it is Admitted, and tells the MME. A Detached event follows,
// whether or not the MME has answered.
func (s *Session) Detach(now time.Time) {
	switch {
	case s.hasEnded(), s.isLeaving():
	case !s.cfg.Relayed:
		s.end(ErrDetached)
	case !s.context.exists() || s.detach != nil:
		s.leave()
	default:
		s.called = now
		s.beginDetach(now, &detach{why: ErrDetached})
	}
}

func (s *Session) leave() {
	s.deregister(ErrDetached)
	s.end(ErrDetached)
}

func (s *Session) beginDetach(now time.Time, d *detach) {
	s.leaveRounds()
	s.detach, s.update, s.renewal = d, update{}, renewal{}
	if s.backsOff() {
		s.status, s.err, s.retryAt = Joining, nil, time.Time{}
	}
	s.resumeUplink(now)
}

// lastMessage is, from a device, a switch-off: NAS-ACK is all the answer that it needs.
func (s *Session) lastMessage() nas.Message {
	if !s.isLeaving() {
		return s.detach.answer
	}
	c := &s.context
	return &nas.DetachRequest{Type: nas.EPSDetach, SwitchOff: true, KSI: c.Security.KSI, Identity: nas.GUTIIdentity(c.GUTI)}
}

// detachedByNetwork is 5.5.2.3.2 and 5.5.2.3.4.
func (s *Session) detachedByNetwork(now time.Time, m *nas.NetworkDetachRequest) {
	accept, reject := &nas.DetachAccept{}, &RejectError{EMM: m.Cause}
	switch {
	case m.Type == nas.ReattachRequired && s.round.body != nil: // ok 0 came first, and the round will replace the context
		if !s.open.refused.IsZero() {
			s.takeBack()
		}
		s.rejoin(now, errReattach)
	case m.Type == nas.ReattachRequired:
		s.beginDetach(now, &detach{accept, errReattach, true})
	case m.Type == nas.NetworkIMSIDetach, m.Cause == nas.EMMIMSIUnknownInHSS: // neither concerns EPS
		s.signal(accept)
	case reject.Final():
		s.beginDetach(now, &detach{accept, reject, false})
	default:
		reject.Backoff = s.longPause()
		s.beginDetach(now, &detach{accept, reject, false})
	}
}

// detached follows the last message, or the wait for its NAS-ACK.
func (s *Session) detached(now time.Time) {
	switch d := s.detach; {
	case d.rejoin, s.isLeaving():
		s.rejoin(now, d.why)
	default:
		s.deregister(d.why)
		s.fail(now, d.why)
	}
}

// rejoin gives up the context, and asks for a round unless the device was leaving.
func (s *Session) rejoin(now time.Time, why error) {
	if s.isLeaving() {
		s.leave()
		return
	}
	s.deregister(why)
	if s.round.body == nil {
		s.seekRound(now)
	}
}

func (s *Session) deregister(why error) {
	s.dropContext()
	s.emit(Event{Kind: Detached, Err: why})
}
