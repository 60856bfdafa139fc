package diameter

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/trace"
)

// A link has three goroutines. The reader takes in many messages a system call
// and runs handlers and callbacks. The writer sends in one call whatever has
// been queued since its last. The supervisor (watchdog.go) keeps the clocks.

// What happens as the bytes that wait for the writer grow.
const (
	flushAt = 32 << 10 // the writer starts, though the reader has more input
	busyAt  = 4 << 20  // new requests, ours and the peer's, are refused
	closeAt = 32 << 20 // the link is given up
)

type link struct {
	conn
	node *Node
	in   *bufio.Reader

	// Set by the time the link opens.
	peer  Peer
	state *peerState
	since time.Time

	heard    atomic.Bool  // a message came since the supervisor last looked
	suspect  atomic.Bool  // takes no new requests
	handling atomic.Int64 // the peer's requests that we have not answered
	previous [2]Address   // of the last request, to share its strings

	mu      sync.Mutex
	out     []byte
	corked  bool // the reader is at work, and will wake the writer after
	last    bool // close once out is written
	pending map[uint32]*call
	cause   error // why it closed

	wake    chan struct{}
	settled chan struct{} // the capabilities exchange that we began is over
	closed  chan struct{}
	gone    chan struct{} // the peer is free for a new link
}

func (n *Node) newLink(c conn) *link {
	return &link{
		node: n, conn: c, in: bufio.NewReaderSize(c, MaxMessage), pending: map[uint32]*call{},
		wake: make(chan struct{}, 1), settled: make(chan struct{}), closed: make(chan struct{}), gone: make(chan struct{}),
	}
}

// handshake runs exchange, and cuts it short if it is slow or the node closes.
func (l *link) handshake(exchange func() error) error {
	ctx, cancel := context.WithTimeout(l.node.ctx, handshakeTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { l.close(ErrTimeout) })()
	if err := exchange(); ctx.Err() == nil {
		return err
	}
	return ErrTimeout
}

// open makes l the link of p. The caller holds p.mu, and goes on to serve.
func (l *link) open(p *peerState) {
	l.state, l.since = p, time.Now()
	p.link.Store(l)
}

// serve runs an open link to its end.
func (l *link) serve() {
	n := l.node
	var helpers sync.WaitGroup
	helpers.Go(l.writeAll)
	helpers.Go(l.supervise)
	n.log.Info("Diameter peer is up", "peer", l.peer.Identity, "address", l.remote, "transport", l.peer.Transport)
	if n.service.PeerUp != nil {
		n.service.PeerUp(&l.peer)
	}
	l.close(l.readAll())
	helpers.Wait()
	switch {
	case n.ctx.Err() != nil:
	case l.last: // only the reader sets it
		n.log.Info("Diameter peer has disconnected", "peer", l.peer.Identity)
	default:
		n.log.Warn("Diameter peer is down", "peer", l.peer.Identity, "cause", l.cause)
	}
	if n.service.PeerDown != nil {
		n.service.PeerDown(&l.peer)
	}
	l.failOver()
	l.state.mu.Lock()
	l.state.link.Store(nil)
	l.state.mu.Unlock()
}

func (l *link) release() {
	l.close(net.ErrClosed)
	close(l.gone)
}

// close does not wait for TLS or SCTP to shut down.
func (l *link) close(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cause == nil {
		l.cause, l.out = cause, nil
		l.suspect.Store(true)
		close(l.closed)
		l.node.wg.Go(func() { _ = l.Close() })
	}
}

var errOversize = &Error{Result: InvalidMessageLength, Detail: fmt.Sprintf("longer than %d octets", MaxMessage)}

// read returns a copy of the next message. Of one that is too long it returns
// the header, with errOversize.
func (l *link) read() ([]byte, error) {
	header, err := l.peek(headerSize)
	if err != nil {
		return nil, err
	}
	n, err := Length(header)
	if err != nil {
		return nil, err
	}
	if n > MaxMessage {
		header = slices.Clone(header)
		l.cork(false)
		if _, err := l.in.Discard(n); err != nil {
			return nil, err
		}
		return header, errOversize
	}
	b, err := l.peek(n)
	if err != nil {
		return nil, err
	}
	l.trace(b, false)
	b = slices.Clone(b)
	_, err = l.in.Discard(n)
	return b, err
}

// peek holds the writer back for as long as there is input to work on, so that
// the answers to one read leave in one write.
func (l *link) peek(n int) ([]byte, error) {
	if l.in.Buffered() < n {
		l.cork(false)
		defer l.cork(true)
	}
	return l.in.Peek(n)
}

func (l *link) cork(on bool) {
	l.mu.Lock()
	l.corked = on
	l.unlockAndFlush()
}

func (l *link) readFirst() (*Message, error) {
	b, err := l.read()
	if err != nil {
		return nil, err
	}
	return Parse(b, l.node.cfg.Extensions)
}

func (l *link) readAll() error {
	for {
		b, err := l.read()
		if b == nil {
			if errors.Is(err, io.EOF) {
				return errors.New("the peer closed the connection")
			}
			return err
		}
		l.heard.Store(true)
		l.state.received.Add(1)
		if Flags(b[4])&FlagRequest != 0 {
			l.receiveRequest(b, err)
		} else {
			l.receiveAnswer(b, err)
		}
	}
}

// unlockAndFlush ends a section that may have added to out.
func (l *link) unlockAndFlush() {
	queued, corked := len(l.out), l.corked && !l.last
	l.mu.Unlock()
	switch {
	case queued > closeAt:
		l.close(errors.New("the peer does not read"))
	case queued >= flushAt, queued > 0 && !corked:
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
}

// queue lets add append to the output, unless the link has closed.
func (l *link) queue(add func(out []byte) []byte) {
	l.mu.Lock()
	if l.cause == nil {
		l.out = add(l.out)
	}
	l.unlockAndFlush()
}

func (l *link) sendBase(command Command, body Body) {
	l.queue(func(out []byte) []byte { return l.node.baseRequest(command).Append(out, body, l.node.cfg.Extensions) })
}

func (l *link) writeAll() {
	var batch []byte
	for {
		select {
		case <-l.wake:
		case <-l.closed:
			return
		}
		if cap(batch) > busyAt {
			batch = nil
		}
		l.mu.Lock()
		batch, l.out = l.out, batch[:0]
		last := l.last
		l.mu.Unlock()
		if err := l.write(batch); err != nil {
			l.close(err)
		} else if last {
			l.close(errors.New("the peer asked to disconnect"))
		}
	}
}

// write sends whole messages.
func (l *link) write(batch []byte) error {
	if len(batch) == 0 {
		return nil
	}
	var count uint64
	for message := range messages(batch) {
		l.trace(message, true)
		count++
	}
	if l.state != nil {
		l.state.sent.Add(count)
	}
	_, err := l.Write(batch)
	return err
}

func (l *link) trace(b []byte, sent bool) {
	l.node.hooks.Packet(trace.Packet{Link: l.node.service.Link, Sent: sent, Local: l.local, Remote: l.remote, Data: b})
	if tell := l.node.service.OnMessage; tell != nil {
		tell(commandOf(b, l.node.cfg.Extensions))
	}
}
