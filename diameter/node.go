package diameter

import (
	"context"
	"crypto/tls"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/internal/localuser"
	"github.com/covey-epc/covey/trace"
)

// Service is what a Node does for its owner. Its functions run on the goroutine
// that reads a link, so they must not block, and may be called before Start
// returns. Any of them may be nil.
type Service struct {
	// Link names the node's messages in traces: by default trace.S6a.
	Link trace.Link
	// Applications are announced to peers. A request of any other gets 3007.
	Applications []Application
	// Handle receives each request, and must see that it is answered, then or later.
	Handle func(*Request)
	// PeerUp and PeerDown alternate for each peer.
	PeerUp, PeerDown func(*Peer)
	// OnMessage, if set, is told of each message that crosses a socket.
	OnMessage func(Command)
	// Proxy passes requests for other hosts to Handle, which otherwise get 3002.
	Proxy bool
}

// Node is one Diameter identity with its links. It is safe for concurrent use.
type Node struct {
	cfg     Config
	service Service
	hooks   trace.Hooks
	log     *slog.Logger
	tls     *tls.Config
	users   *localuser.Guard

	peers     []*peerState // by priority
	byName    map[Identity]*peerState
	listeners []listener
	addrs     []netip.AddrPort

	state         uint32 // Origin-State-Id
	sessionPrefix string
	sequence      atomic.Uint64 // numbers sessions and requests
	turn          atomic.Uint32 // spreads requests among equal peers
	refusedAt     atomic.Int64  // the Unix time of the last refusal in the log

	ctx  context.Context // ends at Close
	stop context.CancelFunc
	wg   sync.WaitGroup
}

// Start binds the listening sockets, and starts to dial the peers.
func Start(cfg Config, service Service, hooks trace.Hooks) (*Node, error) {
	n, err := New(cfg, service, hooks)
	if err == nil {
		n.Run()
	}
	return n, err
}

// New is the first half of Start: it binds, and calls nothing in service until
// Run. An owner whose Service uses the Node stores it between the two.
func New(cfg Config, service Service, hooks trace.Hooks) (*Node, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	if service.Link == "" {
		service.Link = trace.S6a
	}
	n := &Node{
		cfg: cfg.withDefaults(), service: service, hooks: hooks, log: hooks.Logger().With("link", service.Link),
		byName: map[Identity]*peerState{}, state: uint32(time.Now().Unix()), users: localuser.New(cfg.Machine, cfg.LocalUsers),
	}
	var err error
	n.tls, err = cfg.TLS.load()
	if err != nil {
		return nil, err
	}
	n.sessionPrefix = string(cfg.Identity) + ";" + strconv.FormatUint(uint64(n.state), 10) + ";"
	n.sequence.Store(uint64(n.state<<20 | rand.Uint32N(1<<20))) // RFC 6733 3, End-to-End Identifier
	for _, p := range cfg.Peers {
		s := &peerState{cfg: p}
		n.peers, n.byName[p.Identity.lower()] = append(n.peers, s), s
	}
	slices.SortStableFunc(n.peers, func(a, b *peerState) int { return a.cfg.Priority - b.cfg.Priority })
	n.ctx, n.stop = context.WithCancel(context.Background())
	for _, e := range cfg.Listen {
		if err := n.listen(e); err != nil {
			_ = n.Close()
			return nil, err
		}
	}
	return n, nil
}

// Run is the second half of Start. It returns at once.
func (n *Node) Run() {
	for _, l := range n.listeners {
		n.wg.Go(func() { n.acceptAll(l) })
	}
	for _, p := range n.peers {
		if p.cfg.Address.IsValid() {
			n.wg.Go(func() { n.keepDialling(p) })
		}
	}
}

// Addrs returns the bound addresses, in the order of Config.Listen.
func (n *Node) Addrs() []netip.AddrPort { return slices.Clone(n.addrs) }

// Address returns the node's own identity and realm.
func (n *Node) Address() Address { return Address{n.cfg.Identity, n.cfg.Realm} }

// Close gives open requests a moment to be answered, sends each peer a DPR,
// and returns when every callback has run. A callback must not call it.
func (n *Node) Close() error {
	n.stop()
	for _, l := range n.listeners {
		_ = l.Close()
	}
	n.wg.Wait()
	return nil
}

// Stats is a snapshot of a Node.
type Stats struct {
	Peers []PeerStats `json:"peers"`
}

// PeerStats is the state of one configured peer. The counts span its links.
type PeerStats struct {
	Identity  Identity       `json:"identity"`
	Up        bool           `json:"up"`
	Since     time.Time      `json:"since,omitzero"` // of the link that is up
	Realm     Identity       `json:"realm,omitempty"`
	Remote    netip.AddrPort `json:"remote,omitzero"`
	Transport Transport      `json:"transport,omitempty"`
	Pending   int            `json:"pending"` // our requests that await an answer
	Sent      uint64         `json:"sent"`
	Received  uint64         `json:"received"`
	Timeouts  uint64         `json:"timeouts"`
}

// Up returns the number of peers that are up.
func (s Stats) Up() (n int) {
	for _, p := range s.Peers {
		if p.Up {
			n++
		}
	}
	return n
}

// Stats returns the state of each peer, by priority.
func (n *Node) Stats() (s Stats) {
	for _, p := range n.peers {
		ps := PeerStats{Identity: p.cfg.Identity, Sent: p.sent.Load(), Received: p.received.Load(), Timeouts: p.timeouts.Load()}
		if l := p.link.Load(); l != nil {
			ps.Up, ps.Since, ps.Realm, ps.Remote, ps.Transport = !l.suspect.Load(), l.since, l.peer.Realm, l.remote, l.peer.Transport
			ps.Pending = l.waiting()
		}
		s.Peers = append(s.Peers, ps)
	}
	return s
}
