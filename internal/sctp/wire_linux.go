package sctp

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// prepare sets a socket's options. It works without any of them, so errors are ignored.
func prepare(conn socketConn, addr netip.Addr) binding {
	b := binding{addr: addr}
	_ = conn.SetReadBuffer(socketBuffer)
	raw, err := conn.SyscallConn()
	if err != nil {
		return b
	}
	_ = raw.Control(func(fd uintptr) {
		// With CAP_NET_ADMIN, this passes net.core.rmem_max.
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
		if addr.IsUnspecified() {
			b.control = make([]byte, unix.CmsgSpace(unix.SizeofInet6Pktinfo))
			_ = unix.SetsockoptInt(int(fd), byFamily(addr, unix.IPPROTO_IP, unix.IPPROTO_IPV6), byFamily(addr, unix.IP_PKTINFO, unix.IPV6_RECVPKTINFO), 1)
		}
	})
	return b
}

// destination returns where the packet just read was sent.
func (b *binding) destination(controlLen int) netip.Addr {
	info := b.control[min(controlLen, unix.CmsgLen(0)):controlLen]
	switch {
	case b.addr.Is4() && len(info) >= unix.SizeofInet4Pktinfo:
		return netip.AddrFrom4([4]byte(info[4:]))
	case b.addr.Is6() && len(info) >= unix.SizeofInet6Pktinfo:
		return netip.AddrFrom16([16]byte(info))
	}
	return b.addr
}

// source returns the control message that sends a packet from local.
func (b *binding) source(local netip.Addr) []byte {
	switch {
	case b.control == nil:
		return nil
	case local.Is4():
		return unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: local.As4()})
	default:
		return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: local.As16()})
	}
}
