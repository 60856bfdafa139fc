package mtcgw

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/nf/s1link"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

// modemQueue is how many envelopes may wait for the radio: all the uplinks that may be open, at their longest.
const modemQueue = 4096

var errModemFull = errors.New("the queue of the gateway's own LTE link is full")

// modem reaches the MME by the gateway's own attach, in Generic NAS Transport.
type modem struct {
	server *Server
	cell   *ran.ENB
	shared bool // cell is the caller's
	device *ran.Device
	queue  chan []byte
	ctx    context.Context
	cancel context.CancelFunc

	noMME    atomic.Bool
	lost     chan struct{}          // tells run that the association has gone
	detached atomic.Pointer[string] // why the device is not attached, or nil
}

func newModem(s *Server, cell *ran.ENB) (_ *modem, err error) {
	cfg := s.cfg.LTE
	m := &modem{server: s, cell: cell, shared: cell != nil, queue: make(chan []byte, modemQueue), lost: make(chan struct{}, 1)}
	m.detached.Store(new("it has not attached yet"))
	m.noMME.Store(!m.shared)
	if !m.shared {
		m.cell, err = s1link.Open(cfg.Config, s.cfg.PLMN, ran.Config{Name: "covey-mtcgw", OnLink: m.linkChanged, Machine: s.cfg.Machine}, s.hooks)
		if err != nil {
			return nil, err
		}
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	card := aka.NewCard(cfg.IMSI, aka.Credentials{K: cfg.K, OPc: cfg.OPc}, 0)
	m.device = m.cell.Add(ran.DeviceConfig{Card: card, NoRetry: true, OnEvent: m.event})
	return m, nil
}

func (m *modem) linkChanged(_ int, err error) {
	m.noMME.Store(err != nil)
	if err != nil {
		select {
		case m.lost <- struct{}{}:
		default:
		}
	}
}

func (m *modem) event(e ran.Event) {
	switch e.Kind {
	case ran.Transported:
		m.detached.Store(nil)
		m.server.fromNetwork(e.Data)
	case ran.Attached:
		if e.Err == nil {
			m.detached.Store(nil)
		}
	case ran.Detached:
		m.detached.Store(new("the network has detached it"))
		m.server.reconnected()
	case ran.Released: // the MME may have restarted, and forgotten who wants REKEY
		m.server.reconnected()
	}
}

func (m *modem) problem() string {
	if m.noMME.Load() {
		return fmt.Sprintf("no MME is connected at %v", m.server.cfg.LTE.MME)
	}
	if why := m.detached.Load(); why != nil {
		return "the gateway's own LTE attach is down: " + *why
	}
	return ""
}

// send takes all of the envelopes or none, since a message that lacks a fragment is of no use.
func (m *modem) send(envelopes [][]byte) {
	if len(envelopes) > cap(m.queue)-len(m.queue) {
		m.server.drop(errModemFull)
		return
	}
	for _, envelope := range envelopes {
		m.queue <- envelope // there is room, as the server's lock lets one send at a time
	}
}

// run sends the queue. The device attaches whenever it finds that it must.
func (m *modem) run() {
	for {
		select {
		case <-m.ctx.Done():
			return
		case <-m.lost:
			m.server.reconnected()
		case envelope := <-m.queue:
			if err := m.transport(envelope); err != nil && m.ctx.Err() == nil {
				m.backOff(err)
			}
		}
	}
}

func (m *modem) transport(envelope []byte) error {
	_, err := m.device.Do(m.ctx, ran.Transport{Envelope: envelope})
	if err == nil {
		return nil
	}
	if err := m.cell.Ready(m.ctx); err != nil {
		return err
	}
	if !m.device.Status().Registered {
		if _, err := m.device.Do(m.ctx, ran.Attach{}); err != nil {
			return err
		}
		m.server.hooks.Outcome(trace.Outcome{Link: trace.S1, Procedure: "gateway attach", Result: trace.Success, IMSI: m.device.IMSI()})
	}
	_, err = m.device.Do(m.ctx, ran.Transport{Envelope: envelope})
	return err
}

// refusedPause is the back-off after a final refusal, which only an operator can mend.
const refusedPause = 10 * time.Second

// backOff keeps a failing modem from calling again at once.
func (m *modem) backOff(err error) {
	m.detached.Store(new(err.Error()))
	m.server.hooks.Outcome(trace.Outcome{Link: trace.S1, Procedure: "gateway attach", Result: "failed", IMSI: m.device.IMSI(), Detail: err.Error()})
	pause := m.server.cfg.LTE.Redial
	if reject, ok := errors.AsType[*ran.RejectError](err); ok {
		pause = max(pause, reject.Backoff)
	}
	if ran.IsRefusal(err) {
		pause = max(pause, refusedPause)
	}
	select {
	case <-time.After(pause):
	case <-m.ctx.Done():
	}
	for range len(m.queue) { // stale by now
		<-m.queue
	}
	m.server.reconnected()
}

func (m *modem) Close() error {
	m.cancel()
	if m.shared {
		return nil
	}
	return m.cell.Close()
}
