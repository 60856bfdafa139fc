package device

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

// Status is where a Session stands.
type Status uint8

// The statuses. Once a member with a radio is not Joining, its status stays.
const (
	// Joining: the session is enrolling, waiting for a round, in one, or resuming a stored context.
	Joining Status = iota
	// Admitted: the device is registered.
	Admitted
	// Failed: Err says why. A device with a radio attaches alone, unless it was
	// rejected. A relayed one joins again at RetryAt, unless that is of no use.
	Failed
)

func (s Status) String() string { return [...]string{"joining", "admitted", "failed"}[s] }

// Why a Session has Failed, besides a *RejectError and a SessionConfig that it cannot use.
var (
	// ErrNoGateway reports an MTC gateway that was silent for the session's Patience, or busy for 15 minutes.
	// If it was heard but cannot serve the member, Err wraps this with the reason.
	ErrNoGateway = errors.New("device: no answer from the MTC gateway")
	// ErrNotAdmitted reports that no round registered the device.
	ErrNotAdmitted = errors.New("device: no round admitted the member")
	// ErrDetached reports a session that Detach, or a later Join, has ended.
	ErrDetached = errors.New("device: the session has ended")
)

// Session is a device's dealings with its MTC gateway on the capillary link. It
// enrols if need be, registers the device by a round, and keeps the group's keys
// current for as long as it is fed. For a relayed member it is also the whole of
// NAS. The link may lose, repeat and reorder.
//
// After Join, Receive, Send and Detach, and when Deadline has come, call Tick and
// send the datagrams that it returns.
type Session struct {
	device *Device
	cfg    SessionConfig
	status Status
	err    error
	net    group.Net
	events []Event

	pause       time.Duration // before a round's message or an uplink is sent again
	called      time.Time     // of a Send or Detach that Tick has not seen
	reassembler group.Reassembler

	// The three conversations, each with one message that is sent until it is answered.
	round, home, uplink pending

	joining
	backoff
	registered
	queues
	durable bool // the context is stored
}

type pending struct {
	rid     group.RID
	body    group.Body // nil if there is nothing to send
	due     time.Time
	expires time.Time
	sent    time.Time // last
	repeats int       // since the MTC gateway last said to wait
}

func (p *pending) isDue(now time.Time) bool { return p.body != nil && !now.Before(p.due) }

func (p *pending) hasExpired(now time.Time) bool { return p.body != nil && !now.Before(p.expires) }

// hasCome reports whether a timer is running and has expired.
func hasCome(now, timer time.Time) bool { return !timer.IsZero() && !now.Before(timer) }

// Join starts a session, and ends the one before.
func (d *Device) Join(now time.Time, cfg SessionConfig) *Session {
	if d.session != nil {
		d.session.supersede()
	}
	cfg, err := cfg.complete()
	s := &Session{device: d, cfg: cfg, pause: cfg.Resend}
	d.session = s
	switch {
	case err != nil:
		s.end(err)
	case !d.cfg.Scheme.Traits().Aggregates:
		s.end(fmt.Errorf("%w: the scheme has no rounds", ErrNotAdmitted))
	default:
		s.load()
		s.begin(now)
	}
	return s
}

// begin resumes the context if there is one, and otherwise asks for a round.
func (s *Session) begin(now time.Time) {
	s.status, s.err, s.retryAt, s.rounds = Joining, nil, time.Time{}, 0
	if !s.context.exists() {
		s.seekRound(now)
		return
	}
	s.resumeUplink(now)
	if !s.completing {
		s.update = update{running: true, due: now}
	}
}

// admit follows a sign that the MME has the context. A round that the device is in may yet replace it.
func (s *Session) admit() {
	if s.status != Joining || s.backsOff() || s.attempt != nil {
		return
	}
	s.leaveRounds()
	if !s.update.running {
		s.status, s.rounds, s.failures, s.deferred = Admitted, 0, 0, 0
		s.emit(Event{Kind: Registered})
	}
}

// Status returns where the session stands.
func (s *Session) Status() Status { return s.status }

// Err returns why the session has Failed, and otherwise nil.
func (s *Session) Err() error { return s.err }

