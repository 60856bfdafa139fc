package ran

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/trace"
	"github.com/covey-epc/covey/x2ap"
)

// neighbour is the other end of an X2 association.
type neighbour struct {
	enb  *ENB
	link *link
	id   uint32
	// Handovers are known by the id that their source gave them.
	departures, arrivals map[x2ap.UEID]*conn
	lastID               x2ap.UEID
}

// X2Addr returns the bound address of X2, if there is one.
func (e *ENB) X2Addr() netip.AddrPort {
	if e.x2 == nil {
		return netip.AddrPort{}
	}
	return e.x2.Addr()
}

// ConnectX2 sets up X2 with the eNB at addr (TS 36.423 8.3.3), after which
// either can hand devices to the other. A lost association is not dialled again.
func (e *ENB) ConnectX2(ctx context.Context, addr netip.AddrPort) error {
	c, err := e.cfg.Machine.DialSCTP(ctx, addr, e.cfg.SCTP)
	if err != nil {
		return err
	}
	n, err := e.x2Setup(ctx, c, true)
	if err != nil {
		return fmt.Errorf("X2 Setup with %v: %w", addr, err)
	}
	e.workers.Go(n.serve)
	return nil
}

// maxNeighbours may have dialled us, set up or not.
const maxNeighbours = 256

func (e *ENB) acceptX2() {
	places := make(chan struct{}, maxNeighbours)
	for {
		c, err := e.x2.Accept()
		if err != nil {
			return
		}
		select {
		case places <- struct{}{}:
		default:
			c.Abort()
			continue
		}
		e.workers.Go(func() {
			defer func() { <-places }()
			ctx, cancel := context.WithTimeout(e.ctx, prepareTimeout)
			defer cancel()
			if n, err := e.x2Setup(ctx, c, false); err == nil {
				n.serve()
			}
		})
	}
}

// x2Setup runs X2 Setup from either end, and aborts c if that fails.
func (e *ENB) x2Setup(ctx context.Context, c sctp.Conn, dialled bool) (n *neighbour, err error) {
	defer context.AfterFunc(ctx, c.Abort)()
	n = &neighbour{enb: e, link: newLink(0, c), departures: map[x2ap.UEID]*conn{}, arrivals: map[x2ap.UEID]*conn{}}
	cell := e.cfg.Handover.Cell
	carrier := x2ap.Carrier{EARFCN: cell.EARFCN, Bandwidth: 50}
	own := x2ap.X2SetupRequest{ENB: e.id(), Cells: []x2ap.ServedCell{{
		PCI: cell.PCI, ECGI: e.ecgi(), TAC: e.cfg.TAI.TAC, PLMNs: []eps.PLMN{e.cfg.TAI.PLMN}, Uplink: carrier, Downlink: carrier,
	}}}
	if dialled {
		err = n.write(&own)
	}
	if err == nil {
		err = n.readSetup(dialled)
	}
	if err == nil {
		e.schedule(n.up) // before the other end can know that it is
	}
	if err == nil && !dialled {
		_ = n.write(new(x2ap.X2SetupResponse(own))) // serve notices a failure
	}
	if err != nil {
		c.Abort()
	}
	return n, err
}

func (n *neighbour) write(msg x2ap.Message) error {
	pdu, err := x2ap.Append(nil, msg)
	if err != nil {
		return err
	}
	m := sctp.Message{PPID: x2ap.PPID, Data: pdu}
	n.enb.trace(trace.X2, n.link, true, m)
	return n.link.conn.Write(m)
}

func (n *neighbour) readSetup(dialled bool) error {
	in := make([]sctp.Message, 1)
	if _, err := n.link.conn.Read(in); err != nil {
		return err
	}
	n.enb.trace(trace.X2, n.link, false, in[0])
	msg, err := x2ap.Decode(in[0].Data)
	if req, ok := msg.(*x2ap.X2SetupRequest); ok && !dialled {
		n.id = req.ENB.ID
	} else if resp, ok := msg.(*x2ap.X2SetupResponse); ok && dialled {
		n.id = resp.ENB.ID
	} else if msg != nil {
		return fmt.Errorf("the peer sent %s", x2ap.Name(msg))
	} else {
		return err
	}
	if slices.Contains(n.enb.cfg.Handover.BundleENBs, n.id) {
		n.link.bundler = new(bundler)
	}
	return nil
}

