// Package mtcgw is an MTC gateway or group leader, Tier 2 of the aggregate
// schemes. It gathers the members of one group over UDP, and reaches the MME
// through an S1 gateway or by its own attach.
//
// It stores nothing. After a restart, members that were in a round join a new one.
package mtcgw

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/group/tier2"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

// uplink is a way to the MME.
type uplink interface {
	// send never blocks, and may lose the envelope.
	send(envelope []byte)
	// run brings the server what arrives, until Close.
	run()
	// problem says why the MME is out of reach, or is empty. It never blocks.
	problem() string
	Close() error
}

// Server is a running gateway. Its methods are safe for concurrent use.
type Server struct {
	cfg       Config
	hooks     trace.Hooks
	capillary *udp.Socket
	uplink    uplink
	workers   sync.WaitGroup
	close     func() error
	refused   atomic.Bool // a copy of the logic's, which Problems reads without the lock

	mu      sync.Mutex
	logic   *tier2.Gateway // nil once closed
	alarm   *time.Timer
	members members
	stats   Stats
}

// Stats is a snapshot of a gateway.
type Stats struct {
	Group group.ID `json:"group"`
	// Epoch is that of the latest filter key. It is zero until the HSS has answered and a member has enrolled.
	Epoch     group.Epoch `json:"epoch"`
	Members   int         `json:"members"`   // admitted and remembered
	Gathering int         `json:"gathering"` // members in the open round
	Rounds    int         `json:"rounds"`    // in progress, or kept for duplicates
	Relays    int         `json:"relays"`    // members' requests to the HSS

	// Since the start:
	Ended    uint64 `json:"ended"` // rounds
	Admitted uint64 `json:"admitted"`
	Splits   uint64 `json:"splits"`
	Dropped  uint64 `json:"dropped"` // datagrams that were malformed, forged, out of turn or one too many
}

// Start binds the gateway's sockets. It does not wait for the MME.
func Start(cfg Config, hooks trace.Hooks) (*Server, error) { return StartIn(cfg, nil, hooks) }

// StartIn is Start for a gateway that attaches in the cell of a given eNB, and not of one of its own.
func StartIn(cfg Config, cell *ran.ENB, hooks trace.Hooks) (*Server, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	logic, err := tier2.New(time.Now(), cfg.Round, schemes.All().ByName(cfg.Scheme), cfg.Group, group.LTE(cfg.PLMN), rand.Reader)
	if err != nil {
		return nil, err
	}
	s := &Server{cfg: cfg, hooks: hooks, logic: logic, members: members{limit: cfg.MaxMembers}}
	s.capillary, err = udp.Open(cfg.Machine, cfg.Listen, trace.Capillary, hooks)
	if err != nil {
		return nil, err
	}
	if cfg.S1GW.Address.IsValid() {
		s.uplink, err = newSealed(s)
	} else {
		s.uplink, err = newModem(s, cell)
	}
	if err != nil {
		return nil, errors.Join(err, s.capillary.Close())
	}
	s.close = sync.OnceValue(s.shutDown)
	s.alarm = time.AfterFunc(time.Hour, s.tick)
	s.tick()
	s.workers.Go(s.uplink.run)
	s.workers.Go(func() { s.capillary.Serve(s.fromMember) })
	return s, nil
}

// Addr returns the address that members send to.
func (s *Server) Addr() netip.AddrPort { return s.capillary.Addr() }

// Close stops the gateway. Open rounds are lost.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.mu.Lock()
	s.logic = nil
	s.alarm.Stop()
	s.mu.Unlock()
	defer s.workers.Wait()
	return errors.Join(s.capillary.Close(), s.uplink.Close())
}

// Stats returns a snapshot.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	stats.Group, stats.Members = s.cfg.Group, s.members.order.Len()
	if s.logic != nil {
		now := s.logic.Stats()
		stats.Epoch, stats.Gathering, stats.Rounds, stats.Relays = now.Epoch, now.Gathering, now.Rounds, now.Relays
	}
	return stats
}

func (s *Server) tick() { s.step(func(time.Time) error { return nil }) }

func (s *Server) fromMember(from netip.AddrPort, datagram []byte) {
	s.step(func(now time.Time) error { return s.logic.FromMember(now, from, datagram) })
}

func (s *Server) fromNetwork(envelope []byte) {
	s.step(func(now time.Time) error {
		err := s.logic.FromNetwork(now, envelope)
		if errors.Is(err, tier2.ErrRefused) {
			s.hooks.Outcome(trace.Outcome{Link: trace.Capillary, Procedure: "filter request", Result: "refused", Detail: err.Error()})
		}
		return err
	})
}

func (s *Server) reconnected() {
	s.step(func(now time.Time) error {
		s.logic.Reconnected(now)
		return nil
	})
}

// step gives the logic one event, and sends what comes of it.
func (s *Server) step(event func(now time.Time) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.logic == nil {
		return
	}
	now := time.Now()
	if err := event(now); err != nil {
		s.stats.Dropped++
		s.hooks.Logger().Debug("dropped a message", "cause", err)
	}
	s.refused.Store(s.logic.Refused())
	out := s.logic.Tick(now)
	for _, r := range out.Rounds {
		s.ended(now, r)
	}
	for _, envelope := range out.ToNetwork {
		s.uplink.send(envelope)
	}
	for _, d := range out.ToMembers {
		s.capillary.Send(d.To, d.Data)
	}
	s.toAll(out.Multicast)
	if next := s.logic.Deadline(); !next.IsZero() {
		s.alarm.Reset(next.Sub(now))
	}
}

func (s *Server) ended(now time.Time, r tier2.Report) {
	for _, a := range r.Admitted {
		s.members.add(now, a)
	}
	s.stats.Ended++
	s.stats.Admitted += uint64(len(r.Admitted))
	s.stats.Splits += uint64(r.Splits)
	outcome := trace.Outcome{Link: trace.Capillary, Procedure: "group round", Result: trace.Success, Took: now.Sub(r.Started)}
	if r.Err != nil {
		outcome.Result, outcome.Detail = "refused", fmt.Sprintf("a round of %d entries: %v", r.Entries, r.Err)
	}
	if errors.Is(r.Err, tier2.ErrTimeout) {
		outcome.Result = "timeout"
	}
	s.hooks.Outcome(outcome)
}

// maxCopied is the most datagrams that are copied to each member, which is
// enough for any one join or leave. Past it, PATH is the shorter way.
const maxCopied = 4

func (s *Server) toAll(datagrams [][]byte) {
	switch {
	case s.cfg.Multicast.IsValid():
		for _, d := range datagrams {
			s.capillary.Send(s.cfg.Multicast, d)
		}
	case len(datagrams) <= maxCopied:
		for _, d := range datagrams {
			for member := range s.members.byAddr {
				s.capillary.Send(member, d)
			}
		}
	}
}
