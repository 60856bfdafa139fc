// Package mtcgw is an MTC gateway or group leader, Tier 2 of the aggregate
// schemes. It gathers the members of one group over UDP, and reaches the MME
// through an S1 gateway or by its own attach. It relays the NAS of members that
// have no radio, which it can neither read nor forge.
//
// It stores nothing. After a restart, members that were in a round join a new one,
// and those that are registered notice nothing.
package mtcgw

import (
	"crypto/rand"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/group/tier2"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/nf/backhaul"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

// uplink is a way to the MME.
type uplink interface {
	// send never blocks, and may lose envelopes.
	send(envelopes [][]byte)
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
	refused   atomic.Bool // copies of the logic's, which Problems and Notes read without the lock
	pausing   atomic.Bool
	dropped   atomic.Uint64

	mu      sync.Mutex
	logic   *tier2.Gateway // nil once closed
	alarm   *time.Timer
	alarmAt time.Time // zero once it has rung
	outbox  []udp.Datagram
	zones   zones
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
	Waiting   int         `json:"waiting"`   // members that have asked for a round
	Uplinks   int         `json:"uplinks"`   // that await the MME's answer
	Pausing   bool        `json:"pausing"`   // no round starts, because the MME is busy

	// Since the start:
	Ended     uint64 `json:"ended"` // rounds
	Admitted  uint64 `json:"admitted"`
	Splits    uint64 `json:"splits"`
	Congested uint64 `json:"congested"` // rounds that were put off, because the MME was busy
	Accepted  uint64 `json:"accepted"`  // uplinks
	Rejected  uint64 `json:"rejected"`  // uplinks
	Downlinks uint64 `json:"downlinks"`
	Dropped   uint64 `json:"dropped"` // datagrams that were malformed, forged, out of turn or one too many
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
	logic.SetLink(cfg.Listen.Addr())
	s := &Server{cfg: cfg, hooks: hooks, logic: logic, zones: zones{}, members: members{limit: cfg.MaxMembers}}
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
	s.workers.Go(func() { s.capillary.ServeBursts(backhaul.ReadSize, s.fromMembers) })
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
	stats.Group, stats.Members, stats.Dropped = s.cfg.Group, s.members.Len(), s.dropped.Load()
	if s.logic != nil {
		now := s.logic.Stats()
		stats.Epoch, stats.Gathering, stats.Rounds, stats.Relays = now.Epoch, now.Gathering, now.Rounds, now.Relays
		stats.Waiting, stats.Uplinks, stats.Pausing = now.Waiting, now.Uplinks, s.logic.Pausing()
		stats.Accepted, stats.Rejected, stats.Downlinks = now.Accepted, now.Rejected, now.Downlinks
	}
	return stats
}