// Deadline returns when Tick next has work, or the zero time if it has none.
func (s *Session) Deadline() time.Time {
	next := fifo.Earliest(s.called, s.retryAt, s.round.due, s.round.expires, s.home.due, s.awakeUntil)
	switch {
	case !s.mayRelay():
		return next
	case s.uplink.body != nil:
		return fifo.Earliest(next, s.uplink.due)
	}
	return fifo.Earliest(next, s.update.due, s.renewal.due)
}

// Tick runs the timers and returns the datagrams for the MTC gateway.
func (s *Session) Tick(now time.Time) (datagrams [][]byte) {
	s.runTimers(now)
	s.openUplink(now)
	if s.round.isDue(now) {
		datagrams = append(datagrams, s.repeat(now, s.device.cfg.Scheme.Traits().ID, &s.round))
	}
	if s.mayRelay() && s.uplink.isDue(now) {
		datagrams = append(datagrams, s.repeat(now, group.Common, &s.uplink))
	}
	if s.home.isDue(now) {
		s.home.due = now.Add(s.cfg.Resend)
		datagrams = append(datagrams, s.encode(group.Common, &s.home))
	}
	return datagrams
}

func (s *Session) runTimers(now time.Time) {
	s.called = time.Time{}
	if hasCome(now, s.retryAt) {
		s.begin(now)
	}
	if hasCome(now, s.awakeUntil) {
		s.awakeUntil = time.Time{}
	}
	if s.home.hasExpired(now) {
		s.home = pending{}
	}
	if s.round.hasExpired(now) {
		s.roundExpired(now)
	}
	if s.mayRelay() && s.round.body == nil && s.uplink.hasExpired(now) {
		s.uplinkExpired(now)
	}
}

const (
	// longestPause is in units of SessionConfig.Resend.
	longestPause = 8
	// Outside a round, one repeat in bareEvery is bare: it has no filter tag and no scheme. An MTC gateway
	// answers that even if it has another key for the member's epoch, or only envelope version 1.
	bareEvery = 5
)

// repeat returns a conversation's message, after a pause that doubles each time.
func (s *Session) repeat(now time.Time, scheme group.SchemeID, p *pending) []byte {
	if !p.sent.IsZero() {
		s.setPause(2 * s.pause)
		p.repeats++
	}
	p.due, p.sent = now.Add(s.pause), now
	if p.rid == (group.RID{}) && p.repeats > 0 && p.repeats%bareEvery == 0 {
		return group.Encode(group.Common, p.rid, group.NewFiltered(p.rid, p.body, 0, group.FilterKey{}))
	}
	return s.encode(scheme, p)
}

// answered follows the MTC gateway's pace, so that a crowd's resends are not what delays its answers.
func (s *Session) answered(now time.Time, p *pending) {
	if !p.sent.IsZero() {
		s.setPause(2 * now.Sub(p.sent))
	}
}

func (s *Session) setPause(d time.Duration) {
	s.pause = min(max(d, s.cfg.Resend), longestPause*s.cfg.Resend)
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
	if errors.Is(err, group.ErrOldVersion) {
		s.stranger = err
	}
	if !complete {
		return err
	}
	if len(m.Blocks) != 1 {
		return fmt.Errorf("%w %v: several blocks", group.ErrMalformed, m.Type)
	}
	switch block := m.Blocks[0]; {
	case m.Type == group.TypeBeacon:
		return s.beacon(now, m.Scheme, block)
	case m.Type == group.TypeNASAck:
		return s.acknowledged(now, block.Content)
	case m.Type == group.TypeNASDown:
		return s.downlink(now, block.Content)
	case m.Type == group.TypeStatus && block.RID == group.RID{} && isBusy(block.Content):
		s.toldToWait(now)
		return nil
	case s.attempt != nil && block.RID == s.round.rid:
		return s.fromRound(now, m.Type, block.Content)
	case s.home.body != nil && block.RID == s.home.rid, m.Type == group.TypeRekey && s.net != "":
		return s.fromHome(now, m.Type, block.Content)
	}
	return fmt.Errorf("%w: %v", ErrUnexpected, m.Type)
}

func isBusy(status []byte) bool {
	cause, err := group.ParseStatus(status)
	return err == nil && cause == group.Busy
}
