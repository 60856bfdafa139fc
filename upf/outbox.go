package upf

import (
	"net/netip"
	"sync"

	"github.com/covey-epc/covey/internal/udp"
)

// maxQueued is how many bytes may wait for the socket before the readers wait too.
const maxQueued = 256 << 10

// An outbox holds GTP-U messages in the order in which they were made under the
// mutex. One goroutine at a time writes them, without the mutex. So no packet
// overtakes an End Marker, or the data that was buffered before it.
//
// A goroutine that reads packets writes its own messages if no other is writing,
// which costs no hand-over. The owner never writes: it wakes keepSending.
type outbox struct {
	waiting, spare *batch // the goroutine that is sending has the spare one
	sending        bool
	sent           sync.Cond // a batch has left
	wake           chan struct{}
}

type batch struct {
	messages []udp.Datagram
	bytes    []byte // of all the messages
}

func (b *batch) reset() {
	b.messages, b.bytes = b.messages[:0], b.bytes[:0]
	if cap(b.bytes) > 2*maxQueued { // gives back the memory of a burst
		*b = batch{}
	}
}

func (u *Plane) peerAt(addr netip.Addr) netip.AddrPort {
	return netip.AddrPortFrom(addr, u.cfg.PeerPort)
}

// queue adds the message that build appends. There is room for all the buffers
// to be released at once, since the owner cannot wait.
func (u *Plane) queue(to netip.AddrPort, build func([]byte) []byte) {
	w := u.outbox.waiting
	start := len(w.bytes)
	if start-2*maxQueued > u.cfg.Buffer.Bytes {
		u.counts.Dropped++
		return
	}
	w.bytes = build(w.bytes)
	w.messages = append(w.messages, udp.Datagram{To: to, Data: w.bytes[start:]})
}

// flush is for a goroutine that reads packets. It releases the mutex while it writes or waits.
func (u *Plane) flush() {
	for u.outbox.sending && len(u.outbox.waiting.bytes) > maxQueued {
		u.outbox.sent.Wait()
	}
	u.sendBatch()
}

// sendBatch writes what waits, unless another goroutine is writing. It releases the mutex meanwhile.
func (u *Plane) sendBatch() {
	o := &u.outbox
	if o.sending || len(o.waiting.messages) == 0 {
		return
	}
	out := o.waiting
	o.waiting, o.spare, o.sending = o.spare, out, true
	u.mu.Unlock()
	lost := u.write(out.messages)
	u.mu.Lock()
	u.counts.Dropped += lost
	out.reset()
	o.sending = false
	o.sent.Broadcast()
	u.wakeSender()
}

func (u *Plane) write(messages []udp.Datagram) (lost uint64) {
	for _, m := range messages {
		if _, err := u.conn.WriteToUDPAddrPort(m.Data, m.To); err != nil {
			lost++
		}
	}
	return lost
}

func (u *Plane) wakeSender() {
	if len(u.outbox.waiting.messages) > 0 {
		signal(u.outbox.wake)
	}
}

func (u *Plane) keepSending() {
	for {
		select {
		case <-u.done:
			return
		case <-u.outbox.wake:
			u.mu.Lock()
			u.sendBatch()
			u.mu.Unlock()
		}
	}
}
