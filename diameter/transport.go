package diameter

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
)

type sctpConn struct{ net.Conn }

func (n *Node) listen(e Endpoint) error {
	l, err := net.Listen("tcp", e.Address.String())
	if err != nil {
		return fmt.Errorf("listen for Diameter on %v: %w", e.Address, err)
	}
	if e.Transport == TLS {
		l = tls.NewListener(l, n.tls)
	}
	n.listeners, n.addrs = append(n.listeners, l), append(n.addrs, addrPort(l.Addr()))
	return nil
}

func (n *Node) connect(p PeerConfig) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(n.ctx, handshakeTimeout)
	defer cancel()
	var dialer net.Dialer
	if n.cfg.Source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(n.cfg.Source, 0))
	}
	conn, err := dialer.DialContext(ctx, "tcp", p.Address.String())
	if err != nil || p.Transport != TLS {
		return conn, err
	}
	secure := n.tls.Clone()
	secure.ServerName = string(p.Identity)
	return tls.Client(conn, secure), nil
}

func transportOf(conn net.Conn) Transport {
	switch conn.(type) {
	case *tls.Conn:
		return TLS
	case *sctpConn:
		return SCTP
	}
	return TCP
}

func addrPort(a net.Addr) netip.AddrPort {
	ap, _ := netip.ParseAddrPort(a.String())
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}
