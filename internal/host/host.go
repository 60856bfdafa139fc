// Package host is the machine's network, as the functions reach it. The fault
// simulation, which has a process to itself, puts its own network in Current.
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

// Network opens sockets. Its methods do as their namesakes in packages sctp and net.
type Network interface {
	ListenSCTP(addr netip.AddrPort, cfg sctp.Config) (sctp.Listener, error)
	DialSCTP(ctx context.Context, remote netip.AddrPort, cfg sctp.Config) (sctp.Conn, error)
	ListenUDP(addr netip.AddrPort) (UDPConn, error)
	DialUDP(remote netip.AddrPort) (UDPConn, error)
}

// UDPConn is the part of a net.UDPConn that is used.
type UDPConn interface {
	io.ReadWriteCloser
	ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error)
	SetReadDeadline(t time.Time) error
	LocalAddr() net.Addr
}

// Current may be replaced only while no function runs.
var Current Network = machine{}

// Simulated reports whether Current has been replaced, so that its sockets are not the kernel's.
func Simulated() bool { return Current != Network(machine{}) }

// Jitter draws a time below n, by which a timer is spread. It is replaced likewise.
var Jitter = rand.N[time.Duration]

type machine struct{}

func (machine) ListenSCTP(addr netip.AddrPort, cfg sctp.Config) (sctp.Listener, error) {
	return sctp.Listen(addr, cfg)
}

func (machine) DialSCTP(ctx context.Context, remote netip.AddrPort, cfg sctp.Config) (sctp.Conn, error) {
	return sctp.Dial(ctx, remote, cfg)
}

const bufferSize = 8 << 20

// ListenUDP asks for large buffers. The kernel grants what it can: on Linux, up to net.core.rmem_max.
func (machine) ListenUDP(addr netip.AddrPort) (UDPConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(bufferSize)
	_ = conn.SetWriteBuffer(bufferSize)
	return conn, nil
}

func (machine) DialUDP(remote netip.AddrPort) (UDPConn, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return nil, err
	}
	return conn, nil
}
