package sctp

import (
	"net"
	"net/netip"
	"syscall"
)

// wire moves SCTP packets. One goroutine reads; any may write. On every address
// it tells which one a packet came to, so that the answer can come from there.
type wire interface {
	read(buf []byte) (p packet, local netip.Addr, remote netip.AddrPort, err error)
	write(p packet, local netip.Addr, remote netip.AddrPort) error
	Close() error
}

func openWire(key socketKey) (wire, error) {
	addr := key.local.Addr()
	if key.raw {
		conn, err := net.ListenIP(byFamily(addr, "ip4:132", "ip6:132"), ipAddr(addr))
		if err != nil {
			return nil, err
		}
		return &rawWire{conn, prepare(conn, addr)}, nil
	}
	conn, _, err := openUDP(key.local, netip.AddrPort{})
	if err != nil {
		return nil, err
	}
	return newUDPWire(conn, addr), nil
}

// openUDP binds local, and connects if remote is valid.
func openUDP(local, remote netip.AddrPort) (conn *net.UDPConn, bound netip.AddrPort, err error) {
	from := net.UDPAddrFromAddrPort(local)
	if remote.IsValid() {
		conn, err = net.DialUDP(byFamily(remote.Addr(), "udp4", "udp6"), from, net.UDPAddrFromAddrPort(remote))
	} else {
		conn, err = net.ListenUDP(byFamily(local.Addr(), "udp4", "udp6"), from)
	}
	if err != nil {
		return nil, bound, err
	}
	return conn, unmap(conn.LocalAddr().(*net.UDPAddr).AddrPort()), nil
}

func ipAddr(addr netip.Addr) *net.IPAddr { return &net.IPAddr{IP: addr.AsSlice(), Zone: addr.Zone()} }

// binding is the address of a socket. If that is every address, control
// messages carry the one that each packet uses.
type binding struct {
	addr    netip.Addr
	control []byte // for the reader
}

type udpWire struct {
	*net.UDPConn
	binding
	connected bool
}

func newUDPWire(conn *net.UDPConn, addr netip.Addr) *udpWire {
	return &udpWire{conn, prepare(conn, addr), conn.RemoteAddr() != nil}
}

func (w *udpWire) read(buf []byte) (packet, netip.Addr, netip.AddrPort, error) {
	n, controlLen, _, remote, err := w.ReadMsgUDPAddrPort(buf, w.control)
	if err != nil {
		return nil, w.addr, remote, err
	}
	return buf[:n], w.destination(controlLen), unmap(remote), nil
}

func (w *udpWire) write(p packet, local netip.Addr, remote netip.AddrPort) (err error) {
	if w.connected {
		_, err = w.Write(p)
	} else {
		_, _, err = w.WriteMsgUDPAddrPort(p, w.source(local), remote)
	}
	return err
}

type rawWire struct {
	*net.IPConn
	binding
}

func (w *rawWire) read(buf []byte) (packet, netip.Addr, netip.AddrPort, error) {
	n, controlLen, _, from, err := w.ReadMsgIP(buf, w.control)
	if err != nil {
		return nil, w.addr, netip.AddrPort{}, err
	}
	p := buf[:n]
	if w.addr.Is4() { // only IPv4 delivers its header
		p = p[min(n, int(buf[0]&15)*4):]
	}
	remote, _ := netip.AddrFromSlice(from.IP)
	return p, w.destination(controlLen), netip.AddrPortFrom(remote.Unmap().WithZone(from.Zone), 0), nil
}

func (w *rawWire) write(p packet, local netip.Addr, remote netip.AddrPort) error {
	_, _, err := w.WriteMsgIP(p, w.source(local), ipAddr(remote.Addr()))
	return err
}

type socketConn interface {
	SetReadBuffer(bytes int) error
	syscall.Conn
}
