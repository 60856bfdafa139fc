package ran

import (
	"bytes"
	"cmp"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/trace"
)

// MeshConfig describes the capillary link of many members. The zero value is ready for use.
type MeshConfig struct {
	// Addr is the members' address: by default 127.0.0.1.
	Addr netip.Addr
	// Sockets, if set, is the most that it opens. Further members of one gateway wait until another leaves.
	Sockets int
	Faults  Faults

	Machine host.Machine
}

// Mesh is the members' end of a capillary link. An MTC gateway knows a member by
// its address and port, so each socket serves one member of every gateway. One
// goroutine owns all members, and one heap has their timers.
//
// Its methods, and those of its Nodes, are safe for concurrent use.
type Mesh struct {
	cfg     MeshConfig
	hooks   trace.Hooks
	inbound chan meshDatagram // its senders wait when it is full
	closing chan struct{}
	stopped chan struct{}
	close   func() error
	readers sync.WaitGroup

	mu   sync.Mutex
	jobs []func()
	wake chan struct{}

	// The rest belongs to run.
	now     time.Time
	timers  deadline.Queue
	random  *rand.Rand
	sockets []*meshSocket
	sites   map[netip.AddrPort]*site
}

type meshSocket struct {
	conn  udp.Conn
	addr  netip.AddrPort
	nodes map[netip.AddrPort]*Node // by their gateways
}

type meshDatagram struct {
	socket  *meshSocket
	gateway netip.AddrPort
	data    []byte
}

// site is how the members of one gateway share the sockets.
type site struct {
	used    int           // of Mesh.sockets, from the first
	free    []*meshSocket // the longest unused first
	waiting []*Node
}

const meshBacklog = 4096 // datagrams

// NewMesh starts a mesh, which opens sockets as its members need them. hooks get the datagrams.
func NewMesh(cfg MeshConfig, hooks trace.Hooks) *Mesh {
	cfg.Addr = cmp.Or(cfg.Addr, netip.AddrFrom4([4]byte{127, 0, 0, 1}))
	m := &Mesh{
		cfg: cfg, hooks: hooks, inbound: make(chan meshDatagram, meshBacklog), wake: make(chan struct{}, 1),
		closing: make(chan struct{}), stopped: make(chan struct{}),
		random: rand.New(rand.NewPCG(cfg.Faults.Seed, 0)), sites: map[netip.AddrPort]*site{},
	}
	m.close = sync.OnceValue(m.shutDown)
	go m.run()
	return m
}

// Close switches all members off. No event follows, and the caller has their software back.
func (m *Mesh) Close() error { return m.close() }

func (m *Mesh) shutDown() (err error) {
	close(m.closing)
	<-m.stopped
	for _, s := range m.sockets {
		err = errors.Join(err, s.conn.Close())
	}
	m.readers.Wait()
	return err
}

