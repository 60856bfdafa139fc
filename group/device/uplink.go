package device

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
)

// This file has the one open uplink, whose bytes are repeated until NAS-ACK.

const (
	// hintInterval is the least time between two rounds that NAS-ACK with ok 0 leads to.
	hintInterval = time.Minute
	// reasonWait is how long a refused reading waits for the MME's reason, before a round
	// ends its context. It lets T3422 repeat a Detach Request that was lost.
	reasonWait = 7 * time.Second
)

type uplinkKind uint8

const (
	nothing uplinkKind = iota
	signalling
	updateRequest
	reading
	lastMessage // of a detach
)

type openUplink struct {
	kind    uplinkKind
	tag     group.Tag8
	data    []byte // of a reading
	opened  time.Time
	refused time.Time // when NAS-ACK first said so
}

// mayRelay is false in a round, which the MME would refuse if the old context were used after its CHALLENGE.
func (s *Session) mayRelay() bool {
	return s.context.exists() && s.attempt == nil && !s.backsOff()
}

// nextKind returns what should be sent next.
func (s *Session) nextKind(now time.Time) uplinkKind {
	switch {
	case len(s.signals) > 0:
		return signalling
	case s.detach == nil && hasCome(now, s.update.due):
		return updateRequest
	case len(s.readings) > 0 && s.status == Admitted && (s.detach == nil || s.isLeaving()):
		return reading
	case s.detach != nil:
		return lastMessage
	}
	return nothing
}

// openUplink protects the next message, if none is open.
func (s *Session) openUplink(now time.Time) {
	if !s.mayRelay() || s.uplink.body != nil {
		return
	}
	s.renew(now)
	open := openUplink{kind: s.nextKind(now), opened: now}
	if open.kind == nothing {
		return
	}
	if open.kind == updateRequest && s.update.tries == maxAttempts {
		s.rejoin(now, errNoUpdate)
		return
	}
	if err := s.reserveUplink(); err != nil {
		s.rejoin(now, err)
		return
	}
	item, err := group.SealItem(&s.context.Security, s.takeNext(&open), nas.Uplink)
	open.tag = item.Tag()
	s.open = open
	if err != nil {
		s.rejoin(now, err)
		return
	}
	s.uplink.body = group.MemberUplink{STMSI: s.context.GUTI.STMSI(), Item: item}
	s.resumeUplink(now)
}

// takeNext returns the plain message of an uplink.
func (s *Session) takeNext(open *openUplink) []byte {
	switch open.kind {
	case signalling:
		return shift(&s.signals)
	case updateRequest:
		return plain(s.requestUpdate())
	case reading:
		open.data = shift(&s.readings)
		return plain(&nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: s.context.EBI}, Data: open.data})
	}
	return plain(s.lastMessage())
}

// resumeUplink sends the open uplink now, and waits for its NAS-ACK afresh.
func (s *Session) resumeUplink(now time.Time) {
	s.uplink = pending{body: s.uplink.body, due: now, expires: now.Add(s.cfg.Patience)}
	if !s.cfg.Relayed {
		s.uplink.expires = now.Add(group.RegistrationLifetime)
	}
}

// prolongUplink follows a sign that the MTC gateway is there.
func (s *Session) prolongUplink(now time.Time) {
	if s.cfg.Relayed && s.detach == nil && now.Sub(s.open.opened) < longestWait {
		s.uplink.expires = now.Add(s.cfg.Patience)
	}
}

// uplinkExpired takes silence. A round needs the same gateway and MME, so a relayed member only pauses.
func (s *Session) uplinkExpired(now time.Time) {
	switch {
	case s.detach != nil:
		s.detached(now)
	case s.cfg.Relayed:
		s.fail(now, ErrNoGateway)
	default: // the MME has given up on Attach Complete
		s.unusable(now)
	}
}

func (s *Session) acknowledged(now time.Time, content []byte) error {
	m, err := group.ParseMemberAck(content)
	switch {
	case err != nil:
		return err
	case s.uplink.body == nil || !m.Tag.Equal(s.open.tag):
		return fmt.Errorf("%w: NAS-ACK of an item that is not open", ErrUnexpected)
	case s.open.kind == lastMessage, s.isLeaving() && !m.OK: // the MME may have deleted the context already
		s.detached(now)
	case m.OK:
		s.closeUplink(now)
	case s.detach != nil:
		s.takeBack()
	default:
		s.notAccepted(now)
	}
	return nil
}

func (s *Session) closeUplink(now time.Time) {
	open := s.open
	s.answered(now, &s.uplink)
	s.open, s.uplink, s.completing = openUplink{}, pending{}, false
	if open.kind == reading {
		s.emit(Event{Kind: Sent, Data: open.data})
	}
	if s.cfg.Relayed {
		s.restartUpdateTimer(now, open)
		s.stayAwake(now)
	}
	if s.detach == nil {
		s.admit()
	}
}

// takeBack closes an uplink that the MME has not served, as a protected message bears
// out. Only then is a reading sent again under the next context.
func (s *Session) takeBack() {
	if s.open.kind == reading {
		s.readings = slices.Insert(s.readings, 0, s.open.data)
	}
	s.open, s.uplink, s.completing = openUplink{}, pending{}, false
}

// notAccepted takes ok 0, which anybody can send. The context stays, and the uplink is repeated, until a round replaces them.
func (s *Session) notAccepted(now time.Time) {
	s.open.refused = cmp.Or(s.open.refused, now)
	s.prolongUplink(now)
	awaitsReason := s.open.kind == reading && now.Sub(s.open.refused) < reasonWait
	if awaitsReason || s.backsOff() || s.round.body != nil || now.Before(s.nextHint) {
		return
	}
	s.nextHint = now.Add(hintInterval)
	if s.completing {
		s.roundFailed(now)
	} else {
		s.seekRound(now)
	}
}
