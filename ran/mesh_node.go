package ran

import (
	"errors"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/fifo"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/nas"
)

// NodeConfig describes a member on a Mesh. Member, Gateway and OnEvent are needed.
type NodeConfig struct {
	// Member belongs to the mesh's goroutine until the node leaves, which one
	// that is not relayed does as soon as its rounds are over.
	Member  *device.Device
	Gateway netip.AddrPort
	Session device.SessionConfig
	// Radio, if set, takes over after the rounds, and reports Attached in the node's
	// place. It adopts the registration, or else attaches alone.
	Radio *Device
	// OnEvent runs on the mesh's goroutine. It may call any method but Mesh.Close.
	OnEvent func(Event)
}

// Node is a member on a Mesh. Each method returns at once, and ends with an event.
type Node struct {
	mesh *Mesh
	cfg  NodeConfig
	wake func()

	// The rest belongs to the mesh's goroutine.
	goal    EventKind // Attached or Enrolled, and empty once it has left
	socket  *meshSocket
	session *device.Session
	status  device.Status // as last reported
	before  device.State  // its enrolment, when Enrol began
	timer   deadline.Timer
	wakeAt  time.Time // of timer
	ping    *nodePing
}

type nodePing struct {
	request gtpu.Ping
	tries   int
	due     time.Time // of the next try, and zero while this one is on its way up
}

// nodePingTries is more than a radio's, since nothing repeats a NAS-DOWN that the link has lost.
const nodePingTries = 10

// Add puts a member, which is switched off, on the mesh.
func (m *Mesh) Add(cfg NodeConfig) *Node {
	cfg.Gateway = udp.Unmap(cfg.Gateway)
	n := &Node{mesh: m, cfg: cfg}
	n.wake = n.step
	return n
}

// Join starts a new session, from a new port. It ends with Attached. A relayed
// member reports Retrying each time that it backs off, and stays until Leave:
// it goes on to report Received, Detached and any further Attached.
func (n *Node) Join() { n.mesh.schedule(func() { n.begin(Attached) }) }

// Enrol gets a member its KD through the gateway or, if it has one, newer keys of
// its group. It joins no round, and ends with Enrolled.
func (n *Node) Enrol() { n.mesh.schedule(func() { n.begin(Enrolled) }) }

// Leave switches the member off, as a power cut does. It ends with Released.
func (n *Node) Leave() {
	n.mesh.schedule(func() {
		n.leave()
		n.cfg.OnEvent(Event{Kind: Released})
	})
}

// Send has a relayed member send a whole IP packet, or Non-IP data. It ends with Sent, at NAS-ACK.
func (n *Node) Send(data []byte) {
	n.mesh.schedule(func() {
		if err := n.send(data); err != nil {
			n.cfg.OnEvent(Event{Kind: Sent, Err: err, Data: data})
		}
		n.step()
	})
}

// Ping has a relayed member send an IPv4 echo request each second until one is answered. It ends with Pinged.
func (n *Node) Ping(to netip.Addr) {
	n.mesh.schedule(func() {
		if n.ping != nil {
			n.cfg.OnEvent(Event{Kind: Pinged, Err: ErrBusy})
			return
		}
		n.ping = &nodePing{request: gtpu.Ping{Dst: to, Sequence: uint16(n.mesh.now.UnixMicro())}}
		n.sendPing()
		n.step()
	})
}

func (n *Node) begin(goal EventKind) {
	n.leave()
	n.goal = goal
	n.mesh.place(n)
}

func (n *Node) waits() bool { return n.goal != "" && n.socket == nil }

func (n *Node) placed(s *meshSocket) {
	n.socket, s.nodes[n.cfg.Gateway] = s, n
	if n.goal == Enrolled {
		n.before = n.cfg.Member.State()
	}
	n.session, n.status = n.cfg.Member.Join(n.mesh.now, n.cfg.Session), device.Joining
	n.step()
}

func (n *Node) leave() {
	s := n.socket
	n.goal, n.socket, n.session, n.before, n.ping = "", nil, nil, device.State{}, nil
	n.mesh.timers.Stop(&n.timer)
	if s != nil {
		n.mesh.vacate(s, n.cfg.Gateway)
	}
}

// end leaves, and reports that the goal was reached or why not.
func (n *Node) end(err error) {
	goal := n.goal
	n.leave()
	if goal == Attached && n.cfg.Radio != nil {
		n.cfg.OnEvent(Event{Kind: Retrying, Err: err})
		n.cfg.Radio.Start(Attach{})
		return
	}
	n.cfg.OnEvent(Event{Kind: goal, Err: err})
}

func (n *Node) receive(datagram []byte) {
	_ = n.session.Receive(n.mesh.now, datagram) // one that cannot be used is as good as lost
	if n.goal == Enrolled && n.hasEnrolled() {
		n.end(nil)
		return
	}
	n.step()
}

func (n *Node) hasEnrolled() bool {
	s := n.cfg.Member.State()
	return s.Enrolled() && !n.before.Enrolled() || s.Path.Epoch > n.before.Path.Epoch
}

