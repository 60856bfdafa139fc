// Package gateway is a serving gateway and a PDN gateway in one (TS 23.401
// 4.4.3): S11 towards MMEs, GTP-U towards eNBs, and a TUN device towards the
// data network.
//
// One mutex guards all state. Goroutines that read S11, GTP-U and the TUN take
// it for one message at a time; the state file is written without it.
package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/localuser"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/trace"
)

const tick = 250 * time.Millisecond

// A network is an APN with its pools.
type network struct {
	APN
	pools   [2]*pool
	servers []Destination
}

// noNetwork is that of a stored session whose APN is no longer served.
var noNetwork = new(network)

// Server is a running gateway.
type Server struct {
	cfg      Config
	hooks    trace.Hooks
	log      *slog.Logger
	networks []*network
	other    *network // for APNs that are not listed, or nil
	pools    []*pool

	s11      *gtp.Endpoint
	user     udp.Conn
	userAddr netip.AddrPort
	done     chan struct{}
	loops    sync.WaitGroup
	close    func() error

	admission admission
	remarks

	link       *link
	changes    *os.File                // of the host's network
	unreadable atomic.Pointer[os.File] // the last TUN device that failed

	mu sync.Mutex
	table
	store
	notices
	firewall
	tun         *os.File // or nil
	timers      deadline.Queue
	closing     bool
	relays      int
	indications int // Error Indications sent in this tick
	counts      Stats
	pdu         []byte // for building a G-PDU
}

// Stats is a snapshot of a gateway.
type Stats struct {
	Devices, Sessions, Bearers     int
	IPv4Addresses, IPv6Prefixes    int // in use
	BufferedPackets, BufferedBytes int
	// Packets since the start.
	Uplink, Downlink, Dropped uint64
	TUN                       string // the device's name, or empty if there is none
	MMEs                      []gtp.Peer
}

// Start restores any state file, binds the sockets and serves.
func Start(cfg Config, hooks trace.Hooks) (*Server, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	g := newServer(cfg, hooks)
	if err := g.open(); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	if g.tun != nil {
		g.serveTUN(g.tun)
	}
	if g.journal != nil {
		g.loops.Go(g.keepCommitting)
	}
	g.loops.Go(func() { udp.Serve(g.user, g.receiveGTPU) })
	g.loops.Go(g.keepTime)
	return g, nil
}

func newServer(cfg Config, hooks trace.Hooks) *Server {
	g := &Server{
		cfg: cfg, hooks: hooks, log: hooks.Logger(), done: make(chan struct{}), table: newTable(), notices: newNotices(),
		admission: admission{users: localuser.New(cfg.Machine, cfg.LocalUsers), former: map[netip.Addr]bool{}},
		firewall:  firewall{configured: socketSet{}, coreHosts: map[netip.Addr]bool{}},
	}
	g.close = sync.OnceValue(g.shutDown)
	g.buildNetworks()
	return g
}

func (g *Server) buildNetworks() {
	shared := map[netip.Prefix]*pool{}
	build := func(a APN) *network {
		n := &network{APN: g.cfg.inherit(a)}
		n.servers = n.destinations()
		for f, prefix := range [...]netip.Prefix{v4: n.IPv4Pool, v6: n.IPv6Pool} {
			if prefix.IsValid() && shared[prefix] == nil {
				shared[prefix] = newPool(prefix)
				g.pools = append(g.pools, shared[prefix])
			}
			n.pools[f] = shared[prefix]
		}
		return n
	}
	for _, a := range g.cfg.APNs {
		g.networks = append(g.networks, build(a))
	}
	if g.cfg.AnyAPN {
		g.other = build(APN{})
	}
}

func (g *Server) networkFor(apn eps.APN) *network {
	for _, n := range g.networks {
		if n.Name.Equal(apn) {
			return n
		}
	}
	return g.other
}

