package mme

import (
	"net/netip"
	"sync"
	"time"

	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

const (
	// readBatch is the most messages that go to the core at a time.
	readBatch = 64
	// So many messages, and bytes, may wait for an eNB. One that reads no more
	// is dropped, so that it delays no other.
	maxUnsent, maxUnsentBytes = 1 << 16, 16 << 20
	// unweighed messages may wait before their bytes count, which takes encoding them twice.
	unweighed = 256
	// closeTimeout is how long an eNB has to take its last messages.
	closeTimeout = 3 * time.Second
)

// association carries S1AP to and from one eNB. It decodes and encodes on its
// own two goroutines.
type association struct {
	server *Server
	conn   sctp.Conn
	peer   netip.AddrPort
	out    uint16 // streams

	mu      sync.Mutex
	unsent  []send
	weight  int // of unsent
	scratch []byte
	ending  bool
	ready   chan struct{}
}

func (s *Server) accept() {
	for {
		conn, err := s.listener.Accept()
		if err != nil {
			return
		}
		a := &association{server: s, conn: conn, peer: conn.RemoteAddr(), ready: make(chan struct{}, 1)}
		_, a.out = conn.Streams()
		listed := s.enlist(a)
		if !listed {
			s.hooks.Logger().Warn("an association is refused: overload.max_enbs is reached", "address", a.peer)
			conn.Abort()
			continue
		}
		s.workers.Go(a.read)
		s.workers.Go(a.write)
	}
}

func (s *Server) enlist(a *association) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.associations == nil || len(s.associations) >= s.core.cfg.Overload.MaxENBs {
		return false
	}
	s.associations[a] = struct{}{}
	return true
}

// toCore waits for room, and reports false if the MME is closing.
func (s *Server) toCore(e event) bool {
	select {
	case s.inbound <- e:
		return true
	case <-s.quit:
		return false
	}
}

func (a *association) remote() netip.AddrPort { return a.peer }
func (a *association) streams() uint16        { return a.out }

func (a *association) read() {
	s, e := a.server, newENB(a)
	packet := trace.Packet{Link: trace.S1, Local: a.conn.LocalAddr(), Remote: a.peer}
	received := make([]sctp.Message, readBatch)
	open := s.toCore(associationUp{e})
	for open {
		n, err := a.conn.Read(received)
		if err != nil {
			s.toCore(associationDown{e, err})
			return
		}
		pdus := make([]s1PDU, n)
		for i, in := range received[:n] {
			packet.Stream, packet.Data = in.Stream, in.Data
			s.hooks.Packet(packet)
			pdus[i].stream = in.Stream
			pdus[i].message, pdus[i].err = s1ap.Decode(in.Data)
		}
		open = s.toCore(s1Messages{e, pdus})
	}
}

func (a *association) deliver(s send) {
	a.mu.Lock()
	unsent := len(a.unsent)
	stuck := !a.ending && (unsent >= maxUnsent || a.weight >= maxUnsentBytes)
	if s.message != nil && !stuck && !a.ending {
		a.unsent = append(a.unsent, s)
		if unsent >= unweighed {
			a.scratch, _ = s1ap.Append(a.scratch[:0], s.message) // the writer reports any error
			a.weight += len(a.scratch)
		}
	}
	a.mu.Unlock()
	if stuck {
		a.server.hooks.Logger().Warn("an eNB has stopped reading", "address", a.peer, "unsent", unsent)
	}
	if stuck || s.message == nil {
		a.end(stuck)
	}
	signal(a.ready)
}

// end closes the association once what waits has been written, or aborts it now.
func (a *association) end(abort bool) {
	a.mu.Lock()
	first := !a.ending
	a.ending = true
	if abort {
		a.unsent = nil
	}
	a.mu.Unlock()
	signal(a.ready)
	if abort {
		a.conn.Abort()
	} else if first {
		time.AfterFunc(closeTimeout, a.conn.Abort) // in case the writer is stuck
	}
}

func (a *association) write() {
	s := a.server
	defer func() {
		s.mu.Lock()
		delete(s.associations, a)
		s.mu.Unlock()
	}()
	var (
		sends    []send
		messages []sctp.Message
		buffer   []byte
	)
	packet := trace.Packet{Link: trace.S1, Sent: true, Local: a.conn.LocalAddr(), Remote: a.peer}
	for ending := false; !ending; {
		<-a.ready
		a.mu.Lock()
		sends, a.unsent, a.weight, ending = a.unsent, sends[:0], 0, a.ending
		a.mu.Unlock()
		messages, buffer = messages[:0], buffer[:0]
		for _, out := range sends {
			start := len(buffer)
			var err error
			buffer, err = s1ap.Append(buffer, out.message)
			if err != nil || len(buffer)-start > sctp.MaxMessage {
				s.hooks.Logger().Error("cannot encode an S1AP message", "message", s1ap.Name(out.message), "cause", err)
				continue
			}
			packet.Stream, packet.Data = out.stream, buffer[start:]
			s.hooks.Packet(packet)
			messages = append(messages, sctp.Message{Stream: out.stream, PPID: s1ap.PPID, Data: packet.Data})
		}
		clear(sends)
		if len(messages) == 0 {
			continue
		}
		if err := a.conn.Write(messages...); err != nil {
			a.end(true)
		}
	}
	_ = a.conn.Close() // a peer that does not confirm is aborted
}