func (n *neighbour) serve() {
	n.enb.pump(trace.X2, n.link, func(m sctp.Message) { n.receive(nil, m.Data) })
	n.enb.deliver(n.down)
}

func (n *neighbour) up() {
	if old := n.enb.neighbours[n.id]; old != nil {
		old.link.conn.Abort()
	}
	n.enb.neighbours[n.id] = n
}

// down ends the handovers whose devices have not moved.
func (n *neighbour) down() {
	if n.enb.neighbours[n.id] == n {
		delete(n.enb.neighbours, n.id)
	}
	for _, c := range slices.Collect(maps.Values(n.departures)) {
		if c.dev != nil {
			c.failHandover(ErrNoX2)
		}
	}
	for _, c := range slices.Collect(maps.Values(n.arrivals)) {
		if c.dev == nil {
			c.drop()
		}
	}
}

// assignX2ID gives a departure its X2 id. n may be nil.
func (n *neighbour) assignX2ID(c *conn, p *departure) error {
	switch {
	case n == nil:
		return ErrNoX2
	case len(n.departures) > int(x2ap.MaxUEID):
		return ErrBusy
	}
	for n.lastID = (n.lastID + 1) & x2ap.MaxUEID; n.departures[n.lastID] != nil; {
		n.lastID = (n.lastID + 1) & x2ap.MaxUEID
	}
	p.peer, p.ids.Old, p.ids.HasOld, n.departures[n.lastID] = n, n.lastID, true, c
	return nil
}

// send queues a message for the end of the turn, in a bundle if it has a label.
func (n *neighbour) send(out *label, msg x2ap.Message) {
	e, l := n.enb, n.link
	encode := func() ([]byte, error) { return x2ap.Append(nil, msg) }
	if filter := e.cfg.Handover.X2Filter; filter != nil && !filter(true, msg) {
		return
	}
	bundled := l.bundler.add(out, encode)
	if bundled {
		return
	}
	pdu, err := encode()
	if err != nil {
		e.hooks.Logger().Error("cannot send an X2AP message", "message", x2ap.Name(msg), "cause", err)
		return
	}
	m := sctp.Message{PPID: x2ap.PPID, Data: pdu}
	if x2ap.IDsOf(msg).HasOld && l.streams > 1 {
		m.Stream = 1 // TS 36.422 7
	}
	l.out.messages = append(l.out.messages, m)
	e.trace(trace.X2, l, true, m)
}

func (n *neighbour) flush() {
	n.enb.flushBundles(n.link, func(ie x2ap.PrivateIE) { n.send(nil, &x2ap.PrivateMessage{IEs: []x2ap.PrivateIE{ie}}) })
	n.link.flush(n.enb.ctx)
}

// receive ignores a message about a handover that has ended, as it has crossed the cancel.
func (n *neighbour) receive(in *label, pdu []byte) {
	e := n.enb
	msg, err := x2ap.Decode(pdu)
	if fault, ok := errors.AsType[*x2ap.Error](err); ok {
		e.hooks.Logger().Warn("a neighbour sent a faulty X2AP message", "cause", err)
		if answer := fault.Answer(); answer != nil {
			n.send(nil, answer)
		}
	}
	if filter := e.cfg.Handover.X2Filter; msg == nil || filter != nil && !filter(false, msg) {
		return
	}
	switch msg := msg.(type) {
	case *x2ap.PrivateMessage:
		if in == nil {
			e.unbundle(n.link, msg.IEs, n.receive)
		}
	case *x2ap.HandoverRequest:
		n.requested(in, msg)
	case *x2ap.HandoverRequestAcknowledge:
		if c := n.departures[msg.Old]; c != nil && c.departure.awaits(in) {
			c.x2Prepared(in, msg)
		}
	case *x2ap.HandoverPreparationFailure:
		if c := n.departures[msg.Old]; c != nil && c.departure.awaits(in) {
			c.failHandover(refusal(msg.Cause))
		}
	case *x2ap.SNStatusTransfer:
		if c := n.arrivals[msg.Old]; c != nil {
			c.statusTransferred()
		}
	case *x2ap.HandoverCancel:
		if c := n.arrivals[msg.Old]; c != nil && c.dev == nil {
			c.drop()
		}
	case *x2ap.UEContextRelease:
		if c := n.departures[msg.Old]; c != nil && c.departure.phase == gone {
			c.drop()
		}
	}
}
