package device

import (
	"cmp"
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

// Status is where a Session stands.
type Status uint8

// The statuses. Only Joining changes.
const (
	// Joining: the session is enrolling, waiting for a round or in one.
	Joining Status = iota
	// Admitted: a round has registered the device.
	Admitted
	// Failed: the device should attach alone, or try later if it has no radio.
	Failed
)

func (s Status) String() string { return [...]string{"joining", "admitted", "failed"}[s] }

// SessionConfig has a Session's timers. Zero fields take the defaults.
type SessionConfig struct {
	// Resend is the time after which an unanswered message is sent again: 500 ms.
	// It grows up to eightfold while the MTC gateway is slow to answer, or busy.
	Resend time.Duration
	// Patience is how long a session waits for an MTC gateway that is silent or full: 30 s.
	Patience time.Duration
	// Rounds is how many rounds it tries: 2.
	Rounds int
}

// Session is a device's dealings with its MTC gateway on the capillary link. It
// enrols if need be, gets the device through a round, and keeps the group's keys
// current for as long as it is fed. The link may lose, repeat and reorder.
//
// After Join, after each Receive, and when Deadline has come, call Tick and send
// the datagrams that it returns.
type Session struct {
	device *Device
	cfg    SessionConfig
	status Status
	net    group.Net // from the last BEACON
	giveUp time.Time

	enrolling bool
	rounds    int // that have failed
	attempt   *attempt
	left      group.RID     // the round that the device was last in
	pause     time.Duration // before the round's message is sent again

	// The two conversations, each with one message that is sent until it is answered.
	round, home pending
	reassembler group.Reassembler
}

type pending struct {
	rid     group.RID
	body    group.Body // nil if there is nothing to send
	due     time.Time
	expires time.Time
	sent    time.Time // last
}

// longestPause is in units of SessionConfig.Resend.
const longestPause = 8

// solicit is an empty BEACON, with which a member asks for one.
var solicit = group.Raw{Kind: group.TypeBeacon}

// Join starts a session.
func (d *Device) Join(now time.Time, cfg SessionConfig) *Session {
	cfg = SessionConfig{
		cmp.Or(cfg.Resend, 500*time.Millisecond), cmp.Or(cfg.Patience, 2*group.RoundLifetime), cmp.Or(cfg.Rounds, 2),
	}
	s := &Session{device: d, cfg: cfg, pause: cfg.Resend, giveUp: now.Add(cfg.Patience)}
	s.enrolling = d.MustEnrol(now)
	if !d.cfg.Scheme.Traits().Aggregates {
		s.status = Failed
		return s
	}
	s.listen(now)
	return s
}

// Status returns where the session stands.
func (s *Session) Status() Status { return s.status }

// Deadline returns when Tick next has work, or the zero time if it has none.
func (s *Session) Deadline() time.Time { return fifo.Earliest(s.round.due, s.home.due) }

// Tick runs the timers and returns the datagrams for the MTC gateway.
func (s *Session) Tick(now time.Time) (datagrams [][]byte) {
	switch {
	case s.status != Joining:
	case s.attempt != nil && now.Sub(s.attempt.started) >= group.RoundLifetime:
		s.retry(now)
	case s.attempt == nil && !now.Before(s.giveUp):
		s.finish(Failed)
	}
	if s.home.body != nil && !now.Before(s.home.expires) {
		s.home = pending{}
	}
	if !s.round.sent.IsZero() && !now.Before(s.round.due) {
		s.setPause(2 * s.pause)
	}
	if s.round.isDue(now) {
		s.round.markSent(now, s.pause)
		datagrams = append(datagrams, s.encode(s.device.cfg.Scheme.Traits().ID, &s.round))
	}
	if s.home.isDue(now) {
		s.home.markSent(now, s.cfg.Resend)
		datagrams = append(datagrams, s.encode(group.Common, &s.home))
	}
	return datagrams
}

func (p *pending) isDue(now time.Time) bool { return p.body != nil && !now.Before(p.due) }

func (p *pending) markSent(now time.Time, resend time.Duration) { p.due, p.sent = now.Add(resend), now }

// setPause follows the MTC gateway's pace, so that a crowd's resends are not what delays its answers.
func (s *Session) setPause(d time.Duration) {
	s.pause = min(max(d, s.cfg.Resend), longestPause*s.cfg.Resend)
}

// answered sends the round's next message.
func (s *Session) answered(now time.Time, rid group.RID, next group.Body) {
	if !s.round.sent.IsZero() {
		s.setPause(2 * now.Sub(s.round.sent))
	}
	s.round = pending{rid: rid, body: next, due: now}
}

func (s *Session) encode(scheme group.SchemeID, p *pending) []byte {
	var gf group.FilterKey
	path := s.device.state.Path
	if s.enrolling { // the keys it has may be another group's
		path.Epoch = 0
	}
	if path.Epoch != 0 {
		gf = group.DeriveFilter(path.Keys[0])
	}
	return group.Encode(scheme, p.rid, group.NewFiltered(p.rid, p.body, path.Epoch, gf))
}

// Receive takes a datagram from the MTC gateway. An error says why it was ignored.
func (s *Session) Receive(now time.Time, datagram []byte) error {
	m, complete, err := s.reassembler.Add(now, datagram)
	if !complete {
		return err
	}
	if len(m.Blocks) != 1 {
		return fmt.Errorf("%w %v: several blocks", group.ErrMalformed, m.Type)
	}
	switch block := m.Blocks[0]; {
	case m.Type == group.TypeBeacon:
		return s.beacon(now, m.Scheme, block)
	case s.attempt != nil && block.RID == s.round.rid:
		return s.fromRound(now, m.Type, block.Content)
	case s.home.body != nil && block.RID == s.home.rid, m.Type == group.TypeRekey && s.net != "":
		return s.fromHome(now, m.Type, block.Content)
	}
	return fmt.Errorf("%w: %v", ErrUnexpected, m.Type)
}

func (s *Session) beacon(now time.Time, scheme group.SchemeID, block group.Block) error {
	m, err := group.ParseBeacon(block.Content)
	if err != nil {
		return err
	}
	d := s.device
	switch {
	case s.enrolling && s.status == Joining:
		s.net = m.Net
		if s.home.body == nil {
			s.ask(now, d.enrol())
		}
		return nil
	case !d.state.Enrolled() || m.Group != d.state.Membership.Group || scheme != d.cfg.Scheme.Traits().ID:
		return fmt.Errorf("%w: a BEACON of another group or scheme", ErrUnexpected)
	}
	s.net = m.Net
	if m.Epoch > d.state.Path.Epoch && s.home.body == nil {
		s.ask(now, d.requestPath(m.Net))
	}
	switch {
	case s.status != Joining || s.attempt != nil:
	case block.RID == group.RID{}: // "wait": it is the id of a lone attach, whose answers no MTC gateway may obtain
		s.pause = longestPause * s.cfg.Resend
		s.round.due = now.Add(s.pause)
	case block.RID != s.left:
		a, hello := d.hello(now, block.RID, m.Net)
		s.attempt = a
		s.answered(now, block.RID, hello)
	}
	return nil
}

func (s *Session) fromRound(now time.Time, t group.Type, content []byte) error {
	a := s.attempt
	switch t {
	case group.TypeChallenge:
		m, err := group.ParseMemberChallenge(content, s.device.cfg.Scheme)
		if err == nil {
			err = s.device.answer(now, a, m)
		}
		if err == nil {
			s.answered(now, s.round.rid, a.response)
		}
		return err
	case group.TypeResult:
		m, err := group.ParseOutcome(content)
		if err == nil {
			s.result(now, m)
		}
		return err
	case group.TypeStatus: // too late for this round, or the MTC gateway has lost it: that is no try
		var chance [1]byte
		group.Draw(s.device.cfg.Random, chance[:])
		s.listen(now.Add(s.pause * time.Duration(chance[0]) / 256))
		s.setPause(2 * s.pause)
		return nil
	}
	return fmt.Errorf("%w: %v", ErrUnexpected, t)
}

func (s *Session) result(now time.Time, m group.Outcome) {
	a := s.attempt
	if m.IsEmpty() || a.challenge == nil || a.response.AUTS != nil {
		s.retry(now)
		return
	}
	s.finish(Admitted)
}

// retry counts a round as failed.
func (s *Session) retry(now time.Time) {
	s.rounds++
	if s.rounds < s.cfg.Rounds {
		s.giveUp = now.Add(s.cfg.Patience)
		s.listen(now)
		return
	}
	if s.attempt.challenge == nil && now.Sub(s.attempt.started) < group.RoundLifetime {
		s.device.setDoubted(true) // turned away unchallenged: the network may not know our KD
	}
	s.finish(Failed)
}

// listen leaves any round and asks for the next at the given time.
func (s *Session) listen(at time.Time) {
	if s.attempt != nil {
		s.left = s.round.rid
	}
	s.attempt, s.round = nil, pending{body: solicit, due: at}
}

func (s *Session) finish(status Status) {
	s.status, s.attempt, s.round = status, nil, pending{}
	if s.enrolling {
		s.enrolling, s.home = false, pending{}
	}
}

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
	if t == group.TypeWelcome && err == nil {
		s.enrolling = false
		s.listen(now)
	}
	return err
}

// declined ends a request unless the network is merely busy. A device that
// cannot enrol again goes on with the KD that it has.
func (s *Session) declined(now time.Time, content []byte) {
	if cause, err := group.ParseStatus(content); err != nil || cause == group.Busy {
		return
	}
	first := s.home.body.Type() == group.TypeEnrol
	s.home = pending{}
	switch {
	case !s.enrolling || !first: // after a refused proof, the next BEACON starts over
	case s.device.state.Enrolled():
		s.enrolling = false
		s.listen(now)
	default:
		s.finish(Failed)
	}
}
