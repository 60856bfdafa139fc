// Package agent is a Diameter agent that stands beside stock MMEs and looks like
// their HSS. Over the long link to a covey HSS it prefetches vectors and batches
// Update Location. Before a stock HSS it is a plain proxy. It keeps nothing that
// it needs after a restart.
package agent

import (
	"errors"
	"net/netip"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/health"
	"github.com/covey-epc/covey/trace"
)

// Server is a running agent.
type Server struct {
	health.Quiet

	cfg     Config
	hooks   trace.Hooks
	mmes    *diameter.Node
	home    *hssclient.Client
	members recent
}

// Start binds the agent's sockets, and begins to dial the HSS.
func Start(cfg Config, hooks trace.Hooks) (*Server, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	s := &Server{cfg: cfg, hooks: hooks}
	var err error
	s.mmes, err = diameter.New(cfg.MME, diameter.Service{Applications: []diameter.Application{diameter.S6a}, Handle: s.fromMME, Proxy: true}, hooks)
	if err != nil {
		return nil, err
	}
	s.home, err = hssclient.Start(cfg.HSS, hssclient.Service{Handle: s.fromHSS, Proxy: true}, hooks)
	if err != nil {
		return nil, errors.Join(err, s.mmes.Close())
	}
	s.mmes.Run()
	return s, nil
}

// Addrs returns the addresses on which MMEs reach the agent.
func (s *Server) Addrs() []netip.AddrPort { return s.mmes.Addrs() }

// Close answers what is open, and disconnects from the MMEs and then from the HSS.
func (s *Server) Close() error { return errors.Join(s.mmes.Close(), s.home.Close()) }

// Stats is a snapshot of both sides.
type Stats struct {
	MME diameter.Stats  `json:"mme"`
	HSS hssclient.Stats `json:"hss"`
}

// Stats returns the state of the peers and of the cache.
func (s *Server) Stats() Stats { return Stats{s.mmes.Stats(), s.home.Stats()} }

// Report adds the peers of both sides, and the cache's metrics, to r.
func (s *Server) Report(r *health.Report) {
	v := s.Stats()
	v.MME.Report(r)
	v.HSS.Report(r)
}
