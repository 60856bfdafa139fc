package ran

import (
	"bytes"
	"fmt"
	"net/netip"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/trace"
)

// capillary is a UDP socket of a member, a leader, or an eNB that hears leaders.
type capillary struct {
	conn  udp.Conn
	addr  netip.AddrPort
	hooks trace.Hooks
}

func listenCapillary(m host.Machine, addr netip.AddrPort, hooks trace.Hooks) (*capillary, error) {
	conn, bound, err := udp.Listen(m, addr)
	return &capillary{conn, bound, hooks}, err
}

func (s *capillary) send(to netip.AddrPort, datagram []byte) {
	s.hooks.Packet(trace.Packet{Link: trace.Capillary, Sent: true, Local: s.addr, Remote: to, Data: datagram})
	_, _ = s.conn.WriteToUDPAddrPort(datagram, to) // it may be lost, as any datagram may
}

// read returns the next datagram, which is the caller's to keep.
func (s *capillary) read() (from netip.AddrPort, datagram []byte, err error) {
	var buffer [seghas.MaxCommand + group.FragmentUDP]byte
	n, from, err := s.conn.ReadFromUDPAddrPort(buffer[:])
	if err != nil {
		return from, nil, err
	}
	from, datagram = udp.Unmap(from), bytes.Clone(buffer[:n])
	s.hooks.Packet(trace.Packet{Link: trace.Capillary, Local: s.addr, Remote: from, Data: datagram})
	return from, datagram, nil
}

// serve passes on datagrams until the socket is closed.
func (s *capillary) serve(take func(from netip.AddrPort, datagram []byte)) {
	for {
		from, datagram, err := s.read()
		if err != nil {
			return
		}
		take(from, datagram)
	}
}

// leaders is the source's side of SEGHAS.
type leaders struct {
	enb      *ENB
	socket   *capillary
	source   seghas.Source
	channels map[group.GatewayID]*group.Channel
	addrs    map[group.GatewayID]netip.AddrPort // where each was last heard
}

func (e *ENB) listenForLeaders() error {
	cfg := e.cfg.Handover
	if len(cfg.Leaders) == 0 {
		return nil
	}
	socket, err := listenCapillary(e.cfg.Machine, cfg.LeaderAddr, e.hooks)
	if err != nil {
		return fmt.Errorf("leaders: %w", err)
	}
	ls := &leaders{enb: e, socket: socket, channels: map[group.GatewayID]*group.Channel{}, addrs: map[group.GatewayID]netip.AddrPort{}}
	ls.source = seghas.Source{Cell: cfg.Cell, Device: func(crnti seghas.CRNTI) (aka.KeNB, *seghas.Counter) {
		if c := e.byCRNTI[crnti]; c != nil && c.dev != nil {
			return c.key, &c.offers
		}
		return aka.KeNB{}, nil
	}}
	for id, key := range cfg.Leaders {
		ls.channels[id] = group.NewNetworkChannel(nil, id, key)
	}
	e.leaders = ls
	e.workers.Go(func() {
		socket.serve(func(from netip.AddrPort, datagram []byte) { e.deliver(func() { ls.receive(from, datagram) }) })
	})
	e.closeAtEnd(socket.conn.Close)
	return nil
}

func (ls *leaders) receive(from netip.AddrPort, datagram []byte) {
	e := ls.enb
	id, _ := group.ChannelOf(datagram)
	if ls.channels[id] == nil {
		return
	}
	envelope, err := ls.channels[id].Open(datagram)
	if err != nil {
		return
	}
	ls.addrs[id] = from
	verdict, err := ls.source.Receive(e.now, id, envelope)
	if err != nil {
		e.hooks.Logger().Warn("a leader's message is refused", "leader", id, "cause", err)
	}
	for _, member := range verdict.Candidates {
		if c := e.byCRNTI[member.CRNTI]; c.offering() && c.dev.handoverRun.To.cfg.Handover.Cell == member.Target {
			e.with(c.dev, func() { c.depart(member) })
		}
	}
	for _, crnti := range verdict.Refused {
		if c := e.byCRNTI[crnti]; c.offering() {
			c.failHandover(ErrOfferRefused)
		}
	}
}

// offering reports whether there is a connection whose device waits for a round's verdict.
func (c *conn) offering() bool {
	return c != nil && c.dev != nil && c.dev.handoverRun != nil && c.departure == nil && c.arrival == nil
}

func (ls *leaders) flush() {
	if ls == nil {
		return
	}
	for _, m := range ls.source.Flush() {
		ls.socket.send(ls.addrs[m.To], ls.channels[m.To].Seal(nil, m.Data))
	}
}
