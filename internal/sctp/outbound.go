package sctp

import (
	"io"
	"time"
)

// maxRetransmissions is Association.Max.Retrans (RFC 9260 8.1).
const maxRetransmissions = 10

// The methods in this file need a.mu, but for retransmit, which takes it.

// transmit sends all the DATA that the windows allow, or else the next step of a shutdown.
func (a *association) transmit() {
	now := time.Now()
	for a.err == nil && a.tx.ready() {
		p := a.packet()
		if a.ack.packets > 0 && len(a.rx.spans) == 0 {
			p = a.withSack(p)
		}
		a.send(a.tx.fill(p, now))
	}
	if len(a.tx.queue) == 0 && !a.shutdownSent && (a.closing || a.peerShutdown) {
		a.sendShutdown()
	}
	if a.err == nil && a.overdue.IsZero() && (a.tx.sent > 0 || a.shutdownSent) {
		a.overdue = now.Add(a.tx.rto.get())
		a.t3.Reset(a.tx.rto.get())
	}
}

// sendShutdown sends SHUTDOWN or SHUTDOWN ACK, once all our DATA has arrived (RFC 9260 9.2).
func (a *association) sendShutdown() {
	a.shutdownSent = true
	if a.peerShutdown {
		a.send(a.packet().add(chunkShutdownAck, 0, nil))
	} else {
		a.send(a.packet().add(chunkShutdown, 0, be.AppendUint32(nil, a.rx.cum)))
	}
}

// retransmit is T3-rtx and, when there is no DATA left, T2-shutdown.
func (a *association) retransmit() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.overdue.IsZero() || time.Now().Before(a.overdue) { // an answer came just in time
		return
	}
	a.expiries++
	if a.expiries > maxRetransmissions { // though small packets may pass
		a.abort(causeUserAbort, ErrUnreachable)
		return
	}
	a.tx.expire()
	a.overdue = time.Time{}
	if a.shutdownSent {
		a.sendShutdown()
	}
	a.transmit()
}

// progressed follows a step of the peer's cumulative TSN.
func (a *association) progressed() {
	a.overdue = time.Time{}
	a.writable.Broadcast()
}

func (a *association) handleShutdown(c chunk) {
	if len(c.value()) < 4 {
		return
	}
	if cum := be.Uint32(c.value()); a.tx.plausible(cum) {
		advanced := a.tx.advance(cum, time.Now())
		if advanced {
			a.progressed()
		}
	}
	a.peerShutdown, a.shutdownSent = true, false // even our own SHUTDOWN now gives way to an ACK
	a.writable.Broadcast()
}

func (a *association) handleShutdownAck() {
	if a.shutdownSent {
		a.peerShutdown = true
		a.send(a.packet().add(chunkShutdownComplete, 0, nil))
		a.finish(io.EOF)
	}
}
