// Package aaa is the AAA server of Wi-Fi access. It speaks RADIUS to access
// points (RFC 2865, 3579, 5080 and 5997), runs EAP-AKA', EAP-AKA or EG-AKA with
// their stations, and asks the HSS over Diameter for vectors and grants.
//
// Its logic is a core that does no I/O. A datagram, an answer from the HSS or a
// tick takes one turn at the core, and then sends what the turn has put out.
package aaa

import (
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/health"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/trace"
)

// Server is a running AAA server.
type Server struct {
	health.Quiet

	hooks   trace.Hooks
	clients clients
	conn    udp.Conn
	addr    netip.AddrPort
	hss     *hssclient.Client

	mu   sync.Mutex
	core *core

	close   func() error
	running sync.WaitGroup
}

// Start binds the RADIUS socket and begins to dial the HSS.
func Start(cfg Config, hooks trace.Hooks) (*Server, error) {
	err := cfg.Validate()
	if err != nil {
		return nil, err
	}
	if cfg.PseudonymSecret == "" && cfg.StateFile != "" {
		cfg.PseudonymSecret, err = keptSecret(cfg.Machine, cfg.StateFile)
		if err != nil {
			return nil, conf.Under("state_file", err)
		}
	}
	s := &Server{hooks: hooks, core: newCore(cfg)}
	s.clients, _ = newClients(cfg.Clients)
	s.conn, s.addr, err = udp.Listen(cfg.Machine, cfg.Listen)
	if err != nil {
		return nil, err
	}
	service := hssclient.Service{Link: trace.SWx, SWx: true, Handle: s.fromHSS, PeerDown: func(*diameter.Peer) { s.purge() }}
	cfg.HSS.Machine = cfg.Machine
	s.mu.Lock() // a request from the HSS may come before Start returns
	s.hss, err = hssclient.Start(cfg.HSS.client(), service, hooks)
	s.mu.Unlock()
	if err != nil {
		return nil, errors.Join(err, s.conn.Close())
	}
	stopped := make(chan struct{})
	s.close = sync.OnceValue(func() error {
		close(stopped)
		// The link goes first, so that those who wait for it still get a reply.
		err := errors.Join(s.hss.Close(), s.conn.Close())
		s.running.Wait()
		return err
	})
	s.running.Go(func() { udp.Serve(s.conn, s.receive) })
	s.running.Go(func() { s.sweep(stopped) })
	return s, nil
}

// Addr returns the address of RADIUS.
func (s *Server) Addr() netip.AddrPort { return s.addr }

// Close stops the server.
func (s *Server) Close() error { return s.close() }

// Stats is a snapshot of a Server.
type Stats struct {
	// Logins are half finished, and Replies are kept for retransmissions.
	Logins  int `json:"logins"`
	Replies int `json:"replies"`
	// Contexts counts the subscribers that can re-authenticate fast.
	Contexts int `json:"contexts"`
	Grants   int `json:"grants"`
	// Retransmissions counts the requests that were seen before.
	Retransmissions uint64         `json:"retransmissions"`
	HSS             diameter.Stats `json:"hss"`
}

// Stats returns the size of the server's tables, and the state of its link.
func (s *Server) Stats() Stats {
	link := s.hss.Node().Stats()
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.core
	return Stats{c.logins.Len(), c.replies.Len(), c.aka.Contexts(), c.group.Grants(), c.retransmissions, link}
}

// sweepInterval is how late a log-in may time out.
const sweepInterval = 500 * time.Millisecond

func (s *Server) sweep(stopped <-chan struct{}) {
	tick := time.NewTicker(sweepInterval)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			s.turn((*core).expire)
		case <-stopped:
			return
		}
	}
}

// turn runs an event under the lock, and does what it calls for outside.
func (s *Server) turn(event func(*core)) {
	s.mu.Lock()
	out := s.core.run(time.Now(), event)
	s.mu.Unlock()
	for _, o := range out.outcomes { // first, so that whoever has the reply finds it counted
		s.hooks.Outcome(o)
	}
	for _, r := range out.replies {
		s.send(r)
	}
	for _, q := range out.vectors {
		s.fetchVector(q)
	}
	for _, q := range out.subscriptions {
		s.checkSubscription(q)
	}
	for _, r := range out.envelopes {
		s.sendEnvelope(r)
	}
}

// receive checks who sent a datagram before it takes the lock.
func (s *Server) receive(from netip.AddrPort, b []byte) {
	s.hooks.Packet(trace.Packet{Link: trace.RADIUS, Local: s.addr, Remote: from, Data: b})
	r, err := s.clients.admit(from, b)
	if err != nil {
		s.hooks.Outcome(r.outcome(procedureRequest, err))
		return
	}
	s.turn(func(c *core) { c.request(r) })
}

func (s *Server) send(r reply) {
	s.hooks.Packet(trace.Packet{Link: trace.RADIUS, Sent: true, Local: s.addr, Remote: r.to, Data: r.data})
	_, _ = s.conn.WriteToUDPAddrPort(r.data, r.to) // the client sends again
}
