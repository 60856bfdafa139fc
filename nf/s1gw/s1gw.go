// Package s1gw is an S1 gateway, Tier 3 of the aggregate schemes. It takes the
// blocks of many MTC gateways over sealed UDP, and packs them into the
// PrivateMessages of an S1 association of its own. It never merges their tags,
// so a bad gateway spoils only its own blocks.
package s1gw

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/covey-epc/covey/internal/health"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/nf/backhaul"
	"github.com/covey-epc/covey/nf/s1link"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// uplinkQueue is how many messages, of up to 60,000 bytes, may wait for the association.
const uplinkQueue = 512

// Server is a running S1 gateway. Its methods are safe for concurrent use.
type Server struct {
	health.Quiet

	oid     s1ap.OID
	socket  *udp.Socket
	enb     *ran.ENB
	uplink  chan [][]byte // the fragments of one message
	cancel  context.CancelFunc
	workers sync.WaitGroup
	close   func() error

	mu     sync.Mutex
	router *router
	alarm  *time.Timer
	outbox []udp.Datagram
	closed bool
}

// Stats is a snapshot of an S1 gateway.
type Stats struct {
	Connected bool `json:"connected"` // to the MME
	Gateways  int  `json:"gateways"`  // that have been heard from
	Routes    int  `json:"routes"`    // rounds and requests whose answers are awaited

	// Since the start:
	Blocks    uint64 `json:"blocks"`    // sent to the MME,
	Messages  uint64 `json:"messages"`  // in this many messages
	Repeats   uint64 `json:"repeats"`   // blocks that were kept back, since the MME has them
	Downlinks uint64 `json:"downlinks"` // relayed items that went to MTC gateways
	Dropped   uint64 `json:"dropped"`   // datagrams and blocks that were forged, malformed, not allowed or one too many
}

// Start binds the gateway's socket. It does not wait for the MME.
func Start(cfg Config, hooks trace.Hooks) (_ *Server, err error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	s := &Server{uplink: make(chan [][]byte, uplinkQueue)}
	s.oid, err = s1ap.ParseOID(cfg.CodePoints.PrivateOID())
	if err != nil {
		return nil, err
	}
	s.socket, err = udp.Open(cfg.Machine, cfg.Listen, trace.Backhaul, hooks)
	if err != nil {
		return nil, err
	}
	s.router = newRouter(time.Now(), cfg.Gateways, s.enqueue, s.post, hooks)
	s.alarm = time.AfterFunc(time.Hour, func() { s.step(func(time.Time) {}) })
	s.enb, err = s1link.Open(cfg.Config, cfg.PLMN, ran.Config{Name: "covey-s1gw", Filter: s.fromMME, OnLink: s.linkChanged, Machine: cfg.Machine}, hooks)
	if err != nil {
		s.alarm.Stop()
		return nil, errors.Join(err, s.socket.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel, s.close = cancel, sync.OnceValue(s.shutDown)
	s.workers.Go(func() { s.write(ctx) })
	s.workers.Go(func() { s.socket.ServeBursts(backhaul.ReadSize, s.fromGateways) })
	return s, nil
}

// Addr returns the address that MTC gateways send to.
func (s *Server) Addr() netip.AddrPort { return s.socket.Addr() }

// Ready waits until the association is up.
func (s *Server) Ready(ctx context.Context) error { return s.enb.Ready(ctx) }

// Close stops the gateway. Open rounds are lost.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.mu.Lock()
	s.closed = true
	s.alarm.Stop()
	s.mu.Unlock()
	s.cancel()
	defer s.workers.Wait()
	return errors.Join(s.socket.Close(), s.enb.Close())
}

// Stats returns a snapshot.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.router.stats
	stats.Routes = len(s.router.routes)
	return stats
}

// step gives the router one event, and runs its timers.
func (s *Server) step(event func(now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	now := time.Now()
	event(now)
	if next, ok := s.router.tick(now); ok {
		s.alarm.Reset(next.Sub(now))
	}
	s.socket.SendAll(s.outbox)
	clear(s.outbox)
	s.outbox = s.outbox[:0]
}

func (s *Server) post(to netip.AddrPort, datagram []byte) {
	s.outbox = append(s.outbox, udp.Datagram{To: to, Data: datagram})
}

func (s *Server) fromGateways(burst []udp.Received) {
	s.step(func(now time.Time) {
		for _, d := range burst {
			s.router.fromGateway(now, d.From, d.Data)
		}
	})
}

func (s *Server) linkChanged(_ int, err error) {
	s.step(func(now time.Time) { s.router.setConnected(now, err == nil) })
}

func (s *Server) fromMME(sent bool, m s1ap.Message) bool {
	if private, ok := m.(*s1ap.PrivateMessage); ok && !sent {
		for _, ie := range private.IEs {
			if ie.ID == s.oid {
				s.step(func(now time.Time) { s.router.fromMME(now, ie.Value) })
			}
		}
	}
	return true
}

func (s *Server) enqueue(fragments [][]byte) bool {
	select {
	case s.uplink <- fragments:
		return true
	default:
		return false
	}
}

func (s *Server) write(ctx context.Context) {
	// Ready returns once the eNB has taken what went before, so a stalled MME fills uplink and nothing else.
	for s.enb.Ready(ctx) == nil {
		select {
		case <-ctx.Done():
		case fragments := <-s.uplink:
			for _, envelope := range fragments {
				s.enb.Send(0, &s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{ID: s.oid, Value: envelope}}})
			}
		}
	}
}
