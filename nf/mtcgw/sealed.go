package mtcgw

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/nf/backhaul"
	"github.com/covey-epc/covey/trace"
)

// A probe follows the last one's answer after probeInterval. It is sent
// probeTries times, round.resend apart, before the S1 gateway counts as silent.
const (
	probeInterval = 5 * time.Second
	probeTries    = 4
)

// reach is how far the last probe got.
type reach int32

const (
	unheard reach = iota
	silent
	outdated // of envelope version 1, which knows no probe
	noMME
	reachedMME
)

// sealed reaches the MME through an S1 gateway. Probes and their answers are
// not reported as packets, or a count of a round's messages would depend on timing.
type sealed struct {
	socket  *udp.Socket
	peer    netip.AddrPort
	server  *Server
	channel *group.Channel
	probe   atomic.Pointer[group.RID] // the latest
	answers chan group.Status
	closed  chan struct{}
	reached atomic.Int32 // a reach
}

func newSealed(s *Server) (_ *sealed, err error) {
	cfg := s.cfg.S1GW
	s.logic.MarkRounds(cfg.ID)
	u := &sealed{
		peer: cfg.Address, server: s, channel: group.NewGatewayChannel(rand.Reader, cfg.ID, cfg.Key),
		answers: make(chan group.Status, 1), closed: make(chan struct{}),
	}
	u.socket, err = udp.OpenTo(s.cfg.Machine, u.peer, trace.Backhaul, trace.Hooks{Log: s.hooks.Log})
	return u, err
}

func (u *sealed) send(envelopes [][]byte) {
	datagrams := make([]udp.Datagram, len(envelopes))
	for i, envelope := range envelopes {
		datagrams[i] = udp.Datagram{To: u.peer, Data: u.channel.Seal(nil, envelope)}
		u.report(true, u.peer, datagrams[i].Data)
	}
	u.socket.SendAll(datagrams)
}

func (u *sealed) report(sent bool, remote netip.AddrPort, datagram []byte) {
	u.server.hooks.Packet(trace.Packet{Link: trace.Backhaul, Sent: sent, Local: u.socket.Addr(), Remote: remote, Data: datagram})
}

func (u *sealed) run() {
	var watcher sync.WaitGroup
	watcher.Go(u.watch)
	u.socket.ServeBursts(backhaul.ReadSize, u.receive)
	watcher.Wait()
}

func (u *sealed) receive(burst []udp.Received) {
	var envelopes [][]byte
	for _, d := range burst {
		envelope, err := u.channel.Open(d.Data)
		if status, ok := u.probeAnswer(envelope); ok {
			select {
			case u.answers <- status:
			default:
			}
			continue
		}
		u.report(false, d.From, d.Data)
		if err != nil {
			u.server.drop(err)
			continue
		}
		envelopes = append(envelopes, envelope)
	}
	u.server.fromNetwork(envelopes...)
}

func (u *sealed) probeAnswer(envelope []byte) (group.Status, bool) {
	m, err := group.ParseSingle(envelope)
	if rid := u.probe.Load(); err != nil || rid == nil || m.Type != group.TypeStatus || m.Blocks[0].RID != *rid {
		return 0, false
	}
	status, err := group.ParseStatus(m.Blocks[0].Content)
	return status, err == nil
}

// watch probes the S1 gateway until Close.
func (u *sealed) watch() {
	for {
		answered := u.ask()
		if !answered {
			return
		}
		pause := probeInterval
		if reach(u.reached.Load()) != reachedMME {
			pause = min(pause, u.server.cfg.Round.Resend)
		}
		select {
		case <-time.After(pause):
		case <-u.closed:
			return
		}
	}
}

// ask sends a new probe until it is answered, and reports whether that came before Close.
func (u *sealed) ask() bool {
	rid := group.NewRID(rand.Reader)
	u.probe.Store(&rid)
	for range len(u.answers) { // a second answer to the last
		<-u.answers
	}
	for try := 1; ; try++ {
		u.socket.Send(u.peer, u.channel.Seal(nil, backhaul.Probe(rid).Append(nil)))
		select {
		case status := <-u.answers:
			u.answered(status)
			return true
		case <-time.After(u.server.cfg.Round.Resend):
			if try == probeTries {
				u.reached.Store(int32(silent))
			}
		case <-u.closed:
			return false
		}
	}
}

func (u *sealed) answered(status group.Status) {
	now := reachedMME
	switch status {
	case group.Busy:
		now = noMME
	case group.Refused:
		now = outdated
	}
	before := reach(u.reached.Swap(int32(now)))
	if before == silent { // a REKEY may have been lost
		u.server.reconnected()
	}
	if now == outdated && before != outdated {
		u.server.hooks.Logger().Warn(u.problem())
	}
}

func (u *sealed) problem() string {
	switch reach(u.reached.Load()) {
	case unheard:
		return fmt.Sprintf("the S1 gateway at %v has not answered yet", u.peer)
	case silent:
		return fmt.Sprintf("the S1 gateway at %v does not answer: it is down, or does not list this id and key", u.peer)
	case outdated:
		return fmt.Sprintf("the S1 gateway at %v is of an earlier release, and carries no round of this one: upgrade it", u.peer)
	case noMME:
		return fmt.Sprintf("the S1 gateway at %v has no MME", u.peer)
	}
	return ""
}

func (u *sealed) Close() error {
	close(u.closed)
	return u.socket.Close()
}
