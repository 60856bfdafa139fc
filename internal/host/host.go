// Package host is the network, the disk and the jitter of the machine that a
// function runs on. Each function's Config has a Machine, by default the real one.
package host

import (
	"context"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/internal/sctp"
)

// Machine opens sockets, as its methods' namesakes in packages sctp and net do.
// The zero value is the real one.
type Machine struct {
	// Simulation, if set, takes the place of the kernel.
	Simulation Simulation
}

// Simulation is what the fault simulation gives a function to run on.
type Simulation interface {
	ListenSCTP(addr netip.AddrPort, cfg sctp.Config) (sctp.Listener, error)
	DialSCTP(ctx context.Context, remote netip.AddrPort, cfg sctp.Config) (sctp.Conn, error)
	ListenUDP(addr netip.AddrPort) (UDPConn, error)
	DialUDP(remote netip.AddrPort) (UDPConn, error)
	Jitter(n time.Duration) time.Duration
	// OpenFile returns a state file and its size. It must stay too small to be compacted.
	OpenFile(path string) (File, int64)
}

// UDPConn is the part of a net.UDPConn that is used.
type UDPConn interface {
	io.ReadWriteCloser
	ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error)
	SetReadDeadline(t time.Time) error
	LocalAddr() net.Addr
}

// File is the part of an os.File that a journal uses.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
	Truncate(size int64) error
}

// Simulated reports whether m's sockets and files are not the kernel's.
func (m Machine) Simulated() bool { return m.Simulation != nil }

// Jitter draws a time below n, by which a timer is spread.
func (m Machine) Jitter(n time.Duration) time.Duration {
	if m.Simulated() {
		return m.Simulation.Jitter(n)
	}
	return rand.N(n)
}

// ListenSCTP accepts associations at addr.
func (m Machine) ListenSCTP(addr netip.AddrPort, cfg sctp.Config) (sctp.Listener, error) {
	if m.Simulated() {
		return m.Simulation.ListenSCTP(addr, cfg)
	}
	return sctp.Listen(addr, cfg)
}

// DialSCTP sets up an association.
func (m Machine) DialSCTP(ctx context.Context, remote netip.AddrPort, cfg sctp.Config) (sctp.Conn, error) {
	if m.Simulated() {
		return m.Simulation.DialSCTP(ctx, remote, cfg)
	}
	return sctp.Dial(ctx, remote, cfg)
}

const bufferSize = 8 << 20

// ListenUDP asks for large buffers. The kernel grants what it can: on Linux, up to net.core.rmem_max.
func (m Machine) ListenUDP(addr netip.AddrPort) (UDPConn, error) {
	if m.Simulated() {
		return m.Simulation.ListenUDP(addr)
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(bufferSize)
	_ = conn.SetWriteBuffer(bufferSize)
	return conn, nil
}

// DialUDP returns a socket that is connected to remote.
func (m Machine) DialUDP(remote netip.AddrPort) (UDPConn, error) {
	if m.Simulated() {
		return m.Simulation.DialUDP(remote)
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return nil, err
	}
	return conn, nil
}
