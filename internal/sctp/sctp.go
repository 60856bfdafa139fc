// Package sctp carries messages over SCTP (RFC 9260): the kernel's where there
// is one, and otherwise a user-space stack inside UDP (RFC 6951) or on raw IP.
// Modes, ports and limits are in docs/reference/transport.md.
package sctp

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
)

// MaxMessage is the largest message in bytes. Write refuses a larger one, and a
// peer that sends one is aborted.
const MaxMessage = 128 << 10

// backlog is how many associations may wait for Accept. Half-open ones need no
// limit: in every mode, all their state travels in the peer's cookie.
const backlog = 4096

// Why an association could not start, or has ended. Test for them with errors.Is.
var (
	ErrRefused     = errors.New("sctp: connection refused")
	ErrAborted     = errors.New("sctp: the peer aborted the association")
	ErrRestarted   = errors.New("sctp: the peer restarted")
	ErrUnreachable = errors.New("sctp: the peer does not answer")
	ErrProtocol    = errors.New("sctp: protocol violation")
	ErrNoKernel    = errors.New("sctp: this kernel has no SCTP")
)

// ErrMessage is Write's refusal of a message that is empty, longer than
// MaxMessage, or on a stream that was not negotiated.
var ErrMessage = errors.New("sctp: message cannot be sent")

var (
	errShuttingDown = errors.New("sctp: the peer is shutting the association down")
	errLinger       = errors.New("sctp: aborted, since the peer did not confirm the shutdown in time")
	errTooLong      = fmt.Errorf("%w: a message is longer than %d bytes", ErrProtocol, MaxMessage)
)

// Message is one user message.
type Message struct {
	Stream uint16
	PPID   uint32 // as a number: 18 for S1AP
	Data   []byte
}

// Conn is an established association. Its methods are safe for concurrent use.
// However it ends, the owner must call Close or Abort.
type Conn interface {
	// Read waits for a message, then fills into, which must not be empty, with
	// as many as have arrived. It returns either some or an error. Messages are
	// whole and in order within their stream, and their Data is the caller's.
	//
	// Every error is final: io.EOF after all that the peer sent before it
	// closed, net.ErrClosed after Close or Abort here, or else ErrAborted,
	// ErrUnreachable, ErrProtocol or ErrRestarted. After a restart, the peer's
	// new association comes from the Listener as another Conn.
	Read(into []Message) (int, error)

	// Write queues copies of the messages, in order and with none of another
	// Write between them. It blocks while the send buffer is full, until the
	// peer reads or the association ends. With ErrMessage nothing was queued and
	// the association is unharmed; any other error is final.
	Write(messages ...Message) error

	// Streams returns the negotiated counts. Write takes streams below out.
	Streams() (in, out uint16)

	// LocalAddr and RemoteAddr return the primary path, with SCTP ports.
	LocalAddr() netip.AddrPort
	RemoteAddr() netip.AddrPort

	// Close unblocks Read and Write, discards what is unread, delivers what was
	// written, and shuts down. If that takes longer than Config.Linger it aborts
	// and returns an error. On an association that has ended it returns nil.
	Close() error

	// Abort ends the association at once, even during Close, and tells the
	// peer. What was written may be lost.
	Abort()
}

// Listener accepts associations. Its methods are safe for concurrent use.
type Listener interface {
	// Accept waits for an association. Its only error is net.ErrClosed.
	Accept() (Conn, error)

	// Addr is the bound address, which is all that Dial needs in the same mode.
	Addr() netip.AddrPort

	// Close unblocks Accept and aborts the associations that wait for it.
	// Accepted ones live on, and the port is free when they have ended.
	Close() error
}

// Listen binds addr, where port 0 picks a free port, and logs which transport
// it uses. Its errors name the address.
func Listen(addr netip.AddrPort, cfg Config) (Listener, error) {
	l, err := listen(unmap(addr), cfg.withDefaults())
	if err != nil {
		return nil, fmt.Errorf("listen for SCTP on %v: %w", addr, err)
	}
	return l, nil
}

func listen(addr netip.AddrPort, cfg Config) (Listener, error) {
	if err := cfg.check(addr); err != nil {
		return nil, err
	}
	if cfg.Mode.Resolve() == Kernel {
		return listenKernel(addr, cfg)
	}
	return listenUser(addr, cfg)
}

// Dial sets up an association. It fails with ErrRefused as soon as the host
// says that nobody listens, which on raw IP it may never do, with the error of
// ctx, or with ErrUnreachable after about half a minute. Once Dial has
// returned, ctx has no effect.
func Dial(ctx context.Context, remote netip.AddrPort, cfg Config) (Conn, error) {
	c, err := dial(ctx, unmap(remote), cfg.withDefaults())
	if err != nil {
		return nil, fmt.Errorf("dial SCTP to %v: %w", remote, err)
	}
	return c, nil
}

func dial(ctx context.Context, remote netip.AddrPort, cfg Config) (Conn, error) {
	if err := errors.Join(ctx.Err(), cfg.check(remote)); err != nil {
		return nil, err
	}
	if remote.Port() == 0 {
		return nil, errors.New("no port")
	}
	if remote.Addr().IsUnspecified() { // the Addr of a listener on every address
		remote = netip.AddrPortFrom(byFamily(remote.Addr(), netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()), remote.Port())
	}
	if cfg.Mode.Resolve() == Kernel {
		return dialKernel(ctx, remote, cfg)
	}
	return dialUser(ctx, remote, cfg)
}

func checkMessages(messages []Message, streams uint16) error {
	for _, m := range messages {
		if len(m.Data) == 0 || len(m.Data) > MaxMessage {
			return fmt.Errorf("%w: %d bytes, where 1 to %d are allowed", ErrMessage, len(m.Data), MaxMessage)
		}
		if m.Stream >= streams {
			return fmt.Errorf("%w: stream %d, where %d were negotiated", ErrMessage, m.Stream, streams)
		}
	}
	return nil
}

func unmap(ap netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

func byFamily[T any](addr netip.Addr, v4, v6 T) T {
	if addr.Is4() {
		return v4
	}
	return v6
}
