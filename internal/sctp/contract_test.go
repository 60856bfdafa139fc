package sctp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

// transport is how the two ends of a test are configured.
type transport struct{ server, client Config }

var overUDP = transport{Config{Mode: UDP}, Config{Mode: UDP}}

// patience suits user-mode Linux on a busy machine.
const patience = 2 * time.Minute

// observable is a Conn that shows a test its state, without being read or written.
type observable interface {
	ended() bool
	stalled() bool // the send buffer is full, and the peer's window is closed
}

func (a *association) ended() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.err != nil
}

func (a *association) stalled() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.tx.buffered >= sendBuffer && a.tx.window < floodSize
}

func TestContractOverUDP(t *testing.T) { runContract(t, overUDP) }

// runContract checks what the comments of Conn, Listener, Listen and Dial promise.
func runContract(t *testing.T, tr transport) {
	for _, c := range []struct {
		name string
		test func(*testing.T, transport)
	}{
		{"messages of every size", testSizes},
		{"a storm both ways", testStorm},
		{"addresses and streams", testNegotiation},
		{"close delivers", testCloseDelivers},
		{"both close at once", testBothClose},
		{"abort", testAbort},
		{"a message before an abort", testLastWords},
		{"a writer waits for the reader", testBackPressure},
		{"close and abort unblock", testUnblock},
		{"closing the listener", testListenerClose},
		{"busy port", testBusyPort},
		{"many diallers", testManyDiallers},
	} {
		t.Run(c.name, func(t *testing.T) { c.test(t, tr) })
	}
}

func mustListen(t testing.TB, addr netip.AddrPort, cfg Config) Listener {
	t.Helper()
	l, err := Listen(addr, cfg)
	check.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func mustDial(t testing.TB, addr netip.AddrPort, cfg Config) Conn {
	t.Helper()
	c, err := Dial(t.Context(), addr, cfg)
	check.NoError(t, err)
	t.Cleanup(c.Abort)
	return c
}

func mustAccept(t testing.TB, l Listener) Conn {
	t.Helper()
	c, err := l.Accept()
	check.NoError(t, err)
	t.Cleanup(c.Abort)
	return c
}

func (tr transport) pair(t testing.TB) (client, server Conn) {
	t.Helper()
	l := mustListen(t, anyPort, tr.server)
	return mustDial(t, l.Addr(), tr.client), mustAccept(t, l)
}

// background runs f, and returns a function that waits for its error.
func background(f func() error) func() error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return func() error { return <-result }
}

func readOne(c Conn) (Message, error) {
	var m [1]Message
	_, err := c.Read(m[:])
	return m[0], err
}

// readError reads until the association ends.
func readError(c Conn) error {
	for {
		if _, err := readOne(c); err != nil {
			return err
		}
	}
}

// pass sends m from one end, and expects it at the other.
func pass(t testing.TB, from, to Conn, m Message) {
	t.Helper()
	check.NoError(t, from.Write(m))
	got, err := readOne(to)
	check.NoError(t, err)
	if got.Stream != m.Stream || got.PPID != m.PPID || !bytes.Equal(got.Data, m.Data) {
		t.Fatalf("sent %d bytes on stream %d with PPID %d; got others: %d, %d, %d", len(m.Data), m.Stream, m.PPID, len(got.Data), got.Stream, got.PPID)
	}
}

var hello = Message{Stream: 0, PPID: 18, Data: []byte("hello")}

// numbered returns message i of a series that goes round four streams.
func numbered(i, size int) Message {
	data := make([]byte, size)
	for j := range data {
		data[j] = byte(i>>(j%4*8) + j/4)
	}
	return Message{Stream: uint16(i % 4), PPID: 18, Data: data}
}

func writeSeries(c Conn, count, size int) error {
	var batch []Message
	for i := range count {
		batch = append(batch, numbered(i, size))
		if len(batch) == 50 || i == count-1 {
			if err := c.Write(batch...); err != nil {
				return err
			}
			batch = batch[:0]
		}
	}
	return nil
}

func readSeries(c Conn, count, size int) error {
	next, batch := [4]int{0, 1, 2, 3}, make([]Message, 64)
	for count > 0 {
		n, err := c.Read(batch[:min(count, len(batch))])
		if err != nil {
			return fmt.Errorf("with %d to go: %w", count, err)
		}
		for _, m := range batch[:n] {
			if !bytes.Equal(m.Data, numbered(next[m.Stream], size).Data) {
				return fmt.Errorf("stream %d: message %d is not the next", m.Stream, next[m.Stream])
			}
			next[m.Stream] += 4
		}
		count -= n
	}
	return nil
}

