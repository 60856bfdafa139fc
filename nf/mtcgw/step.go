package mtcgw

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/tier2"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/trace"
)

// This file drives the logic: events in, a burst at a time, and its output to the two links.

func (s *Server) tick() { s.step(func(time.Time) { s.alarmAt = time.Time{} }) }

func (s *Server) fromMembers(burst []udp.Received) {
	s.step(func(now time.Time) {
		for _, d := range burst {
			err := s.logic.FromMember(now, s.zones.numbered(d.From), d.Data)
			if errors.Is(err, group.ErrOldVersion) {
				s.hooks.Outcome(trace.Outcome{Link: trace.Capillary, Procedure: "member request", Result: "refused", Detail: fmt.Sprintf("from %v: %v", d.From, err)})
			}
			if err != nil {
				s.drop(err)
			}
		}
	})
}

func (s *Server) fromNetwork(envelopes ...[]byte) {
	s.step(func(now time.Time) {
		for _, envelope := range envelopes {
			err := s.logic.FromNetwork(now, envelope)
			if errors.Is(err, tier2.ErrRefused) {
				s.hooks.Outcome(trace.Outcome{Link: trace.Capillary, Procedure: "gateway request", Result: "refused", Detail: err.Error()})
			}
			if err != nil {
				s.drop(err)
			}
		}
	})
}

func (s *Server) reconnected() { s.step(func(now time.Time) { s.logic.Reconnected(now) }) }

func (s *Server) drop(err error) {
	s.dropped.Add(1)
	s.hooks.Logger().Debug("dropped a message", "cause", err)
}

// step gives the logic its events, and sends what comes of them.
func (s *Server) step(events func(now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.logic == nil {
		return
	}
	now := time.Now()
	events(now)
	out := s.logic.Tick(now)
	s.refused.Store(s.logic.Refused())
	s.pausing.Store(s.logic.Pausing())
	s.members.add(out.Present)
	for _, r := range out.Rounds {
		s.ended(now, r)
	}
	if len(out.ToNetwork) > 0 {
		s.uplink.send(out.ToNetwork)
	}
	s.toMembers(out)
	// An alarm that is early is left to ring, which costs less than to move it for each datagram.
	if next := s.logic.Deadline(); !next.IsZero() && (s.alarmAt.IsZero() || next.Before(s.alarmAt)) {
		s.alarmAt = next
		s.alarm.Reset(time.Until(next))
	}
}

func (s *Server) ended(now time.Time, r tier2.Report) {
	s.stats.Ended++
	s.stats.Admitted += uint64(len(r.Admitted))
	s.stats.Splits += uint64(r.Splits)
	outcome := trace.Outcome{Link: trace.Capillary, Procedure: "group round", Result: trace.Success, Took: now.Sub(r.Started)}
	if r.Err != nil {
		outcome.Result, outcome.Detail = "refused", fmt.Sprintf("a round of %d entries: %v", r.Entries, r.Err)
	}
	switch {
	case errors.Is(r.Err, tier2.ErrTimeout):
		outcome.Result = "timeout"
	case errors.Is(r.Err, tier2.ErrCongested):
		outcome.Result = "busy"
		s.stats.Congested++
	}
	s.hooks.Outcome(outcome)
}

// maxCopied is the most datagrams that are copied to each member, which is
// enough for any one join or leave. Past it, PATH is the shorter way.
const maxCopied = 4

func (s *Server) toMembers(out tier2.Output) {
	for _, d := range out.ToMembers {
		s.outbox = append(s.outbox, udp.Datagram(d))
	}
	for _, data := range out.Multicast {
		switch {
		case s.cfg.Multicast.IsValid():
			s.outbox = append(s.outbox, udp.Datagram{To: s.cfg.Multicast, Data: data})
		case len(out.Multicast) <= maxCopied:
			for member := range s.members.All() {
				s.outbox = append(s.outbox, udp.Datagram{To: member, Data: data})
			}
		}
	}
	s.capillary.SendAll(s.outbox)
	clear(s.outbox)
	s.outbox = s.outbox[:0]
}
