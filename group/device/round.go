package device

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
)

// This file takes a Session from BEACON to RESULT.

// longestWait is how long an MTC gateway can keep a member waiting by saying that it is busy.
const longestWait = 15 * time.Minute

// solicit is an empty BEACON, with which a member asks for one.
var solicit = group.Raw{Kind: group.TypeBeacon}

var errOtherGroup = errors.New("a BEACON of another group")

type joining struct {
	enrolling bool
	rounds    int // that have failed in a row
	attempt   *attempt
	left      group.RID // the round that the device was last in
	// The session listens for a round until giveUp, which a busy gateway can put off until waitEnds.
	giveUp, waitEnds time.Time
	// Since it began to listen: why a BEACON was of no use, and whether another was.
	stranger error
	heardOwn bool
}

// seekRound starts to ask for a round. The context stays until a round replaces it.
func (s *Session) seekRound(now time.Time) {
	s.status, s.err, s.retryAt = Joining, nil, time.Time{}
	if s.cfg.Relayed {
		s.enrolling = s.device.mustEnrolRelayed(now)
	} else {
		s.enrolling = s.device.MustEnrol(now)
	}
	s.listenAfresh(now)
}

func (s *Session) listenAfresh(now time.Time) {
	s.giveUp, s.waitEnds = now.Add(s.cfg.Patience), now.Add(max(longestWait, s.cfg.Patience))
	s.stranger, s.heardOwn = nil, false
	s.listen(now)
}

// listen leaves any round and asks for the next at the given time.
func (s *Session) listen(at time.Time) {
	if s.attempt != nil {
		s.left = s.round.rid
	}
	s.attempt, s.round = nil, pending{body: solicit, due: at, expires: s.giveUp}
}

func (s *Session) isListening() bool { return s.round.body != nil && s.attempt == nil }

// leaveRounds ends any round or enrolment, and asks for no other.
func (s *Session) leaveRounds() {
	s.listen(time.Time{})
	s.round = pending{}
	if s.enrolling {
		s.enrolling, s.home = false, pending{}
	}
}

// renewPatience follows a sign that the MTC gateway is there, and will come to this member.
func (s *Session) renewPatience(now time.Time) {
	s.giveUp = now.Add(min(s.cfg.Patience, s.waitEnds.Sub(now)))
	if s.isListening() {
		s.round.expires = s.giveUp
	}
}

// toldToWait takes a BEACON or a STATUS that says so.
func (s *Session) toldToWait(now time.Time) {
	s.pause, s.round.repeats = longestPause*s.cfg.Resend, 0
	if s.isListening() {
		s.round.due = now.Add(min(s.pause, s.cfg.Patience/2))
		s.renewPatience(now)
	}
	s.prolongUplink(now)
}

func (s *Session) beacon(now time.Time, scheme group.SchemeID, block group.Block) error {
	m, err := group.ParseBeacon(block.Content)
	if err != nil {
		return err
	}
	d := s.device
	serving, isLTE := m.Net.PLMN()
	switch {
	case !isLTE:
		return fmt.Errorf("%w: a BEACON of %v", ErrUnexpected, m.Net)
	case s.enrolling:
		s.net, s.heardOwn = m.Net, true
		if s.home.body == nil {
			s.ask(now, d.enrol())
		}
		return nil
	case scheme != d.cfg.Scheme.Traits().ID:
		return s.heardStranger(fmt.Errorf("a BEACON of scheme %d, which is not %s", scheme, d.cfg.Scheme.Traits().Name))
	case !d.state.Enrolled() || m.Group != d.state.Membership.Group:
		return s.heardStranger(fmt.Errorf("%w, %v", errOtherGroup, m.Group))
	}
	s.net, s.heardOwn = m.Net, true
	if m.Epoch > d.state.Path.Epoch && s.home.body == nil {
		s.ask(now, d.requestPath(m.Net))
	}
	switch {
	case !s.isListening():
	case block.RID == group.RID{}: // "wait": it is the id of a lone attach, whose answers no MTC gateway may obtain
		s.toldToWait(now)
	case block.RID != s.left:
		request, err := s.cfg.request(serving)
		if err != nil {
			return err
		}
		a, hello := d.hello(now, block.RID, m.Net)
		a.request, s.attempt = request, a
		s.sendInRound(now, hello, group.RoundLifetime)
	}
	return nil
}

func (s *Session) heardStranger(what error) error {
	s.stranger = what
	return fmt.Errorf("%w: %w", ErrUnexpected, what)
}

func (s *Session) sendInRound(now time.Time, body group.Body, lifetime time.Duration) {
	s.answered(now, &s.round)
	s.round = pending{rid: s.attempt.context.RID, body: body, due: now, expires: now.Add(lifetime)}
}

func (s *Session) fromRound(now time.Time, t group.Type, content []byte) error {
	switch t {
	case group.TypeChallenge:
		return s.challenged(now, content)
	case group.TypeResult:
		return s.result(now, content)
	case group.TypeStatus:
		s.turnedAway(now, content)
		return nil
	}
	return fmt.Errorf("%w: %v", ErrUnexpected, t)
}

// challenged makes the one box of the round's key. A copy of the challenge gets the same bytes.
func (s *Session) challenged(now time.Time, content []byte) error {
	m, err := group.ParseMemberChallenge(content, s.device.cfg.Scheme)
	if err != nil {
		return err
	}
	first := s.attempt.challenge == nil
	if err := s.device.answer(now, s.attempt, m); err != nil {
		return err
	}
	if first {
		s.sendInRound(now, s.attempt.response, group.RegistrationLifetime)
	}
	return nil
}

// turnedAway takes STATUS: the device was late, the MTC gateway has lost the round, or the MME is busy. That is no try.
func (s *Session) turnedAway(now time.Time, status []byte) {
	if isBusy(status) || s.attempt.challenge != nil {
		s.renewPatience(now)
	}
	var chance [1]byte
	group.Draw(s.device.cfg.Random, chance[:])
	s.listen(now.Add(min(s.pause, s.cfg.Patience/2) * time.Duration(chance[0]) / 256))
	s.setPause(2 * s.pause)
}

func (s *Session) result(now time.Time, content []byte) error {
	m, err := group.ParseOutcome(content)
	switch a := s.attempt; {
	case err != nil:
		return err
	case !m.IsEmpty():
		return s.decided(now, m)
	case a.challenge == nil && s.rounds+1 >= s.cfg.Rounds:
		s.device.setDoubted(true) // turned away unchallenged: the network may not know our KD
	}
	s.roundFailed(now)
	return nil
}

func (s *Session) roundExpired(now time.Time) {
	switch {
	case s.attempt != nil:
		s.roundFailed(now)
	case s.heardOwn || s.stranger == nil:
		s.fail(now, ErrNoGateway)
	default:
		if s.cfg.Relayed && errors.Is(s.stranger, errOtherGroup) {
			s.device.setDoubted(true) // it may have been moved there, and has no attach in which to learn that
		}
		s.fail(now, fmt.Errorf("%w, other than: %w", ErrNoGateway, s.stranger))
	}
}

// roundFailed counts a try.
func (s *Session) roundFailed(now time.Time) {
	s.rounds++
	if s.rounds < s.cfg.Rounds {
		s.listenAfresh(now)
		return
	}
	if s.completing {
		s.dropContext()
	}
	s.fail(now, ErrNotAdmitted)
}