// step sends what is due, reports what has happened, and sets the timer.
func (n *Node) step() {
	if n.session == nil {
		return
	}
	m := n.mesh
	if p := n.ping; p != nil && !p.due.IsZero() && !m.now.Before(p.due) {
		n.sendPing()
	}
	for _, datagram := range n.session.Tick(m.now) {
		if n.goal == Attached || !isHello(datagram) {
			m.cross(meshDatagram{n.socket, n.cfg.Gateway, datagram}, (*Mesh).transmit)
		}
	}
	n.report()
	if n.session == nil {
		return
	}
	next := n.session.Deadline()
	if n.ping != nil {
		next = fifo.Earliest(next, n.ping.due)
	}
	if !next.IsZero() && (!n.timer.Running() || next.Before(n.wakeAt)) { // to wake early does no harm, and is cheaper
		n.wakeAt = next
		m.timers.Set(&n.timer, next, n.wake)
	}
}

func isHello(datagram []byte) bool {
	m, err := group.ParseSingle(datagram)
	return err == nil && m.Type == group.TypeHello
}

func (n *Node) report() {
	was, s := n.status, n.session
	n.status = s.Status()
	stays := n.cfg.Session.Relayed && n.goal == Attached
	if stays {
		for _, e := range s.Events() {
			n.relay(e)
		}
	}
	switch {
	case n.status == was, n.status == device.Joining:
	case n.status == device.Admitted && !stays:
		n.handOver()
	case n.status == device.Admitted:
	case stays && !s.RetryAt().IsZero():
		n.cfg.OnEvent(Event{Kind: Retrying, Err: asReject(s.Err())})
	default:
		n.end(asReject(s.Err()))
	}
}

// handOver ends the part that the mesh has in a member with a radio.
func (n *Node) handOver() {
	registration, _ := n.session.Registration()
	n.leave()
	if n.cfg.Radio != nil {
		n.cfg.Radio.Start(Adopt{Registration: registration})
	} else {
		n.cfg.OnEvent(n.attached(registration))
	}
}

func (n *Node) attached(r device.Registration) Event {
	e := Event{Kind: Attached, Method: ByContext, Bearer: Bearer{EBI: r.EBI, Default: r.EBI, Address: r.Address}, EEA: r.Security.EEA}
	if n.cfg.Session.Relayed {
		e.EEA = n.cfg.Member.State().Context.Security.EEA
	}
	if r.Accept != nil {
		e.Method, e.Message = ByRound, r.Accept
		esm, _ := nas.Decode(r.Accept.ESM, nas.Downlink)
		if activate, ok := esm.(*nas.ActivateDefaultBearerRequest); ok {
			e.Bearer = defaultBearer(activate)
		}
	}
	return e
}

// asReject gives a session's reject the type that a radio's has.
func asReject(err error) error {
	if reject, ok := errors.AsType[*device.RejectError](err); ok {
		return &RejectError{EMM: reject.EMM, ESM: reject.ESM, Backoff: reject.Backoff}
	}
	return err
}

// relay passes on an event of a relayed member's session.
func (n *Node) relay(e device.Event) {
	switch p := n.ping; {
	case e.Kind == device.Registered:
		registration, _ := n.session.Registration()
		n.cfg.OnEvent(n.attached(registration))
	case e.Kind == device.Sent && isPing(e.Data):
		if p != nil {
			p.due = n.mesh.now.Add(pingInterval)
		}
	case e.Kind == device.Sent:
		n.cfg.OnEvent(Event{Kind: Sent, Err: e.Err, Data: e.Data})
	case e.Kind == device.Received && p != nil && p.request.AnsweredBy(e.Data):
		n.pinged(nil)
	case e.Kind == device.Received:
		n.cfg.OnEvent(Event{Kind: Received, Data: e.Data})
	case e.Kind == device.Detached:
		n.cfg.OnEvent(Event{Kind: Detached, Err: asReject(e.Err)})
	}
}

func (n *Node) send(data []byte) error {
	if n.session == nil {
		return ErrNotAttached
	}
	return n.session.Send(n.mesh.now, data)
}

func isPing(data []byte) bool {
	p, ok := gtpu.ParsePing(data)
	return ok && !p.Reply
}

func (n *Node) sendPing() {
	p := n.ping
	p.tries, p.due = p.tries+1, time.Time{}
	if n.session != nil {
		registration, _ := n.session.Registration()
		p.request.Src = registration.Address.IPv4
	}
	switch {
	case p.tries > nodePingTries:
		n.pinged(ErrTimeout)
	case !p.request.Src.IsValid() || !p.request.Dst.Is4():
		n.pinged(ErrNoBearer)
	default:
		if err := n.send(p.request.Append(nil)); err != nil {
			n.pinged(err)
		}
	}
}

func (n *Node) pinged(err error) {
	n.ping = nil
	n.cfg.OnEvent(Event{Kind: Pinged, Err: err})
}
