package ran

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
)

// Convoy is a group that moves by SEGHAS, behind a leader of its own.
type Convoy struct {
	Group group.ID
	// Leader is one of the source's HandoverConfig.Leaders.
	Leader group.GatewayID
	// Members, at most 256, are connected in the source's cell.
	Members []*Device
	// Absent is how many more the leader waits for.
	Absent int
	// Filter, if set, is the group's filter key.
	Filter group.EpochKey
	// Handover is what each member does. Faulty makes single ones faulty, by their index.
	Handover Handover
	Faulty   func(member int) bool
	// Tamper sees each datagram from the leader to a member. It may change it, or return false to lose it.
	Tamper func(member int, datagram []byte) bool
}

// HandOver runs one round, over UDP on the address of HandoverConfig.LeaderAddr.
// It returns the HandedOver event of each member, which the member gets too.
// Those that stay behind are left to an ordinary Handover.
func (e *ENB) HandOver(ctx context.Context, c Convoy) ([]Event, error) {
	key, listed := e.cfg.Handover.Leaders[c.Leader]
	if !listed || len(c.Members) > group.MaxEntries {
		return nil, fmt.Errorf("ran: a convoy needs a leader that its eNB lists, and at most %d members", group.MaxEntries)
	}
	r := &round{Convoy: c, source: e, channel: group.NewGatewayChannel(nil, c.Leader, key), index: map[netip.AddrPort]int{}}
	defer r.close()
	for range len(c.Members) + 1 {
		s, err := listenCapillary(e.cfg.Machine, netip.AddrPortFrom(e.leaders.socket.addr.Addr(), 0), e.hooks)
		if err != nil {
			return nil, err
		}
		r.index[s.addr], r.sockets = len(r.sockets), append(r.sockets, s)
	}
	ends := make([]chan Event, len(c.Members))
	for i := range ends {
		ends[i] = r.join(i)
	}
	r.workers.Go(r.lead)
	events := make([]Event, len(ends))
	for i, d := range c.Members {
		var err error
		events[i], err = receive(ctx, d, ends[i])
		if err != nil {
			return nil, err
		}
	}
	return events, nil
}

// round is the sockets of a convoy: one for each member, and last the leader's.
type round struct {
	Convoy
	source  *ENB
	channel *group.Channel
	sockets []*capillary
	index   map[netip.AddrPort]int
	workers sync.WaitGroup
}

func (r *round) close() {
	for _, s := range r.sockets {
		_ = s.conn.Close() // which has nothing to flush
	}
	r.workers.Wait()
}

// join has a member listen to the leader, and returns where its end will be told.
func (r *round) join(i int) chan Event {
	d, socket, end := r.Members[i], r.sockets[i], make(chan Event, 1)
	t := &handoverRun{Handover: r.Handover, ended: func(e Event) { end <- e }}
	t.Faulty = t.Faulty || r.Faulty != nil && r.Faulty(i)
	d.schedule(func() {
		if err := d.beginHandover(t); err != nil {
			d.emit(Event{Kind: HandedOver, Err: err})
			t.ended(Event{Kind: HandedOver, Err: err})
			return
		}
		if d.seghas == nil {
			d.seghas = new(seghas.Member)
		}
		c, times := d.conn, d.enb.cfg.Handover.Times
		d.seghas.Group, d.seghas.Filter, d.seghas.Times = r.Group, r.Filter, times
		c.setGuard(times.Offer, func() { c.failHandover(fmt.Errorf("%w: no round took the member's offer", ErrTimeout)) })
	})
	r.workers.Go(func() {
		socket.serve(func(from netip.AddrPort, datagram []byte) {
			d.schedule(func() {
				if d.handoverRun == t && d.enb == r.source && d.conn != nil {
					d.fromLeader(datagram, func(answer []byte) { socket.send(from, answer) })
				}
			})
		})
	})
	return end
}

func (d *Device) fromLeader(datagram []byte, reply func([]byte)) {
	c, t := d.conn, d.handoverRun
	radio := seghas.Radio{CRNTI: c.assignCRNTI(), KeNB: d.ue.kenb, Hears: func(cell seghas.Cell) bool { return cell == t.To.cfg.Handover.Cell }}
	if t.Faulty {
		radio.KeNB[0] ^= 1
	}
	switch answer, move, err := d.seghas.Receive(d.ue.now, radio, datagram); {
	case err != nil:
		d.ue.discard(err)
	case answer != nil:
		reply(answer)
	case c.departure != nil && c.departure.phase == commanded:
		d.executeHandover(move.Command, move)
	}
}

// lead runs the leader until its socket is closed.
func (r *round) lead() {
	cfg, socket, source := r.source.cfg.Handover, r.sockets[len(r.Members)], r.source.leaders.socket.addr
	own := seghas.LeaderConfig{
		Group: r.Group, Serving: cfg.Cell, Target: r.Handover.To.cfg.Handover.Cell, Expected: len(r.Members) + r.Absent, Times: cfg.Times,
	}
	if r.Filter.Epoch != 0 {
		own.Filter = []group.EpochKey{r.Filter}
	}
	toMember := func(to netip.AddrPort, datagram []byte) {
		if r.Tamper == nil || r.Tamper(r.index[to], datagram) {
			socket.send(to, datagram)
		}
	}
	leader := seghas.NewLeader(time.Now(), nil, own)
	for _, member := range r.sockets[:len(r.Members)] {
		toMember(member.addr, leader.Beacon())
	}
	// What the leader refuses ends, if it matters, in a member's timeout.
	for socket.conn.SetReadDeadline(leader.Deadline()) == nil {
		switch from, datagram, err := socket.read(); {
		case errors.Is(err, os.ErrDeadlineExceeded):
		case err != nil:
			return
		case from != source:
			_ = leader.FromMember(time.Now(), from, datagram)
		default:
			if envelope, err := r.channel.Open(datagram); err == nil {
				_ = leader.FromSource(time.Now(), envelope)
			}
		}
		out := leader.Tick(time.Now())
		for _, envelope := range out.ToSource {
			socket.send(source, r.channel.Seal(nil, envelope))
		}
		for _, m := range out.ToMembers {
			toMember(m.To, m.Data)
		}
	}
}
