package diameter

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// handshakeTimeout bounds a dial, and then a capabilities exchange.
	handshakeTimeout = 5 * time.Second
	// maxHandshakes bounds the connections of a listener that have not said who they are.
	maxHandshakes = 256
	// probeTimeout is how long an old link has to prove dead when its peer dials again.
	probeTimeout = time.Second
	firstPause   = 20 * time.Millisecond
)

// Peer is the other end of a link, as the capabilities exchange showed it.
type Peer struct {
	// Identity is spelled as in the configuration.
	Identity  Identity
	Realm     Identity
	Remote    netip.AddrPort
	Transport Transport

	realms       []Identity
	capabilities capabilities
}

// SpeaksFor reports whether the configuration lets the peer send in the name of
// origin: it is that host, or is listed for the realm in which that name lies.
func (p *Peer) SpeaksFor(origin Address) bool {
	return p.Identity.Equal(origin.Host) || p.listedFor(AnyRealm) ||
		p.listedFor(origin.Realm) && strings.HasSuffix(string(origin.Host.lower()), "."+string(origin.Realm.lower()))
}

// Serves reports whether requests for a realm may be routed to the peer.
func (p *Peer) Serves(realm Identity) bool { return p.fit(Address{Realm: realm}) != unfit }

func (p *Peer) listedFor(realm Identity) bool { return slices.ContainsFunc(p.realms, realm.Equal) }

// peerState is the state machine of RFC 6733 5.6 for one configured peer.
type peerState struct {
	cfg                      PeerConfig
	sent, received, timeouts atomic.Uint64

	mu      sync.Mutex
	link    atomic.Pointer[link] // the open one, until PeerDown has run; written under mu
	dialled *link                // ours, while it awaits its CEA
}

// keepDialling dials p whenever it has no link.
func (n *Node) keepDialling(p *peerState) {
	var reported string
	for pause := firstPause; n.ctx.Err() == nil; pause = min(2*pause, n.cfg.Reconnect) {
		began := time.Now()
		if l := p.link.Load(); l != nil {
			<-l.gone
			reported = ""
		} else if err := n.dial(p); err == nil {
			reported = ""
		} else if p.link.Load() == nil && n.ctx.Err() == nil && err.Error() != reported {
			reported = err.Error()
			n.log.Warn("cannot reach Diameter peer; will keep trying", "peer", p.cfg.Identity, "address", p.cfg.Address, "error", err)
		}
		if reported == "" && time.Since(began) > n.cfg.Reconnect {
			pause = firstPause
		}
		n.sleep(pause/2 + n.cfg.Machine.Jitter(pause/2+1))
	}
}

func (n *Node) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-n.ctx.Done():
	}
}

// dial makes one link as the initiator, and serves it until it ends.
func (n *Node) dial(p *peerState) error {
	conn, err := n.connect(p.cfg)
	if err != nil {
		return err
	}
	l := n.newLink(conn)
	defer l.release()
	p.mu.Lock()
	if p.link.Load() != nil {
		p.mu.Unlock()
		return nil
	}
	p.dialled = l
	p.mu.Unlock()

	err = l.handshake(func() error { return n.initiate(l, p) })
	p.mu.Lock()
	won := err == nil && p.dialled == l
	p.dialled = nil
	if won {
		l.open(p)
	}
	p.mu.Unlock()
	close(l.settled)
	if won {
		l.serve()
	}
	return err
}

func (n *Node) initiate(l *link, p *peerState) error {
	cer := n.baseRequest(capabilitiesExchange)
	if err := l.write(cer.Append(nil, n.capabilities(l), n.cfg.Extensions)); err != nil {
		return err
	}
	cea, err := l.readFirst()
	switch {
	case err != nil:
		return err
	case cea.Command != capabilitiesExchange || cea.IsRequest():
		return errors.New("its first message is not a CEA")
	case cea.Err() != nil:
		return fmt.Errorf("it refuses %q: %w", n.cfg.Identity, cea.Err())
	case !cea.Origin.Host.Equal(p.cfg.Identity):
		return fmt.Errorf("it calls itself %q", cea.Origin.Host)
	}
	return n.learn(l, p, cea)
}

func (n *Node) acceptAll(from listener) {
	handshakes := make(chan struct{}, maxHandshakes)
	for n.ctx.Err() == nil {
		conn, err := from.accept()
		if err != nil {
			n.sleep(firstPause) // closed, or out of descriptors
			continue
		}
		select {
		case handshakes <- struct{}{}:
		default:
			_ = conn.Close()
			continue
		}
		n.wg.Go(func() {
			l := n.newLink(conn)
			defer l.release()
			err := l.handshake(func() error { return n.respond(l) })
			<-handshakes
			if l.state != nil {
				l.serve()
			} else if n.ctx.Err() == nil {
				n.logRefusal(l, err)
			}
		})
	}
}

