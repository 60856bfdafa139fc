package sctp

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	ksctp "github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// KernelAvailable reports whether the kernel's SCTP can be used. Asking makes
// Linux load the module, if it may.
func KernelAvailable() bool { return kernelAvailable() }

var kernelAvailable = sync.OnceValue(func() bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	return err == nil && unix.Close(fd) == nil
})

// kernelSocket is a non-blocking descriptor under Go's poller, so that waiting
// takes no thread and can be interrupted.
type kernelSocket struct {
	*os.File
	raw syscall.RawConn
}

func newKernelSocket(fd int) kernelSocket {
	f := os.NewFile(uintptr(fd), "sctp")
	raw, _ := f.SyscallConn() // fails only for a nil file
	return kernelSocket{f, raw}
}

// control calls f with the descriptor.
func (s kernelSocket) control(f func(fd int) error) (err error) {
	closed := s.raw.Control(func(fd uintptr) { err = f(int(fd)) })
	return cmp.Or(closed, err)
}

// await calls f, under raw.Read or raw.Write, until it has stopped asking to wait.
func await(ready func(func(uintptr) bool) error, f func(fd int) error) (err error) {
	interrupted := ready(func(fd uintptr) bool {
		for err = f(int(fd)); errors.Is(err, unix.EINTR); {
			err = f(int(fd))
		}
		return !errors.Is(err, unix.EAGAIN)
	})
	return cmp.Or(interrupted, err)
}

// openKernel makes a socket and binds it, unless it has no addresses and port 0.
func openKernel(primary netip.Addr, local netip.AddrPort, cfg Config) (kernelSocket, error) {
	family := byFamily(primary, unix.AF_INET, unix.AF_INET6)
	addrs := cfg.ExtraAddrs
	if local.IsValid() {
		addrs = append([]netip.Addr{local.Addr()}, addrs...)
	}
	for _, a := range addrs {
		family = byFamily(a.Unmap(), family, unix.AF_INET6)
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if err != nil {
		return kernelSocket{}, os.NewSyscallError("socket", err)
	}
	err = setOptions(fd, cfg)
	if err == nil && (len(addrs) > 0 || local.Port() != 0) {
		err = os.NewSyscallError("bind", ksctp.SCTPBind(fd, kernelAddr(local.Port(), addrs...), ksctp.SCTP_BINDX_ADD_ADDR))
		if err != nil && len(cfg.ExtraAddrs) > 0 {
			err = fmt.Errorf("with %v: %w", cfg.ExtraAddrs, err)
		}
	}
	if err != nil {
		return kernelSocket{}, errors.Join(err, unix.Close(fd))
	}
	return newKernelSocket(fd), nil
}

func kernelAddr(port uint16, addrs ...netip.Addr) *ksctp.SCTPAddr {
	k := &ksctp.SCTPAddr{Port: int(port)}
	for _, a := range addrs {
		k.IPAddrs = append(k.IPAddrs, *ipAddr(a))
	}
	return k
}

// addrOf returns the result of getsockname or getpeername.
func addrOf(sa unix.Sockaddr, _ error) netip.AddrPort {
	switch sa := sa.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(sa.Addr), uint16(sa.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(sa.Addr).Unmap(), uint16(sa.Port))
	}
	return netip.AddrPort{}
}

// The option structures of RFC 6458 8.1 that ishidawataru/sctp lacks. Times are
// in ms, and each starts with an association's identifier, which stays zero.
type (
	rtoInfo struct{ _, initial, max, min uint32 }

	assocParams struct {
		_          uint32
		maxRetrans uint16
		_          [14]byte
	}

	pathParams struct {
		_          [4 + 128]byte // every association and address
		heartbeat  uint32
		maxRetrans uint16
		_          [8]byte
		flags      uint32
		_          [2]byte
	}
)

// setOptions sets what accepted sockets inherit, too.
func setOptions(fd int, cfg Config) error {
	const heartbeatOn = 1
	ms := func(d time.Duration) uint32 { return uint32(d.Milliseconds()) }
	return cmp.Or(
		setOption(fd, ksctp.SCTP_NODELAY, int32(1)),
		setOption(fd, ksctp.SCTP_EVENTS, ksctp.EventSubscribe{DataIO: 1, Association: 1}),
		setOption(fd, ksctp.SCTP_INITMSG, ksctp.InitMsg{
			NumOstreams: cfg.Streams, MaxInstreams: cfg.Streams, MaxAttempts: maxInitAttempts, MaxInitTimeout: uint16(ms(rtoMax)),
		}),
		setOption(fd, ksctp.SCTP_RTOINFO, rtoInfo{initial: ms(rtoMin), max: ms(rtoMax), min: ms(rtoMin)}),
		// The association outlasts one path, so that another can take over.
		setOption(fd, ksctp.SCTP_PEER_ADDR_PARAMS, pathParams{heartbeat: ms(cfg.Heartbeat), maxRetrans: 2, flags: heartbeatOn}),
		setOption(fd, ksctp.SCTP_ASSOCINFO, assocParams{maxRetrans: maxProbes}),
		// Linux cuts these down to net.core.rmem_max and wmem_max, and doubles them.
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveWindow),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, sendBuffer),
		// A restarted core must not wait for the associations of the last.
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
	)
}