// schedule runs f on the mesh's goroutine. It never blocks, so that goroutine may call it too.
func (m *Mesh) schedule(f func()) {
	m.mu.Lock()
	m.jobs = append(m.jobs, f)
	m.mu.Unlock()
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func (m *Mesh) run() {
	defer close(m.stopped)
	alarm := time.NewTimer(time.Hour)
	defer alarm.Stop()
	var armed time.Time
	for {
		select {
		case d := <-m.inbound:
			m.receive(d)
		case <-m.wake:
		case <-alarm.C:
			armed = time.Time{}
		case <-m.closing:
			return
		}
		for range len(m.inbound) { // before the timers, which would repeat what has been answered
			m.receive(<-m.inbound)
		}
		m.now = time.Now()
		m.runJobs()
		m.timers.Fire(m.now, timersPerTurn)
		if next, ok := m.timers.Next(); ok && (armed.IsZero() || next.Before(armed)) {
			armed = next
			alarm.Reset(time.Until(next))
		}
	}
}

func (m *Mesh) runJobs() {
	m.mu.Lock()
	jobs := m.jobs
	m.jobs = nil
	m.mu.Unlock()
	for _, f := range jobs {
		f()
	}
}

// place gives a node a socket that no other member of its gateway has, now or
// when there is one. A socket rests between members, so that the gateway has
// done with one before the next comes from the same port.
func (m *Mesh) place(n *Node) {
	at := m.sites[n.cfg.Gateway]
	if at == nil {
		at = &site{}
		m.sites[n.cfg.Gateway] = at
	}
	full := m.cfg.Sockets > 0 && at.used == m.cfg.Sockets
	switch {
	case len(at.free) > group.MaxEntries, full && len(at.free) > 0:
		s := at.free[0]
		at.free = at.free[1:]
		n.placed(s)
	case full:
		at.waiting = append(at.waiting, n)
	default:
		s, err := m.socket(at.used)
		if err != nil {
			n.end(err)
			return
		}
		at.used++
		n.placed(s)
	}
}

// vacate passes a socket on to the next member of a gateway.
func (m *Mesh) vacate(s *meshSocket, gateway netip.AddrPort) {
	delete(s.nodes, gateway)
	at := m.sites[gateway]
	for len(at.waiting) > 0 {
		n := at.waiting[0]
		at.waiting = at.waiting[1:]
		if n.waits() {
			n.placed(s)
			return
		}
	}
	at.free = append(at.free, s)
}

// socket returns the i-th, which may be the first that is not open yet.
func (m *Mesh) socket(i int) (*meshSocket, error) {
	if i == len(m.sockets) {
		conn, addr, err := udp.Listen(m.cfg.Machine, netip.AddrPortFrom(m.cfg.Addr, 0))
		if err != nil {
			return nil, err
		}
		s := &meshSocket{conn: conn, addr: addr, nodes: map[netip.AddrPort]*Node{}}
		m.sockets = append(m.sockets, s)
		m.readers.Go(func() { m.read(s) })
	}
	return m.sockets[i], nil
}

// read is not udp.Serve, whose buffers are for a few busy sockets.
func (m *Mesh) read(s *meshSocket) {
	for buffer := make([]byte, group.FragmentUDP); ; {
		size, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue
		}
		select {
		case m.inbound <- meshDatagram{s, udp.Unmap(from), bytes.Clone(buffer[:size])}:
		case <-m.closing:
			return
		}
	}
}

func (m *Mesh) receive(d meshDatagram) {
	m.now = time.Now()
	m.hooks.Packet(trace.Packet{Link: trace.Capillary, Local: d.socket.addr, Remote: d.gateway, Data: d.data})
	m.cross(d, (*Mesh).deliver)
}

func (m *Mesh) deliver(d meshDatagram) {
	if n := d.socket.nodes[d.gateway]; n != nil {
		n.receive(d.data)
	}
}

// transmit sends a datagram. One that cannot leave is as good as lost.
func (m *Mesh) transmit(d meshDatagram) {
	m.hooks.Packet(trace.Packet{Link: trace.Capillary, Sent: true, Local: d.socket.addr, Remote: d.gateway, Data: d.data})
	_, _ = d.socket.conn.WriteToUDPAddrPort(d.data, d.gateway)
}

// cross takes a datagram over the link, with its faults.
func (m *Mesh) cross(d meshDatagram, pass func(*Mesh, meshDatagram)) {
	prompt, late := m.cfg.Faults.copies(m.random)
	for range prompt {
		pass(m, d)
	}
	for range late {
		m.timers.Set(new(deadline.Timer), m.now.Add(holdBack), func() { pass(m, d) })
	}
}

// copies draws how many copies of a datagram come at once, and how many are held back.
func (f Faults) copies(random *rand.Rand) (prompt, late int) {
	if random.Float64() < f.Loss {
		return 0, 0
	}
	all := 1
	if random.Float64() < f.Duplicate {
		all++
	}
	for range all {
		if random.Float64() < f.Reorder {
			late++
		}
	}
	return all - late, late
}
