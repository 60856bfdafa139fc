// Package udp opens and serves sockets that must take bursts of datagrams.
package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/covey-epc/covey/internal/host"
)

// Conn is a socket.
type Conn = host.UDPConn

// Listen binds addr, asks for large buffers, and returns the bound address.
func Listen(m host.Machine, addr netip.AddrPort) (Conn, netip.AddrPort, error) {
	if !addr.Addr().IsValid() {
		return nil, addr, errors.New("no address to listen on")
	}
	conn, err := m.ListenUDP(addr)
	if err != nil {
		return nil, addr, fmt.Errorf("cannot listen on %v: %w", addr, errors.Unwrap(err))
	}
	port := conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	return conn, Unmap(netip.AddrPortFrom(addr.Addr(), port)), nil
}

// Unmap returns an IPv4 address in its plain form, so that it compares equal.
func Unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
