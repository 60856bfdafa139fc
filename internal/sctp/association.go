package sctp

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// association is a Conn in user space: the shim around one pion association.
// pion does the sending (fragments, congestion control, retransmission) and the
// shutdown. The shim checks tags, receives, and keeps the heartbeat.
type association struct {
	ep           *endpoint
	local        netip.AddrPort
	remote       netip.AddrPort
	ours, theirs offer
	tie          uint32 // marks the cookies made while this association lives
	sender       *sender
	done         chan struct{} // closed with err

	mu       sync.Mutex
	readable sync.Cond
	path     path
	buf      []byte // the packet being sent
	rx       receiver
	ack      ackState
	probe    *time.Timer
	silences int // heartbeat intervals since the peer was heard

	closing      bool // Close or Abort was called
	peerShutdown bool // the peer has sent, and we have taken, all its data
	err          error
}

func newAssociation(ep *endpoint, via path, remote netip.AddrPort, ours, theirs offer) (_ *association, err error) {
	a := &association{
		ep: ep, path: via, local: netip.AddrPortFrom(via.local, ep.port), remote: remote,
		ours: ours, theirs: theirs, tie: randomTag(), done: make(chan struct{}),
		rx:  receiver{streams: min(ours.in, theirs.out), cum: theirs.tsn - 1},
		ack: ackState{window: receiveWindow},
	}
	a.readable.L = &a.mu
	if a.sender, err = newSender(a); err != nil {
		return nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.probe = time.AfterFunc(ep.cfg.Heartbeat, a.heartbeat)
	return a, nil
}

func (a *association) LocalAddr() netip.AddrPort  { return a.local }
func (a *association) RemoteAddr() netip.AddrPort { return a.remote }

func (a *association) Streams() (in, out uint16) {
	return min(a.ours.in, a.theirs.out), min(a.ours.out, a.theirs.in)
}

func (a *association) Read(into []Message) (int, error) {
	if len(into) == 0 {
		return 0, io.ErrShortBuffer
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for !a.closing {
		if n := a.rx.take(into); n > 0 {
			a.reopenWindow()
			return n, nil
		}
		if a.err != nil {
			return 0, a.err
		}
		a.readable.Wait()
	}
	return 0, net.ErrClosed
}

func (a *association) Write(messages ...Message) error {
	_, out := a.Streams()
	if err := checkMessages(messages, out); err != nil {
		return err
	}
	if a.sender.write(messages) {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closing {
		return net.ErrClosed
	}
	return cmp.Or(a.err, errShuttingDown)
}

func (a *association) Close() error {
	a.mu.Lock()
	ended := a.err != nil
	a.stopUser()
	a.reopenWindow()
	a.mu.Unlock()
	if ended {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), a.ep.cfg.Linger)
	defer cancel()
	_ = a.sender.pion.Shutdown(ctx) // refused if the peer began first, which is as good
	select {
	case <-a.done:
		a.Abort() // waits until the port is released
		return nil
	case <-ctx.Done():
		a.Abort()
		return errLinger
	}
}

func (a *association) Abort() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stopUser()
	a.abort(causeUserAbort, net.ErrClosed)
}

// end ends the association without a word to the peer.
func (a *association) end(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.finish(err)
}

// heartbeat runs once an interval, and probes a peer that was silent for a whole one.
func (a *association) heartbeat() {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch a.silences++; {
	case a.silences > 1+maxProbes:
		a.abort(causeUserAbort, ErrUnreachable)
	case a.silences > 1:
		a.send(a.packet().add(chunkHeartbeat, 0, appendParam(nil, paramHeartbeatInfo, zeros[:])))
	}
	if a.err == nil {
		a.probe.Reset(a.ep.cfg.Heartbeat)
	}
}

// The methods below need a.mu.

// stopUser unblocks Read and Write for good.
func (a *association) stopUser() {
	a.closing = true
	a.rx.discard()
	a.readable.Broadcast()
	a.sender.stop()
}

func (a *association) abort(cause uint16, err error) {
	p := a.packet().add(chunkAbort, 0, appendParam(nil, cause, nil))
	if a.err == nil {
		_ = a.path.send(p)
	}
	a.finish(err)
}

func (a *association) finish(err error) {
	if a.err != nil {
		return
	}
	if a.err = err; a.peerShutdown {
		a.err = io.EOF
	}
	for _, t := range []*time.Timer{a.probe, a.ack.timer} {
		if t != nil {
			t.Stop()
		}
	}
	if a.sender != nil {
		a.sender.stop()
	}
	a.ep.remove(a)
	a.readable.Broadcast()
	close(a.done)
}

// packet starts a packet to the peer, which is valid until the next.
func (a *association) packet() packet {
	return newPacket(a.buf, a.local.Port(), a.remote.Port(), a.theirs.tag)
}

// send treats a failure as a loss, unless it says that the peer's socket is gone.
func (a *association) send(p packet) {
	a.buf = p
	if a.err == nil && errors.Is(a.path.send(p), syscall.ECONNREFUSED) {
		a.finish(ErrAborted)
	}
}
