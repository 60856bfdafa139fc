package udp

import (
	"errors"
	"net"
	"net/netip"
	"runtime"

	"golang.org/x/net/ipv4"
)

const (
	maxDatagram = 1 << 16
	// maxRead is the most datagrams that one system call takes in.
	maxRead = 32
)

// batching returns conn as one that moves many datagrams in a system call, or nil.
// In spite of its package it serves IPv6 too.
func batching(conn Conn) *ipv4.PacketConn {
	if socket, ok := conn.(*net.UDPConn); ok && runtime.GOOS == "linux" {
		return ipv4.NewPacketConn(socket)
	}
	return nil
}

// Received is a datagram that has arrived.
type Received struct {
	From netip.AddrPort
	Data []byte
}

// Serve calls handle for each datagram until conn is closed. The bytes are
// valid only during the call.
func Serve(conn Conn, handle func(from netip.AddrPort, b []byte)) {
	ServeBursts(conn, maxDatagram, func(burst []Received) {
		for _, d := range burst {
			handle(d.From, d.Data)
		}
	})
}

// ServeBursts is Serve for a handler that takes all that one system call has
// read. A datagram is cut short at size bytes.
func ServeBursts(conn Conn, size int, handle func([]Received)) {
	if many := batching(conn); many != nil {
		serveBatches(many, size, handle)
		return
	}
	buf, one := make([]byte, size), make([]Received, 1)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			one[0] = Received{Unmap(from), buf[:n]}
			handle(one)
		}
	}
}

// serveBatches takes on buffers only as bursts fill them, since most sockets see none.
func serveBatches(conn *ipv4.PacketConn, size int, handle func([]Received)) {
	var batch []ipv4.Message
	var burst []Received
	for n := 0; ; {
		if n == len(batch) && n < maxRead {
			batch = append(batch, ipv4.Message{Buffers: [][]byte{make([]byte, size)}})
		}
		var err error
		n, err = conn.ReadBatch(batch, 0)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		burst = burst[:0]
		for _, m := range batch[:max(n, 0)] {
			if from, ok := m.Addr.(*net.UDPAddr); ok {
				burst = append(burst, Received{Unmap(from.AddrPort()), m.Buffers[0][:m.N]})
			}
		}
		handle(burst)
	}
}

// Datagram is one to be sent.
type Datagram struct {
	To   netip.AddrPort
	Data []byte
}

// Writer sends batches on a socket. It is not safe for concurrent use.
type Writer struct {
	conn  Conn
	many  *ipv4.PacketConn
	batch []ipv4.Message
}

// NewWriter returns a Writer for conn.
func NewWriter(conn Conn) *Writer { return &Writer{conn: conn, many: batching(conn)} }

// Write sends the datagrams in order, and calls lost for each that cannot leave.
func (w *Writer) Write(datagrams []Datagram, lost func(Datagram, error)) {
	for len(datagrams) > 0 {
		n := w.writeSome(datagrams)
		if n <= 0 { // alone, it also gets an error of its own
			if _, err := w.conn.WriteToUDPAddrPort(datagrams[0].Data, datagrams[0].To); err != nil {
				lost(datagrams[0], err)
			}
		}
		datagrams = datagrams[max(n, 1):]
	}
}

func (w *Writer) writeSome(datagrams []Datagram) int {
	const most = 128
	if w.many == nil || len(datagrams) == 1 {
		return 0
	}
	datagrams = datagrams[:min(len(datagrams), most)]
	for len(w.batch) < len(datagrams) {
		w.batch = append(w.batch, ipv4.Message{Buffers: make([][]byte, 1)})
	}
	var to *net.UDPAddr
	for i, d := range datagrams {
		if i == 0 || d.To != datagrams[i-1].To {
			to = net.UDPAddrFromAddrPort(d.To)
		}
		w.batch[i].Buffers[0], w.batch[i].Addr = d.Data, to
	}
	n, _ := w.many.WriteBatch(w.batch[:len(datagrams)], 0)
	return n
}