// exchange sends a series in both directions at once.
func exchange(t testing.TB, a, b Conn, count, size int) {
	t.Helper()
	for _, wait := range []func() error{
		background(func() error { return writeSeries(a, count, size) }),
		background(func() error { return writeSeries(b, count, size) }),
		background(func() error { return readSeries(a, count, size) }),
		background(func() error { return readSeries(b, count, size) }),
	} {
		check.NoError(t, wait())
	}
}

func testSizes(t *testing.T, tr transport) {
	client, server := tr.pair(t)
	for i, size := range []int{1, 2, 3, 4, 1199, 8192, 20_000, 60_000, 65_537, MaxMessage} {
		m := numbered(i, size)
		m.PPID = []uint32{0, 18, 46, 0xfffffffe}[i%4]
		pass(t, client, server, m)
		pass(t, server, client, m)
	}
	for _, size := range []int{0, MaxMessage + 1} {
		check.ErrorIs(t, client.Write(numbered(0, 9), numbered(0, size)), ErrMessage)
	}
	pass(t, client, server, hello)
}

func testStorm(t *testing.T, tr transport) {
	client, server := tr.pair(t)
	exchange(t, client, server, 10_000, 12)
}

func testNegotiation(t *testing.T, tr transport) {
	tr.server.Streams, tr.client.Streams = 5, 9
	client, server := tr.pair(t)
	if client.LocalAddr() != server.RemoteAddr() || client.RemoteAddr() != server.LocalAddr() || client.LocalAddr().Port() == 0 {
		t.Errorf("client %v to %v, but server %v to %v", client.LocalAddr(), client.RemoteAddr(), server.LocalAddr(), server.RemoteAddr())
	}
	for _, c := range []Conn{client, server} {
		if in, out := c.Streams(); in != 5 || out != 5 {
			t.Errorf("%d streams in and %d out, want 5", in, out)
		}
		check.ErrorIs(t, c.Write(Message{Stream: 5, Data: hello.Data}), ErrMessage)
	}
	pass(t, client, server, Message{Stream: 4, Data: hello.Data})
}

func testCloseDelivers(t *testing.T, tr transport) {
	tr.client.Linger = time.Minute
	client, server := tr.pair(t)
	check.NoError(t, server.Write(hello)) // left unread, which must not turn Close into an abort
	closed := background(func() error { return errors.Join(writeSeries(client, 2000, 500), client.Close()) })
	check.NoError(t, readSeries(server, 2000, 500))
	for range 2 {
		_, err := readOne(server)
		check.ErrorIs(t, err, io.EOF)
	}
	check.NoError(t, closed())
	if server.Write(hello) == nil {
		t.Error("wrote to a peer that had closed")
	}
	check.ErrorIs(t, client.Write(hello), net.ErrClosed)
	check.ErrorIs(t, readError(client), net.ErrClosed)
	check.NoError(t, errors.Join(server.Close(), client.Close()))
}

func testBothClose(t *testing.T, tr transport) {
	tr.client.Linger, tr.server.Linger = time.Minute, time.Minute
	client, server := tr.pair(t)
	check.NoError(t, errors.Join(writeSeries(client, 100, 100), writeSeries(server, 100, 100)))
	closed := background(client.Close)
	check.NoError(t, errors.Join(server.Close(), closed()))
}

func testLastWords(t *testing.T, tr transport) {
	client, server := tr.pair(t)
	check.NoError(t, client.Write(hello))
	client.Abort()
	check.Eventually(t, patience, "the ABORT has come, before the first Read", server.(observable).ended)
	m, err := readOne(server)
	if err != nil || string(m.Data) != string(hello.Data) {
		t.Errorf("read %q, %v", m.Data, err)
	}
	check.ErrorIs(t, readError(server), ErrAborted)
}

func testAbort(t *testing.T, tr transport) {
	client, server := tr.pair(t)
	reading := background(func() error { return readError(client) })
	client.Abort()
	check.ErrorIs(t, reading(), net.ErrClosed)
	check.ErrorIs(t, readError(server), ErrAborted)
	check.ErrorIs(t, readError(server), ErrAborted)
	check.ErrorIs(t, server.Write(hello), ErrAborted)
	check.NoError(t, server.Close())
}

