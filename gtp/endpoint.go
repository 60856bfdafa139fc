package gtp

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/trace"
)

// Errors of requests.
var (
	ErrBusy     = errors.New("gtp: too many requests are outstanding")
	ErrTimeout  = errors.New("gtp: the peer does not answer")
	ErrClosed   = errors.New("gtp: the endpoint is closed")
	ErrRejected = errors.New("gtp: the peer does not support GTPv2")
)

// Options configures an Endpoint. Zero values take the defaults given.
//
// The functions, like every Callback, run on the endpoint's goroutines with no
// lock held. They may call anything but Close, and should return quickly.
type Options struct {
	Listen         netip.AddrPort
	RestartCounter RestartCounter
	T3             time.Duration // between transmissions of a request: 3 s
	N3             int           // transmissions of a request, the first included: 3
	EchoInterval   time.Duration // 60 s; negative for no Echo Requests
	MaxOutstanding int           // requests awaiting an answer: 65,536
	MaxReplies     int           // answers kept for duplicate requests: 65,536

	// Admit, if set, is asked about each message, with the bound address and
	// the sender's. One that it refuses has no effect and no answer.
	Admit func(local, from netip.AddrPort, t Type) bool
	// Handler receives each request, command and indication once. Without
	// one they are refused.
	Handler func(*Incoming)
	// OnPathFailure is called when a peer stops answering Echo Requests.
	OnPathFailure func(peer netip.AddrPort)
	// OnRestart is called when a peer's restart counter has changed, before
	// the message that showed it is delivered.
	OnRestart func(peer netip.AddrPort)

	Hooks trace.Hooks

	Machine host.Machine
}

// An Endpoint is a GTP-C entity on one UDP socket (7.6). It retransmits
// requests, answers duplicates, and watches its peers. One goroutine reads, one
// writes and one keeps time. Its methods never block, and are safe for
// concurrent use.
type Endpoint struct {
	opts  Options
	conn  udp.Conn
	local netip.AddrPort
	seed  maphash.Seed
	wake  chan struct{} // the outbox has something
	done  chan struct{}
	loops sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	sequence Sequence
	pending  map[transactionID]*transaction
	timers   transaction // the head of a ring in order of deadline, as T3 is constant
	replies  replyCache
	paths    map[netip.AddrPort]*path
	outbox   []udp.Datagram
}

// Listen binds the socket and starts the endpoint.
func Listen(opts Options) (*Endpoint, error) {
	opts.T3 = cmp.Or(opts.T3, 3*time.Second)
	opts.N3 = cmp.Or(opts.N3, 3)
	opts.EchoInterval = cmp.Or(opts.EchoInterval, time.Minute)
	opts.MaxOutstanding = cmp.Or(opts.MaxOutstanding, 1<<16)
	opts.MaxReplies = cmp.Or(opts.MaxReplies, 1<<16)
	conn, local, err := udp.Listen(opts.Machine, opts.Listen)
	if err != nil {
		return nil, fmt.Errorf("GTP-C: %w", err)
	}
	e := &Endpoint{
		opts: opts, conn: conn, local: local, seed: maphash.MakeSeed(),
		wake: make(chan struct{}, 1), done: make(chan struct{}),
		sequence: rand.N(commandBit), // so that peers do not mistake requests for those before a restart
		pending:  map[transactionID]*transaction{},
		replies:  replyCache{answers: map[uint64][]byte{}},
		paths:    map[netip.AddrPort]*path{},
	}
	e.timers.next, e.timers.prev = &e.timers, &e.timers
	e.loops.Go(e.read)
	e.loops.Go(e.write)
	e.loops.Go(e.keepTime)
	return e, nil
}

// Addr returns the bound address.
func (e *Endpoint) Addr() netip.AddrPort { return e.local }

// Close sends what is queued, and ends outstanding requests with ErrClosed.
// Nothing is called after it returns.
func (e *Endpoint) Close() error {
	e.mu.Lock()
	again := e.closed
	e.closed = true
	e.mu.Unlock()
	if again {
		return nil
	}
	close(e.done)
	e.loops.Wait()
	for t := e.timers.next; t != &e.timers; t = t.next {
		t.done(nil, ErrClosed)
	}
	return nil
}

// send queues a datagram. A full queue loses it, as a network might. The
// caller holds mu.
func (e *Endpoint) send(to netip.AddrPort, data []byte) {
	if e.closed || len(e.outbox) >= e.opts.MaxOutstanding+e.opts.MaxReplies {
		return
	}
	e.outbox = append(e.outbox, udp.Datagram{To: to, Data: data})
	if len(e.outbox) == 1 {
		select {
		case e.wake <- struct{}{}:
		default:
		}
	}
}

func (e *Endpoint) write() {
	var batch []udp.Datagram
	writer := udp.NewWriter(e.conn)
	for closed := false; !closed; {
		select {
		case <-e.wake:
		case <-e.done:
		}
		e.mu.Lock()
		batch, e.outbox, closed = e.outbox, batch[:0], e.closed
		e.mu.Unlock()
		for _, d := range batch {
			e.report(true, d.To, d.Data)
		}
		writer.Write(batch, func(d udp.Datagram, err error) {
			e.opts.Hooks.Logger().Debug("cannot send GTP-C", "peer", d.To, "error", err)
		})
		clear(batch)
	}
	_ = e.conn.Close() // which ends read
}

func (e *Endpoint) read() {
	udp.Serve(e.conn, func(from netip.AddrPort, b []byte) {
		e.report(false, from, b)
		if piggybacked := e.receive(from, b); len(piggybacked) > 0 {
			e.receive(from, piggybacked)
		}
	})
}

func (e *Endpoint) report(sent bool, peer netip.AddrPort, b []byte) {
	if len(b) >= shortHeader {
		e.opts.Hooks.Packet(trace.Packet{Link: Type(b[1]).Link(), Sent: sent, Local: e.local, Remote: peer, Data: b})
	}
}

func (e *Endpoint) keepTime() {
	ticker := time.NewTicker(max(e.opts.T3/10, time.Millisecond))
	defer ticker.Stop()
	for {
		select {
		case <-e.done:
			return
		case <-ticker.C:
			now := time.Now()
			for _, t := range e.retransmit(now) {
				t.done(nil, ErrTimeout)
			}
			e.probePaths(now)
		}
	}
}