func (g *Server) open() (err error) {
	g.mu.Lock() // holds back the first request
	defer g.mu.Unlock()
	g.user, g.userAddr, err = udp.Listen(g.cfg.Machine, g.cfg.GTPU)
	if err != nil {
		return fmt.Errorf("GTP-U: %w", err)
	}
	g.cfg.PeerGTPUPort = cmp.Or(g.cfg.PeerGTPUPort, g.userAddr.Port())
	g.protect(g.cfg.S11, g.userAddr, netip.AddrPortFrom(g.cfg.userAddr(), g.userAddr.Port()))
	g.protect(g.cfg.Protected...)
	if err := g.openTUN(); err != nil {
		return err
	}
	if err := g.checkServers(); err != nil {
		return err
	}
	last, err := g.restore()
	if err != nil {
		return err
	}
	g.s11, err = gtp.Listen(gtp.Options{
		Listen: g.cfg.S11, RestartCounter: last.counter, T3: g.cfg.T3, N3: g.cfg.N3, EchoInterval: g.cfg.EchoInterval,
		Admit: g.hears, Handler: g.handle, Hooks: g.hooks, Machine: g.cfg.Machine,
		OnPathFailure: func(mme netip.AddrPort) { g.log.Warn("an MME does not answer; its sessions are kept", "mme", mme) },
		OnRestart: func(mme netip.AddrPort) {
			g.mu.Lock()
			defer g.mu.Unlock()
			g.mmeRestarted(mme)
		},
	})
	if err != nil {
		return err
	}
	g.protect(g.s11.Addr())
	g.announce(last)
	return nil
}

// mmeRestarted drops the sessions that the MME has forgotten (TS 23.007 16.1A).
func (g *Server) mmeRestarted(mme netip.AddrPort) {
	before := g.sessions
	for _, d := range g.byTEID {
		if d.mme.Value() == mme {
			g.removeDevice(d)
		}
	}
	g.cancelNotices(mme)
	g.log.Warn("an MME has restarted; its sessions are dropped", "mme", mme, "sessions", before-g.sessions)
}

func (g *Server) keepTime() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-g.done:
			return
		case now := <-ticker.C:
			g.mu.Lock()
			g.timers.Fire(now, 1<<14)
			g.expireUnclaimed(now)
			for range g.callers.Expired(now) {
			}
			g.indications = 0
			if g.failing || len(g.unsaved) > 0 {
				g.wakeCommitter()
			}
			g.mu.Unlock()
		}
	}
}

// S11Addr returns the bound address of GTP-C.
func (g *Server) S11Addr() netip.AddrPort { return g.s11.Addr() }

// GTPUAddr returns the bound address of GTP-U.
func (g *Server) GTPUAddr() netip.AddrPort { return g.userAddr }

// Stats returns a snapshot.
func (g *Server) Stats() Stats {
	g.mu.Lock()
	defer g.mu.Unlock()
	s := g.counts
	s.Devices, s.Sessions, s.Bearers = len(g.byTEID), g.sessions, g.bearers
	s.IPv4Addresses, s.IPv6Prefixes, s.MMEs = len(g.byAddress[v4]), len(g.byAddress[v6]), g.s11.Peers()
	if g.tun != nil {
		s.TUN = g.cfg.TUN
	}
	return s
}

// Close commits and answers what was begun, and stops the gateway.
func (g *Server) Close() error { return g.close() }

func (g *Server) shutDown() error {
	g.mu.Lock()
	g.closing = true
	for _, d := range g.byTEID {
		for _, b := range d.bearers {
			g.closeRelay(b.session)
		}
	}
	tun := g.tun
	g.mu.Unlock()
	close(g.done)
	var errs []error
	if g.user != nil {
		errs = append(errs, g.user.Close())
	}
	if g.changes != nil {
		errs = append(errs, g.changes.Close())
	}
	if tun != nil {
		_ = tun.Close() // one that was lost is closed already
	}
	g.loops.Wait()
	if g.journal != nil {
		errs = append(errs, g.commit(), g.journal.Close())
	}
	if g.s11 != nil {
		errs = append(errs, g.s11.Close())
	}
	return errors.Join(errs...)
}
