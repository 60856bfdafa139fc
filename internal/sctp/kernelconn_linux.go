package sctp

import (
	"cmp"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
	"unsafe"

	ksctp "github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// kernelConn is a Conn on a one-to-one socket of the kernel.
type kernelConn struct {
	sock          kernelSocket
	cfg           Config
	listener      *kernelListener // nil if it was dialled
	local, remote netip.AddrPort
	in, out       uint16

	readMu  sync.Mutex
	parts   []part // taken from the kernel, and not yet looked at
	partial []byte
	readErr error // final, once the messages before it are returned

	writeMu sync.Mutex

	mu      sync.Mutex
	closing bool  // Close or Abort was called
	cause   error // why the association ended, if that is known
}

func newKernelConn(sock kernelSocket, cfg Config, l *kernelListener) *kernelConn {
	c := &kernelConn{sock: sock, cfg: cfg, listener: l}
	// If these fail the association has ended already, which Read will report.
	c.in, c.out = cfg.Streams, cfg.Streams
	_ = sock.control(func(fd int) error {
		c.local, c.remote = addrOf(unix.Getsockname(fd)), addrOf(unix.Getpeername(fd))
		var status ksctp.Status
		err := getOption(fd, ksctp.SOL_SCTP, ksctp.SCTP_STATUS, &status)
		if err == nil {
			c.in, c.out = status.Instreams, status.Ostreams
		}
		return err
	})
	return c
}

func getOption[T any](fd, level, name int, value *T) error {
	size := uint32(unsafe.Sizeof(*value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(level), uintptr(name),
		uintptr(unsafe.Pointer(value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}

func (c *kernelConn) LocalAddr() netip.AddrPort  { return c.local }
func (c *kernelConn) RemoteAddr() netip.AddrPort { return c.remote }
func (c *kernelConn) Streams() (in, out uint16)  { return c.in, c.out }

// state returns whether the owner has closed c, and why the association ended.
func (c *kernelConn) state() (closing bool, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.closing, c.cause
}

// fail returns the error for the owner. The kernel tells the cause only once,
// to the reader or the writer, so it is kept for the other.
func (c *kernelConn) fail(err error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing {
		return net.ErrClosed
	}
	err = kernelError(err)
	if !errors.Is(err, errShuttingDown) {
		c.cause = cmp.Or(c.cause, err)
	}
	return cmp.Or(c.cause, err)
}

func (c *kernelConn) Read(into []Message) (int, error) {
	if len(into) == 0 {
		return 0, io.ErrShortBuffer
	}
	c.readMu.Lock()
	defer c.readMu.Unlock()
	if closing, _ := c.state(); closing {
		return 0, net.ErrClosed
	}
	n := c.read(into)
	if n == 0 {
		return 0, c.fail(c.readErr)
	}
	return n, nil
}

// read returns 0 only with readErr set. It needs readMu.
func (c *kernelConn) read(into []Message) (n int) {
	if c.readErr != nil {
		return 0
	}
	c.readErr = await(c.sock.raw.Read, func(fd int) error {
		for n == 0 || n < len(into) && len(c.parts) > 0 {
			m, err := c.receive(fd)
			if err != nil {
				return err
			}
			if m.Data != nil {
				into[n] = m
				n++
			}
		}
		return nil
	})
	switch {
	case errors.Is(c.readErr, ErrRestarted):
		c.handOver()
	case errors.Is(c.readErr, errTooLong):
		_ = c.fail(errTooLong)
		c.reset()
	}
	return n
}

// receive takes the next part. The message has no Data unless it is complete.
func (c *kernelConn) receive(fd int) (m Message, err error) {
	if len(c.parts) == 0 {
		c.parts, err = receiveSome(fd)
		switch {
		case errors.Is(err, unix.ENOTCONN):
			return m, io.EOF
		case errors.Is(err, unix.ECONNRESET), errors.Is(err, unix.ETIMEDOUT), errors.Is(err, unix.ECONNABORTED):
			_ = c.fail(err) // recvmmsg(2) reports this once, ahead of the messages that came before it
			return m, nil
		case err != nil:
			return m, err
		}
	}
	p := c.parts[0]
	c.parts = c.parts[1:]
	if len(c.parts) == 0 {
		c.parts = nil
	}
	switch {
	case len(p.Data) == 0:
		return m, io.EOF
	case p.flags&ksctp.MSG_NOTIFICATION != 0:
		return m, notified(fd, p.Data)
	case len(c.partial)+len(p.Data) > MaxMessage:
		return m, errTooLong
	case p.flags&unix.MSG_EOR == 0:
		c.partial = append(c.partial, p.Data...)
		return m, nil
	case c.partial != nil:
		p.Data, c.partial = append(c.partial, p.Data...), nil
	}
	return p.Message, nil
}

// assocChange is the notification of RFC 6458 6.1.1.
type assocChange struct {
	state   ksctp.SCTPState
	byAbort bool // the peer's ABORT follows it
}

const assocChangeLen = 20

func parseAssocChange(b []byte) (assocChange, bool) {
	if len(b) < assocChangeLen || ksctp.SCTPNotificationType(native.Uint16(b)) != ksctp.SCTP_ASSOC_CHANGE {
		return assocChange{}, false
	}
	return assocChange{ksctp.SCTPState(native.Uint16(b[8:])), len(b) > assocChangeLen}, true
}

// notified returns the error that a notification stands for, if any.
func notified(fd int, b []byte) error {
	switch change, ok := parseAssocChange(b); {
	case !ok || change.state == ksctp.SCTP_COMM_UP:
		return nil
	case change.state == ksctp.SCTP_RESTART:
		return ErrRestarted
	case change.state == ksctp.SCTP_SHUTDOWN_COMP:
		return io.EOF
	case change.byAbort:
		return ErrAborted
	default:
		return cmp.Or(pendingError(fd), ErrAborted)
	}
}

// handOver follows a restart, which the kernel carries on with in the same
// socket: the listener gets that as a new Conn, and c lets go of it.
func (c *kernelConn) handOver() {
	_ = c.fail(ErrRestarted)
	var twin int
	err := c.sock.control(func(fd int) (err error) {
		twin, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	if err != nil {
		c.reset()
		return
	}
	_ = c.sock.Close()
	next := newKernelConn(newKernelSocket(twin), c.cfg, c.listener)
	next.parts, c.parts = c.parts, nil
	if c.listener != nil {
		c.listener.push(next)
	} else {
		next.Abort()
	}
}

func (c *kernelConn) Write(messages ...Message) error {
	if err := checkMessages(messages, c.out); err != nil {
		return err
	}
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	if closing, cause := c.state(); closing || cause != nil {
		return c.fail(cause)
	}
	bundle := 0
	err := await(c.sock.raw.Write, func(fd int) error {
		for len(messages) > 0 {
			if bundle == 0 {
				bundle = bundleSize(fd, messages)
			}
			n, err := sendSome(fd, messages[:max(bundle-1, 1)], bundle > 1)
			if err != nil {
				return err
			}
			messages, bundle = messages[n:], bundle-n
		}
		return nil
	})
	if errors.Is(err, unix.EPIPE) {
		err = c.sock.control(func(fd int) error { return cmp.Or(pendingError(fd), errShuttingDown) })
	}
	if err != nil {
		return c.fail(err)
	}
	return nil
}

// bundleSize returns how many of the messages to send as one packet. They must
// all fit the send buffer: the kernel holds back what has MSG_MORE until the
// last comes, which would never happen if that had to wait for room.
func bundleSize(fd int, messages []Message) int {
	var memory [unix.SK_MEMINFO_VARS]uint32
	if len(messages) == 1 || getOption(fd, unix.SOL_SOCKET, unix.SO_MEMINFO, &memory) != nil {
		return 1
	}
	room := int(memory[unix.SK_MEMINFO_SNDBUF]) - int(memory[unix.SK_MEMINFO_WMEM_QUEUED])
	for i, m := range messages {
		// Generously, what the kernel charges for a message.
		room -= 4*len(m.Data) + 2048
		if room < 0 {
			return max(1, i)
		}
	}
	return len(messages)
}

// unblockCallers unblocks Read and Write for good, and reports whether it was the first to.
func (c *kernelConn) unblockCallers() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	first := !c.closing
	c.closing = true
	if first {
		_ = c.sock.SetDeadline(time.Unix(1, 0)) // fails if closed, which unblocks too
	}
	return first
}

func (c *kernelConn) Close() error {
	first := c.unblockCallers()
	if !first {
		return nil
	}
	c.readMu.Lock()
	c.writeMu.Lock()
	ended := c.readErr != nil && !errors.Is(c.readErr, os.ErrDeadlineExceeded)
	c.writeMu.Unlock()
	c.readMu.Unlock() // from here on, Read and Write return at once
	defer c.reset()
	if ended {
		return nil
	}
	// close(2) would abort if anything were unread, and could not be bounded.
	_ = c.sock.SetReadDeadline(time.Now().Add(c.cfg.Linger))
	_ = c.sock.control(func(fd int) error { return unix.Shutdown(fd, unix.SHUT_WR) })
	err := await(c.sock.raw.Read, c.drain)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return errLinger
	}
	return nil
}

// drain discards messages until the association has ended.
func (c *kernelConn) drain(fd int) error {
	for {
		_, err := c.receive(fd)
		if errors.Is(err, io.EOF) {
			// The peer's SHUTDOWN ends reading while our data may still be on its way.
			var status ksctp.Status
			if getOption(fd, ksctp.SOL_SCTP, ksctp.SCTP_STATUS, &status) == nil && status.State > kernelClosed {
				return unix.EAGAIN
			}
		}
		if err != nil {
			return err
		}
	}
}

// kernelClosed is Linux's SCTP_CLOSED, which ishidawataru/sctp numbers differently.
const kernelClosed = 1

func (c *kernelConn) Abort() {
	c.unblockCallers()
	c.reset()
}

// reset closes the socket, with an ABORT if the association still lives.
func (c *kernelConn) reset() {
	// Both fail only on a socket that is closed already.
	_ = c.sock.control(func(fd int) error {
		return unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	})
	_ = c.sock.Close()
}
