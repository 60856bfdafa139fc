package sctp

import (
	"io"
	"net"
	"sync"
	"time"

	"github.com/pion/logging"
	pion "github.com/pion/sctp"
)

// sendBuffer is how many bytes may be unacknowledged before Write blocks.
const sendBuffer = 256 << 10

// pionPort is the port that pion believes both ends to have.
const pionPort = 5000

var quiet = &logging.DefaultLoggerFactory{Writer: io.Discard, DefaultLogLevel: logging.LogLevelDisabled}

// sender is a pion association that only sends. It is born established, from
// the offers of the shim's handshake, and sees no DATA: pion reads packets of at
// most 8 KB, and never tells a peer that its window has opened again.
type sender struct {
	pion    *pion.Association
	inbound chan packet   // for pion
	acked   chan struct{} // pion has dealt with one of them
	stopped chan struct{}
	stop    func()

	mu      sync.Mutex // one Write at a time
	streams map[uint16]*pion.Stream
	room    int // bytes that may be written before pion is asked again
}

func newSender(a *association) (s *sender, err error) {
	s = &sender{
		inbound: make(chan packet, 32), acked: make(chan struct{}, 1), stopped: make(chan struct{}),
		streams: map[uint16]*pion.Stream{},
	}
	s.stop = sync.OnceFunc(func() { close(s.stopped) })
	s.pion, err = pion.ClientWithOptions(
		pion.WithNetConn(pionConn{a, s}),
		pion.WithSNAP(pionInit(a.ours), pionInit(a.theirs)),
		pion.WithLoggerFactory(quiet),
		pion.WithEnableInterleaving(false),
		pion.WithEnableZeroChecksum(true),
		pion.WithMTU(uint32(a.path.mtu()-sackLen)),
		pion.WithMaxMessageSize(MaxMessage),
		pion.WithRTOMin(float64(rtoMin.Milliseconds())),
		pion.WithRTOMax(float64(rtoMax.Milliseconds())),
	)
	return s, err
}

// pionInit returns an INIT chunk for pion's eyes only. It waives checksums
// (RFC 9653), which the shim computes once, after its edits.
func pionInit(o offer) []byte {
	return packet(nil).add(chunkInit, 0, appendParam(o.append(nil), paramZeroChecksum, []byte{0, 0, 0, 1}))
}

// write reports whether pion took all the messages.
func (s *sender) write(messages []Message) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-s.stopped:
		return false
	default:
	}
	for _, m := range messages {
		stream := s.stream(m.Stream)
		if stream == nil || !s.waitForRoom() {
			return false
		}
		if _, err := stream.WriteSCTP(m.Data, pion.PayloadProtocolIdentifier(m.PPID)); err != nil {
			return false
		}
		s.room -= len(m.Data)
	}
	return true
}

func (s *sender) stream(id uint16) *pion.Stream {
	stream := s.streams[id]
	if stream == nil {
		stream, _ = s.pion.OpenStream(id, 0) // nil once the shutdown has begun
		s.streams[id] = stream
	}
	return stream
}

func (s *sender) waitForRoom() bool {
	for s.room <= 0 {
		if s.room = sendBuffer - s.pion.BufferedAmount(); s.room > 0 {
			break
		}
		select {
		case <-s.acked:
		case <-s.stopped:
			return false
		}
	}
	return true
}

// feed hands pion a chunk. It must not block the socket, so if pion lags the
// oldest is lost: a later SACK says all that an earlier one did. Calls are serial.
func (s *sender) feed(c chunk) {
	p := newPacket(make([]byte, 0, headerLen+padded(len(c))), pionPort, pionPort, 0).add(c.kind(), c.flags(), c.value())
	if len(s.inbound) == cap(s.inbound) {
		select {
		case <-s.inbound:
		default:
		}
	}
	s.inbound <- p
}

// pionConn is the network as pion sees it.
type pionConn struct {
	a *association
	s *sender
}

func (c pionConn) Read(buf []byte) (int, error) {
	select {
	case c.s.acked <- struct{}{}:
	default:
	}
	select {
	case p := <-c.s.inbound:
		return copy(buf, p), nil
	case <-c.a.done:
		return 0, io.EOF
	}
}

// Write gives a packet its real ports, and what pion cannot know of the DATA received.
func (c pionConn) Write(b []byte) (int, error) {
	a := c.a
	a.mu.Lock()
	defer a.mu.Unlock()
	p := a.packet()
	switch packet(b).first().kind() {
	case chunkData:
		if a.ack.chunks > 0 && len(a.rx.spans) == 0 {
			p = a.withSack(p)
		}
		a.send(append(p, b[headerLen:]...))
	case chunkShutdown:
		a.send(p.add(chunkShutdown, 0, be.AppendUint32(nil, a.rx.cum)))
	case chunkShutdownAck, chunkShutdownComplete:
		a.send(append(p, b[headerLen:]...))
	case chunkAbort:
		a.abort(causeProtocolViolation, ErrProtocol)
	default: // such as pion's own HEARTBEAT, which is malformed
	}
	return len(b), nil
}

// Close is how pion reports the end of a shutdown.
func (c pionConn) Close() error {
	c.a.end(io.EOF)
	return nil
}

func (pionConn) LocalAddr() net.Addr              { return nil }
func (pionConn) RemoteAddr() net.Addr             { return nil }
func (pionConn) SetDeadline(time.Time) error      { return nil }
func (pionConn) SetReadDeadline(time.Time) error  { return nil }
func (pionConn) SetWriteDeadline(time.Time) error { return nil }
