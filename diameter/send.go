package diameter

import (
	"cmp"
	"encoding/binary"
	"net"
	"slices"
	"strconv"
	"time"
)

// Route says where a request goes.
type Route struct {
	// Destination.Host may be empty. With an empty Realm too, any peer of the
	// application will do, and the request is addressed to that peer's realm.
	Destination Address
	// Via, if not empty, is the only peer to use.
	Via Identity
	// Origin, if not zero, replaces the node's own address, as an agent needs.
	Origin Address
}

// Callback receives an answer, whatever its Result, or else ErrNoPeer, ErrBusy,
// ErrTimeout, ErrTooLarge or, for a garbled answer, an *Error. It runs exactly
// once: on a goroutine of the node, or on the caller's if the request cannot
// leave. It must not block.
type Callback func(answer *Message, err error)

// Into returns a Callback that passes done the result of Message.Read.
func Into(body Body, done func(error)) Callback {
	return func(answer *Message, err error) { done(answer.Read(body, err)) }
}

// Read makes one error of what a Callback received. It returns err if that is
// set, and m may then be nil. It returns the error of a refusal, which wraps
// its Result. Otherwise it decodes m into body, unless that is nil.
func (m *Message) Read(body Body, err error) error {
	if err == nil {
		err = m.Err()
	}
	if err == nil && body != nil {
		err = m.Decode(body)
	}
	return err
}

// call is a request of ours that awaits its answer.
type call struct {
	request     []byte
	command     Command
	route       Route
	deadline    time.Time
	done        Callback
	tried       []*peerState
	triedBuffer [1]*peerState
}

// Send sends a request in a new session. It never blocks, and has encoded body
// by the time it returns.
func (n *Node) Send(route Route, body RequestBody, done Callback) {
	c := n.newCall(body.Command(), route, done)
	l := n.pick(c)
	if l == nil {
		done(nil, ErrNoPeer)
		return
	}
	if to := &c.route.Destination; to.Realm == "" {
		to.Realm = l.peer.defaultRealm(n.cfg.Realm)
	}
	id := n.sequence.Add(1)
	var session [64]byte
	m := Message{
		Command: c.command, Flags: FlagRequest | FlagProxiable, EndToEnd: uint32(id),
		SessionID: strconv.AppendUint(append(session[:0], n.sessionPrefix...), id, 10),
		Origin:    cmp.Or(route.Origin, n.Address()), Destination: c.route.Destination,
	}
	c.request = m.Append(make([]byte, 0, 512), body, n.cfg.Extensions)
	n.dispatch(c, l)
}

func (n *Node) newCall(command Command, route Route, done Callback) *call {
	c := &call{command: command, route: route, deadline: time.Now().Add(n.cfg.Timeout), done: done}
	c.tried = c.triedBuffer[:0]
	return c
}

// dispatch hands c to l, or to the next link that has room.
func (n *Node) dispatch(c *call, l *link) {
	if len(c.request) > MaxMessage {
		c.done(nil, ErrTooLarge)
		return
	}
	err := ErrNoPeer
	for ; l != nil; l = n.pick(c) {
		c.tried = append(c.tried, l.state)
		err = l.submit(c)
		if err == nil {
			return
		}
	}
	c.done(nil, err)
}

func (l *link) submit(c *call) error {
	hop := uint32(l.node.sequence.Add(1))
	l.mu.Lock()
	defer l.unlockAndFlush()
	switch {
	case l.suspect.Load():
		return ErrNoPeer
	case len(l.pending) >= l.node.cfg.MaxPending || len(l.out) > busyAt:
		return ErrBusy
	}
	l.pending[hop], l.out = c, appendWithHop(l.out, c.request, hop)
	return nil
}

func (l *link) receiveAnswer(b []byte, err error) {
	m := &Message{Origin: Address{l.peer.Identity, l.peer.Realm}}
	err = cmp.Or(err, m.parse(b, l.node.cfg.Extensions))
	if m.Command == disconnectPeer && l.node.ctx.Err() != nil {
		l.close(net.ErrClosed)
	}
	l.mu.Lock()
	c := l.pending[m.HopByHop]
	if c == nil || c.command.Code() != m.Command.Code() || m.EndToEnd != binary.BigEndian.Uint32(c.request[16:]) {
		l.mu.Unlock()
		return // late, or the answer to a watchdog
	}
	delete(l.pending, m.HopByHop)
	l.mu.Unlock()
	if err != nil {
		c.done(nil, err)
		return
	}
	if m.Result == TooBusy || m.Result == UnableToDeliver { // RFC 6733 7.1.3
		if other := l.node.pick(c); other != nil {
			l.node.dispatch(c, other)
			return
		}
	}
	c.done(m, nil)
}

func (l *link) waiting() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.pending)
}

// take removes and returns the pending calls that match, oldest first.
func (l *link) take(match func(*call) bool) (calls []*call) {
	l.mu.Lock()
	for hop, c := range l.pending {
		if match(c) {
			calls = append(calls, c)
			delete(l.pending, hop)
		}
	}
	l.mu.Unlock()
	slices.SortFunc(calls, func(a, b *call) int { return a.deadline.Compare(b.deadline) })
	return calls
}

func (l *link) expire(now time.Time) {
	for _, c := range l.take(func(c *call) bool { return now.After(c.deadline) }) {
		l.state.timeouts.Add(1)
		c.done(nil, ErrTimeout)
	}
}

// failOver moves the pending calls to other peers (RFC 6733 5.5.4).
func (l *link) failOver() {
	for _, c := range l.take(func(*call) bool { return true }) {
		c.request[4] |= byte(FlagRetransmitted)
		l.node.dispatch(c, l.node.pick(c))
	}
}