func setOption[T any](fd, name int, value T) error {
	b, err := binary.Append(nil, binary.NativeEndian, value)
	if err == nil {
		err = unix.SetsockoptString(fd, ksctp.SOL_SCTP, name, string(b))
	}
	if err != nil {
		return fmt.Errorf("set SCTP option %d: %w", name, err)
	}
	return nil
}

type kernelListener struct {
	acceptQueue
	sock    kernelSocket
	cfg     Config
	stop    context.CancelFunc
	stopped chan struct{}
}

func listenKernel(addr netip.AddrPort, cfg Config) (Listener, error) {
	sock, err := openKernel(addr.Addr(), addr, cfg)
	if err != nil {
		return nil, err
	}
	l := &kernelListener{acceptQueue: acceptQueue{conns: make(chan Conn, backlog)}, sock: sock, cfg: cfg, stopped: make(chan struct{})}
	if err := sock.control(func(fd int) error {
		l.addr = netip.AddrPortFrom(addr.Addr(), addrOf(unix.Getsockname(fd)).Port())
		return os.NewSyscallError("listen", unix.Listen(fd, backlog))
	}); err != nil {
		return nil, errors.Join(err, sock.Close())
	}
	var ctx context.Context
	ctx, l.stop = context.WithCancel(context.Background())
	go l.acceptLoop(ctx)
	cfg.Log.Info("SCTP runs in the kernel", "addr", l.addr)
	return l, nil
}

// acceptLoop feeds the queue, which restarted associations also join.
func (l *kernelListener) acceptLoop(ctx context.Context) {
	defer close(l.stopped)
	for ctx.Err() == nil {
		var accepted int
		err := await(l.sock.raw.Read, func(fd int) (err error) {
			accepted, _, err = unix.Accept4(fd, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
			return err
		})
		if err == nil {
			l.push(newKernelConn(newKernelSocket(accepted), l.cfg, l))
			continue
		}
		select { // closed, or out of descriptors for now
		case <-ctx.Done():
		case <-time.After(100 * time.Millisecond):
		}
	}
}

func (l *kernelListener) Close() error {
	l.stop()
	_ = l.sock.Close() // fails only the second time
	<-l.stopped
	l.close()
	return nil
}

func dialKernel(ctx context.Context, remote netip.AddrPort, cfg Config) (Conn, error) {
	sock, err := openKernel(remote.Addr(), cfg.Local, cfg)
	if err != nil {
		return nil, err
	}
	undo := context.AfterFunc(ctx, func() { _ = sock.Close() })
	err = connect(sock, remote)
	if !undo() {
		return nil, ctx.Err()
	}
	if err != nil {
		_ = sock.Close()
		return nil, kernelError(err)
	}
	return newKernelConn(sock, cfg, nil), nil
}

// connect waits for the notification that ends the handshake, and leaves it to be read.
func connect(sock kernelSocket, remote netip.AddrPort) error {
	err := sock.control(func(fd int) error {
		_, err := ksctp.SCTPConnect(fd, kernelAddr(remote.Port(), remote.Addr()))
		return err
	})
	if err != nil && !errors.Is(err, unix.EINPROGRESS) {
		return os.NewSyscallError("connect", err)
	}
	return await(sock.raw.Read, func(fd int) error {
		var buf [assocChangeLen]byte
		n, _, err := unix.Recvfrom(fd, buf[:], unix.MSG_PEEK)
		if err != nil {
			return err
		}
		if change, ok := parseAssocChange(buf[:n]); ok && change.state == ksctp.SCTP_COMM_UP {
			return nil
		}
		return cmp.Or(pendingError(fd), ErrRefused)
	})
}

func pendingError(fd int) error {
	errno, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR)
	if errno != 0 {
		return unix.Errno(errno)
	}
	return err
}

// kernelError gives an error the name that it has in every mode.
func kernelError(err error) error {
	switch errno, _ := errors.AsType[unix.Errno](err); errno {
	case unix.ECONNREFUSED, unix.ENOPROTOOPT:
		return ErrRefused
	case unix.ECONNRESET:
		return ErrAborted
	case unix.ETIMEDOUT:
		return ErrUnreachable
	case unix.ECONNABORTED:
		return ErrProtocol
	case unix.EPIPE, unix.ESHUTDOWN:
		return errShuttingDown
	}
	if errors.Is(err, os.ErrClosed) {
		return net.ErrClosed
	}
	return err
}
