package ran

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

const (
	readBatch    = 256
	writeBatches = 1024
	setupTimeout = 2 * time.Second
)

// link is one association with an MME or a neighbour.
type link struct {
	index   int
	conn    sctp.Conn
	streams uint16
	queue   chan *batch // to the writer
	spare   chan *batch // and back
	ended   chan struct{}

	// The rest belongs to the eNB's goroutine.
	served   []s1ap.ServedGUMMEIs
	capacity uint8
	credit   int // in the weighted round robin
	overload *s1ap.OverloadStart
	shed     int // per cent of a connection that is due to be turned away
	out      *batch
	bundler  *bundler // nil unless the peer takes bundles
}

func newLink(index int, c sctp.Conn) *link {
	l := &link{index: index, conn: c, queue: make(chan *batch, writeBatches), spare: make(chan *batch, 4), ended: make(chan struct{}), out: &batch{}}
	in, out := c.Streams()
	l.streams = min(in, out) // they go in pairs (TS 36.412 7), and srsEPC answers on no other
	return l
}

// batch is the messages of one turn, whose data is in buffer.
type batch struct {
	messages []sctp.Message
	buffer   []byte
}

// SetupError is an MME's refusal of an eNB.
type SetupError struct {
	Cause      s1ap.Cause
	TimeToWait time.Duration
}

func (e *SetupError) Error() string { return "the MME refused the eNB: " + e.Cause.String() }

// setUp dials an MME and runs S1 Setup (TS 36.413 8.7.3).
func (e *ENB) setUp(ctx context.Context, index int) (*link, error) {
	c, err := e.cfg.Machine.DialSCTP(ctx, e.cfg.MMEs[index], e.cfg.SCTP)
	if err != nil {
		return nil, err
	}
	l := newLink(index, c)
	l.bundler = e.s1Bundler(index)
	keep := context.AfterFunc(ctx, c.Abort)
	err = e.s1Setup(l)
	if !keep() {
		err = ctx.Err()
	}
	if err != nil {
		c.Abort()
		return nil, err
	}
	return l, nil
}

func (e *ENB) s1Setup(l *link) error {
	tai := e.cfg.TAI
	req := &s1ap.S1SetupRequest{
		ENB: e.id(), Name: e.cfg.Name, DRX: 128,
		TAs: []s1ap.SupportedTA{{TAC: tai.TAC, PLMNs: []eps.PLMN{tai.PLMN}, NBIoT: e.cfg.NBIoT}},
	}
	if e.cfg.NBIoT {
		req.NBIoTDRX = 256
	}
	pdu, err := s1ap.Append(nil, req)
	if err != nil {
		return err
	}
	in := []sctp.Message{{PPID: s1ap.PPID, Data: pdu}}
	e.trace(trace.S1, l, true, in[0])
	if err := l.conn.Write(in...); err != nil {
		return err
	}
	if _, err := l.conn.Read(in); err != nil {
		return err
	}
	e.trace(trace.S1, l, false, in[0])
	msg, err := s1ap.Decode(in[0].Data)
	switch msg := msg.(type) {
	case nil:
		return err
	case *s1ap.S1SetupResponse:
		l.served, l.capacity = msg.GUMMEIs, msg.Capacity
		return nil
	case *s1ap.S1SetupFailure:
		return &SetupError{msg.Cause, msg.TimeToWait}
	}
	return fmt.Errorf("the answer is %s", s1ap.Name(msg))
}

func (e *ENB) trace(on trace.Link, l *link, sent bool, m sctp.Message) {
	if e.hooks.OnPacket != nil {
		e.hooks.OnPacket(trace.Packet{Link: on, Sent: sent, Local: l.conn.LocalAddr(), Remote: l.conn.RemoteAddr(), Stream: m.Stream, Data: m.Data})
	}
}

// maintain serves an association, and those that replace it, until the eNB closes.
func (e *ENB) maintain(l *link) {
	for l != nil {
		e.serve(l)
		l = e.redial(l.index, e.cfg.Redial)
	}
}

func (e *ENB) serve(l *link) {
	e.pump(trace.S1, l, func(m sctp.Message) {
		if e.links[l.index] == l {
			e.receive(l, m)
		}
	})
	e.deliver(func() { e.linkDown(l) })
}