// logRefusal writes at most a line a second, and none for port checks and ordinary elections.
func (n *Node) logRefusal(l *link, err error) {
	if errors.Is(err, io.EOF) || errors.Is(err, errSuperseded) {
		return
	}
	now := time.Now().Unix()
	last := n.refusedAt.Swap(now)
	if last != now {
		n.log.Warn("refused a Diameter connection", "from", l.remote, "error", err)
	}
}

var errSuperseded = fmt.Errorf("%w: both ends dialled", ElectionLost)

// respond is the responder's side of the capabilities exchange.
func (n *Node) respond(l *link) error {
	cer, err := l.readFirst()
	if err != nil {
		return err
	}
	if cer.Command != capabilitiesExchange || !cer.IsRequest() {
		return errors.New("its first message is not a CER")
	}
	if p := n.byName[cer.Origin.Host.lower()]; p == nil {
		err = n.unlisted(cer.Origin.Host)
	} else {
		err = n.learn(l, p, cer)
		if err == nil {
			err = n.elect(l, p)
		}
	}
	if errors.Is(err, ElectionLost) {
		return err // RFC 6733 5.6: the loser is closed without an answer
	}
	// The writer starts only later, so no request can overtake the answer.
	return cmp.Or(err, l.write(n.appendAnswer(nil, cer, ResultOf(err), n.capabilities(l), nil)))
}

// unlisted names the present peers, since a list in the configuration replaces the default one.
func (n *Node) unlisted(stranger Identity) error {
	present := make([]Identity, len(n.cfg.Peers))
	for i, p := range n.cfg.Peers {
		present[i] = p.Identity
	}
	return fmt.Errorf("%w: %q is not among the peers; to admit it, list it under the key peers of the configuration, together with %v",
		UnknownPeer, stranger, present)
}

// elect makes l, which the peer dialled, its open link, unless it has another
// or ours is about to be (RFC 6733 5.6.4).
func (n *Node) elect(l *link, p *peerState) error {
	patience := time.After(probeTimeout)
	for {
		p.mu.Lock()
		old, ours := p.link.Load(), p.dialled
		if old == nil && (ours == nil || n.cfg.Identity.lower() > p.cfg.Identity.lower()) {
			p.dialled = nil
			if ours != nil {
				ours.close(errSuperseded)
			}
			l.open(p)
			p.mu.Unlock()
			return nil
		}
		p.mu.Unlock()
		if old == nil {
			<-ours.settled
			if p.link.Load() != nil {
				return errSuperseded
			}
			continue
		}
		// If the peer has restarted, its host resets the old link at the first message.
		old.sendBase(deviceWatchdog, nil)
		select {
		case <-old.gone:
		case <-patience:
			return fmt.Errorf("%w: %q already has a link, from %v", ElectionLost, p.cfg.Identity, old.remote)
		}
	}
}

// learn checks the CER or CEA of p, and fills in l.peer.
func (n *Node) learn(l *link, p *peerState, m *Message) error {
	l.peer = Peer{Identity: p.cfg.Identity, Realm: m.Origin.Realm, Remote: l.remote, Transport: l.transport, realms: p.cfg.Realms}
	if err := m.Decode(&l.peer.capabilities); err != nil {
		return err
	}
	from := l.remote.Addr().WithZone("")
	if len(p.cfg.From) > 0 && !slices.ContainsFunc(p.cfg.From, func(allowed netip.Prefix) bool { return allowed.Contains(from) }) {
		return fmt.Errorf("%w: %q may not come from %v", UnknownPeer, p.cfg.Identity, from)
	}
	if secure, ok := l.ReadWriteCloser.(*tls.Conn); ok {
		if err := secure.ConnectionState().PeerCertificates[0].VerifyHostname(string(p.cfg.Identity)); err != nil {
			return fmt.Errorf("%w: %w", UnknownPeer, err)
		}
	} else if p.cfg.Transport == TLS {
		return fmt.Errorf("%w: %q must use TLS", NoCommonSecurity, p.cfg.Identity)
	} else if err := l.checkOwner(n.users); err != nil {
		return fmt.Errorf("%w: %q: %w", UnknownPeer, p.cfg.Identity, err)
	}
	if !slices.ContainsFunc(n.service.Applications, l.peer.capabilities.supports) {
		return fmt.Errorf("%w with %q", NoCommonApplication, p.cfg.Identity)
	}
	return nil
}

func (n *Node) capabilities(l *link) *capabilities {
	return &capabilities{
		addresses: []netip.Addr{l.local.Addr()}, product: "covey", state: n.state,
		vendors: []Vendor{ThreeGPP}, specific: n.service.Applications,
	}
}

func (n *Node) baseRequest(command Command) *Message {
	id := uint32(n.sequence.Add(1))
	return &Message{Command: command, Flags: FlagRequest, HopByHop: id, EndToEnd: id, Origin: n.Address()}
}
