// Package upf is the user plane: GTP-U towards base stations, and a TUN device
// towards the data network. It forwards packets, buffers those of idle devices,
// applies packet filters, decides what a device may reach, relays Non-IP data and
// is each device's IPv6 router. It knows no signalling: its owner, which is
// package session, enters devices, sessions and bearers, and takes its reports.
//
// # Locking
//
// One mutex guards the tables, the buffers and the counters. It is held to look up
// one packet or to make one change, and never across a system call or a line of
// the log. What goes out on GTP-U passes through a queue, which keeps its order
// without the mutex: see outbox.go.
//
// Downlink, Stats, Problems and Notes may be called from any goroutine. The other
// methods are the owner's, who calls them one at a time. They never wait for a
// socket and never call back. Since only they change the tables, the owner reads
// those without the mutex.
package upf

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/later"
	"github.com/covey-epc/covey/internal/udp"
)

// Config is the configuration of a user plane. Its owner has validated it.
type Config struct {
	Listen netip.AddrPort
	// Advertise is the address that base stations are given.
	Advertise netip.Addr
	// PeerPort is where GTP-U is sent. Zero means the port that Listen is bound to.
	PeerPort uint16
	// NAT lists the base stations that are not reached at the address in their tunnels. The first match counts.
	NAT []NAT
	// TUN names the device that leads to the data network. Empty turns it off.
	TUN string
	// Outside, where there is no TUN device, takes each packet for the outside. It must not keep the bytes.
	Outside  func(packet []byte)
	MTU      int
	Buffer   BufferLimits
	Networks []*Network
	// Protected are sockets that no device may reach.
	Protected []netip.AddrPort
	// Core holds the hosts whose standard ports no device may reach, such as MMEs.
	Core    []netip.Prefix
	Machine host.Machine
}

// Plane is a running user plane.
type Plane struct {
	cfg   Config
	log   *slog.Logger
	pools []pool
	conn  udp.Conn
	addr  netip.AddrPort // of conn
	done  chan struct{}
	loops sync.WaitGroup

	link                *link
	changes             *os.File                // of the host's network
	unreadable          atomic.Pointer[os.File] // the last TUN device that failed
	tunProblem, tunNote status
	rerouted            chan struct{} // wakes keepRoutes
	routeNote           status

	reported chan struct{}

	mu later.Mutex
	table
	firewall
	outbox         outbox
	tun            *os.File // or nil
	relays         map[*Session]udp.Conn
	reports        []Report
	timers         deadline.Queue
	advertisements deadline.Heap[*Session]
	indications    int // Error Indications sent since the last Tick
	counts         Stats
	closed         bool
}

// Stats is a snapshot of a user plane.
type Stats struct {
	IPv4Addresses, IPv6Prefixes    int // in use
	BufferedPackets, BufferedBytes int
	// Packets since the start.
	Uplink, Downlink, Dropped uint64
	TUN                       string // the device's name, or empty if there is none
}

// Open binds the socket and makes the TUN device. No packet is read until Serve.
func Open(cfg Config, log *slog.Logger) (*Plane, error) {
	u := &Plane{
		cfg: cfg, log: log, done: make(chan struct{}), reported: make(chan struct{}, 1), rerouted: make(chan struct{}, 1),
		table: newTable(), relays: map[*Session]udp.Conn{},
		firewall: firewall{configured: socketSet{}},
	}
	u.outbox = outbox{waiting: new(batch), spare: new(batch), sent: sync.Cond{L: &u.mu}, wake: make(chan struct{}, 1)}
	for _, n := range cfg.Networks {
		for _, prefix := range n.Pools {
			if p := (pool{prefix, gatewayOf(prefix)}); prefix.IsValid() && !slices.Contains(u.pools, p) {
				u.pools = append(u.pools, p)
			}
		}
	}
	var err error
	u.conn, u.addr, err = udp.Listen(cfg.Machine, cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("GTP-U: %w", err)
	}
	u.cfg.PeerPort = cmp.Or(cfg.PeerPort, u.addr.Port())
	u.Protect(u.addr, netip.AddrPortFrom(cfg.Advertise, u.addr.Port()))
	u.Protect(cfg.Protected...)
	err = u.openTUN()
	if err == nil {
		err = u.checkServers()
	}
	if err != nil {
		return nil, errors.Join(err, u.Close())
	}
	return u, nil
}

// Serve starts to forward packets, and returns.
func (u *Plane) Serve() {
	if u.tun != nil {
		u.serveTUN(u.tun)
	}
	u.loops.Go(func() { udp.Serve(u.conn, u.receiveGTPU) })
	u.loops.Go(u.keepSending)
}

// Addr returns the bound address of GTP-U.
func (u *Plane) Addr() netip.AddrPort { return u.addr }

// Tunnel returns our end of the tunnel with a TEID.
func (u *Plane) Tunnel(teid eps.TEID) eps.Tunnel {
	return eps.Tunnel{Addr: u.cfg.Advertise, TEID: teid}
}

// MTU returns that of the link to each device.
func (u *Plane) MTU() int { return u.cfg.MTU }

// Tick ends the buffers and the calls that are due, and sends router advertisements.
// The owner calls it a few times a second.
func (u *Plane) Tick(now time.Time) {
	const maxExpiries = 1 << 14
	u.mu.Lock()
	defer u.mu.Unlock()
	u.timers.Fire(now, maxExpiries)
	for range u.callers.Expired(now) {
	}
	for range maxExpiries {
		s, due := u.advertisements.Expire(now)
		if !due {
			break
		}
		u.advertisementDue(s, now)
	}
	u.indications = 0
	u.wakeSender()
}

// Stats returns a snapshot.
func (u *Plane) Stats() Stats {
	u.mu.Lock()
	defer u.mu.Unlock()
	s := u.counts
	s.IPv4Addresses, s.IPv6Prefixes = len(u.byAddress[V4]), len(u.byAddress[V6])
	if u.tun != nil {
		s.TUN = u.cfg.TUN
	}
	return s
}

// Close sends what is queued, and stops forwarding. The owner's methods still
// work afterwards, but send nothing.
func (u *Plane) Close() error {
	u.mu.Lock()
	u.closed = true
	for s := range u.relays {
		u.closeRelay(s)
	}
	tun := u.tun
	u.mu.Unlock()
	u.drain()
	close(u.done)
	err := u.conn.Close()
	if u.changes != nil {
		err = errors.Join(err, u.changes.Close())
	}
	if tun != nil {
		_ = tun.Close() // one that was lost is closed already
	}
	u.loops.Wait()
	return err
}

// signal wakes the goroutine that waits on c, which has room for one value.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