// pump carries an association's messages until it ends. receive runs on the eNB's goroutine.
func (e *ENB) pump(on trace.Link, l *link, receive func(sctp.Message)) {
	e.workers.Go(func() { l.write(e.stopped) })
	in := make([]sctp.Message, readBatch)
	for {
		n, err := l.conn.Read(in)
		if err != nil {
			break
		}
		messages := slices.Clone(in[:n])
		for _, m := range messages {
			e.trace(on, l, false, m)
		}
		e.deliver(func() {
			for _, m := range messages {
				receive(m)
			}
		})
	}
	close(l.ended)
}

func (e *ENB) redial(index int, pause time.Duration) *link {
	for {
		select {
		case <-e.ctx.Done():
			return nil
		case <-time.After(pause):
		}
		ctx, cancel := context.WithTimeout(e.ctx, setupTimeout)
		l, err := e.setUp(ctx, index)
		cancel()
		if err == nil {
			e.deliver(func() { e.linkUp(l) })
			return l
		}
		e.schedule(func() { e.linkChanged(index, err) })
		pause = e.cfg.Redial
		if refused, ok := errors.AsType[*SetupError](err); ok {
			pause = max(pause, refused.TimeToWait)
		}
	}
}

func (e *ENB) linkChanged(index int, err error) {
	if e.cfg.OnLink != nil {
		e.cfg.OnLink(index, err)
	}
}

// write is the link's writer, and closes the association when either end is done.
func (l *link) write(stopped <-chan struct{}) {
	// A failed Write ends the association, which the reader reports.
	defer func() { _ = l.conn.Close() }()
	for {
		select {
		case b := <-l.queue:
			_ = l.conn.Write(b.messages...)
			b.messages, b.buffer = b.messages[:0], b.buffer[:0]
			select {
			case l.spare <- b:
			default:
			}
		case <-l.ended:
			return
		case <-stopped:
			for range len(l.queue) {
				_ = l.conn.Write((<-l.queue).messages...)
			}
			return
		}
	}
}

func (l *link) flush(ctx context.Context) {
	if len(l.out.messages) == 0 {
		return
	}
	select {
	case l.queue <- l.out:
	default:
		select {
		case l.queue <- l.out:
		case <-l.ended:
		case <-ctx.Done():
			l.conn.Abort() // the MME has stopped reading
		}
	}
	select {
	case l.out = <-l.spare:
	default:
		l.out = &batch{}
	}
}

// send queues a message for the end of the turn.
func (e *ENB) send(l *link, stream uint16, msg s1ap.Message) {
	if e.cfg.Filter != nil && !e.cfg.Filter(true, msg) {
		return
	}
	b := l.out
	start := len(b.buffer)
	var err error
	b.buffer, err = s1ap.Append(b.buffer, msg)
	if err == nil && len(b.buffer)-start > sctp.MaxMessage {
		b.buffer, err = b.buffer[:start], sctp.ErrMessage
	}
	if err != nil {
		e.hooks.Logger().Error("cannot send an S1AP message", "message", s1ap.Name(msg), "cause", err)
		return
	}
	m := sctp.Message{Stream: stream, PPID: s1ap.PPID, Data: b.buffer[start:]}
	b.messages = append(b.messages, m)
	e.trace(trace.S1, l, true, m)
}

// up yields the links that are set up.
func (e *ENB) up() iter.Seq[*link] {
	return func(yield func(*link) bool) {
		for _, l := range e.links {
			if l != nil && !yield(l) {
				return
			}
		}
	}
}

func (e *ENB) linkUp(l *link) {
	e.links[l.index] = l
	e.linkChanged(l.index, nil)
	e.checkReady()
}

func (e *ENB) checkReady() {
	if !slices.Contains(e.links, nil) {
		for _, ready := range e.ready {
			close(ready)
		}
		e.ready = nil
	}
}

func (e *ENB) linkDown(l *link) {
	if e.links[l.index] == l {
		e.links[l.index] = nil
		e.linkChanged(l.index, ErrConnectionLost)
		e.dropAll(l)
	}
}
