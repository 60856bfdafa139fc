package device

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
)

// This file has a Session's requests to the HSS that the MTC gateway relays in the open: enrolment and PATH.

// ask sends a request to the HSS, under a round id that tells its answer from stale ones.
func (s *Session) ask(now time.Time, body group.Body) {
	s.home = pending{rid: group.NewRID(s.device.cfg.Random), body: body, due: now, expires: now.Add(group.RoundLifetime)}
}

func (s *Session) fromHome(now time.Time, t group.Type, content []byte) error {
	if t == group.TypeRekey && s.enrolling {
		return fmt.Errorf("%w: REKEY during enrolment", ErrUnexpected)
	}
	next, err := s.device.receive(now, s.net, t, content)
	switch {
	case t == group.TypeStatus:
		s.declined(now, content)
	case err != nil:
	case next != nil:
		s.ask(now, next)
	case t == group.TypePath:
		s.home = pending{}
	}
	if t == group.TypeWelcome && err == nil && s.enrolling {
		s.enrolling = false
		s.listenAfresh(now)
	}
	return err
}

// declined ends a request unless the network is merely busy. A device that
// cannot enrol again goes on with the KD that it has.
func (s *Session) declined(now time.Time, content []byte) {
	cause, err := group.ParseStatus(content)
	if err != nil {
		return
	}
	if cause == group.Busy {
		s.renewPatience(now)
		return
	}
	first := s.home.body.Type() == group.TypeEnrol
	s.home = pending{}
	switch {
	case !s.enrolling || !first: // after a refused proof, the next BEACON starts over
	case s.device.state.Enrolled():
		s.device.noteEnrolment(now)
		s.enrolling = false
		s.listen(now)
	default:
		s.fail(now, fmt.Errorf("%w: the enrolment was declined: %v", ErrNotAdmitted, cause))
	}
}