// A flood is more than the buffers of any transport hold.
const floodCount, floodSize = 4000, 4000

// stall writes a flood, and returns once the writer waits for the peer to read.
func stall(t *testing.T, c Conn) (wait func() error) {
	flood := make([]Message, floodCount)
	for i := range flood {
		flood[i] = numbered(i, floodSize)
	}
	var returned atomic.Bool
	wait = background(func() error {
		defer returned.Store(true)
		return c.Write(flood...)
	})
	check.Eventually(t, patience, "the writer stalls", func() bool { return c.(observable).stalled() || returned.Load() })
	if returned.Load() {
		t.Fatalf("Write did not wait for the reader, and returned %v", wait())
	}
	return wait
}

func testBackPressure(t *testing.T, tr transport) {
	client, server := tr.pair(t)
	writing := stall(t, client)
	check.NoError(t, readSeries(server, floodCount, floodSize))
	check.NoError(t, writing())
}

func testUnblock(t *testing.T, tr transport) {
	tr.client.Linger = 50 * time.Millisecond
	client, server := tr.pair(t)
	writing, reading := stall(t, client), background(func() error { return readError(client) })
	check.ErrorIs(t, client.Close(), errLinger)
	check.ErrorIs(t, writing(), net.ErrClosed)
	check.ErrorIs(t, reading(), net.ErrClosed)
	check.ErrorIs(t, readError(server), ErrAborted)

	tr.client.Linger = time.Hour
	client, _ = tr.pair(t)
	writing = stall(t, client)
	closing := background(client.Close)
	check.ErrorIs(t, writing(), net.ErrClosed)
	client.Abort()
	check.NoError(t, closing())

	client, server = tr.pair(t)
	writing = stall(t, client)
	server.Abort()
	check.ErrorIs(t, writing(), ErrAborted)
}

func testListenerClose(t *testing.T, tr transport) {
	l := mustListen(t, testenv.FreeAddress(t), tr.server)
	client, server := mustDial(t, l.Addr(), tr.client), mustAccept(t, l)
	waiting := mustDial(t, l.Addr(), tr.client)
	check.NoError(t, l.Close())
	_, err := l.Accept()
	check.ErrorIs(t, err, net.ErrClosed)
	if err := readError(waiting); !errors.Is(err, ErrAborted) && !errors.Is(err, io.EOF) {
		t.Errorf("an association that nobody accepted ended with %v", err)
	}
	pass(t, client, server, hello)
	_, err = Dial(t.Context(), l.Addr(), tr.client)
	check.ErrorIs(t, err, ErrRefused)

	idle := mustListen(t, anyPort, tr.server)
	accepting := background(func() error { _, err := idle.Accept(); return err })
	check.NoError(t, errors.Join(idle.Close(), idle.Close()))
	check.ErrorIs(t, accepting(), net.ErrClosed)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = Dial(ctx, l.Addr(), tr.client)
	check.ErrorIs(t, err, context.Canceled)
}

func testBusyPort(t *testing.T, tr transport) {
	l := mustListen(t, anyPort, tr.server)
	_, err := Listen(l.Addr(), tr.server)
	check.ErrorIs(t, err, syscall.EADDRINUSE)
	if !strings.Contains(err.Error(), l.Addr().String()) {
		t.Errorf("%q does not name the address", err)
	}
}

func testManyDiallers(t *testing.T, tr transport) {
	const count = 1000
	l := mustListen(t, anyPort, tr.server)
	var dialling sync.WaitGroup
	for i := range count {
		dialling.Go(func() {
			c, err := Dial(t.Context(), l.Addr(), tr.client)
			if err == nil {
				t.Cleanup(c.Abort)
				err = c.Write(Message{Data: []byte(c.LocalAddr().String())})
			}
			if err != nil {
				t.Errorf("dialler %d: %v", i, err)
			}
		})
	}
	dialling.Wait()
	if t.Failed() {
		return
	}
	for range count {
		c := mustAccept(t, l)
		if m, err := readOne(c); err != nil || string(m.Data) != c.RemoteAddr().String() {
			t.Fatalf("from %v came %q, %v", c.RemoteAddr(), m.Data, err)
		}
	}
}
