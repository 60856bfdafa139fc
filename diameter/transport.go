package diameter

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"iter"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/internal/localuser"
	"github.com/covey-epc/covey/internal/sctp"
)

const (
	ppid = 46 // RFC 6733 2.1.1
	// sctpPatience is how long Auto waits for SCTP, which firewalls drop in silence.
	sctpPatience = time.Second
)

// conn is a connection of any transport. Each Write takes whole messages.
type conn struct {
	io.ReadWriteCloser
	transport     Transport
	local, remote netip.AddrPort
}

// checkOwner refuses a peer on this machine whose user is not admitted.
func (c conn) checkOwner(users *localuser.Guard) error {
	if a, ok := c.ReadWriteCloser.(*association); ok {
		return users.CheckSCTP(a.Conn)
	}
	return users.CheckTCP(c.ReadWriteCloser.(net.Conn))
}

type listener struct {
	io.Closer
	accept func() (conn, error)
}

func (n *Node) listen(e Endpoint) error {
	addr, err := e.Address, error(nil)
	if e.Transport != SCTP {
		addr, err = n.listenTCP(addr, e.Transport)
	}
	if err == nil && (e.Transport == SCTP || e.Transport == Auto && sctp.KernelAvailable()) {
		addr, err = n.listenSCTP(addr)
	}
	if err != nil {
		return fmt.Errorf("listen for Diameter on %v: %w", e.Address, err)
	}
	n.addrs = append(n.addrs, addr)
	return nil
}

func (n *Node) listenTCP(addr netip.AddrPort, transport Transport) (netip.AddrPort, error) {
	l, err := net.Listen("tcp", addr.String())
	if err != nil {
		return addr, err
	}
	n.listeners = append(n.listeners, listener{l, func() (conn, error) {
		c, err := l.Accept()
		switch {
		case err != nil:
			return conn{}, err
		case transport == TLS:
			return overTCP(tls.Server(c, n.tls), TLS), nil
		}
		return overTCP(c, TCP), nil
	}})
	return addrPort(l.Addr()), nil
}

func (n *Node) listenSCTP(addr netip.AddrPort) (netip.AddrPort, error) {
	l, err := n.cfg.Machine.ListenSCTP(addr, sctp.Config{})
	if err != nil {
		return addr, err
	}
	n.listeners = append(n.listeners, listener{l, func() (conn, error) { return overSCTP(l.Accept()) }})
	return l.Addr(), nil
}

func (n *Node) connect(p PeerConfig) (conn, error) {
	if p.Transport == SCTP {
		return n.dialSCTP(p.Address, handshakeTimeout)
	}
	if p.Transport == Auto && sctp.KernelAvailable() {
		if c, err := n.dialSCTP(p.Address, sctpPatience); err == nil {
			return c, nil
		}
	}
	dialer := net.Dialer{Timeout: handshakeTimeout}
	if n.cfg.Source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(n.cfg.Source, 0))
	}
	c, err := dialer.DialContext(n.ctx, "tcp", p.Address.String())
	switch {
	case err != nil:
		return conn{}, err
	case p.Transport == TLS:
		secure := n.tls.Clone()
		secure.ServerName = string(p.Identity)
		return overTCP(tls.Client(c, secure), TLS), nil
	}
	return overTCP(c, TCP), nil
}

func (n *Node) dialSCTP(addr netip.AddrPort, patience time.Duration) (conn, error) {
	ctx, cancel := context.WithTimeout(n.ctx, patience)
	defer cancel()
	return overSCTP(n.cfg.Machine.DialSCTP(ctx, addr, sctp.Config{Local: netip.AddrPortFrom(n.cfg.Source, 0)}))
}

func overTCP(c net.Conn, transport Transport) conn {
	return conn{c, transport, addrPort(c.LocalAddr()), addrPort(c.RemoteAddr())}
}

func addrPort(a net.Addr) netip.AddrPort {
	ap := a.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

func overSCTP(c sctp.Conn, err error) (conn, error) {
	if err != nil {
		return conn{}, err
	}
	return conn{&association{Conn: c}, SCTP, c.LocalAddr(), c.RemoteAddr()}, nil
}

// association shows SCTP as a stream of bytes. It sends on stream 0 alone, so
// that a purge cannot overtake the vectors that it voids.
type association struct {
	sctp.Conn
	buffer [64]sctp.Message
	unread []sctp.Message
	out    []sctp.Message
}

func (a *association) Read(b []byte) (n int, err error) {
	for len(a.unread) == 0 {
		n, err = a.Conn.Read(a.buffer[:])
		if err != nil {
			return 0, err
		}
		// One whose header lies about its length would garble all that follow.
		a.unread = slices.DeleteFunc(a.buffer[:n], func(m sctp.Message) bool {
			length, err := Length(m.Data)
			return err != nil || length == 0 || length != len(m.Data)
		})
	}
	for n = 0; len(a.unread) > 0 && n < len(b); {
		m := &a.unread[0]
		copied := copy(b[n:], m.Data)
		n, m.Data = n+copied, m.Data[copied:]
		if len(m.Data) == 0 {
			a.unread = a.unread[1:]
		}
	}
	return n, nil
}

func (a *association) Write(batch []byte) (int, error) {
	a.out = a.out[:0]
	for message := range messages(batch) {
		a.out = append(a.out, sctp.Message{PPID: ppid, Data: message})
	}
	if err := a.Conn.Write(a.out...); err != nil {
		return 0, err
	}
	return len(batch), nil
}

// messages splits what this package has encoded.
func messages(batch []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(batch) > 0 && yield(batch[:uint24(batch[1:])]) {
			batch = batch[uint24(batch[1:]):]
		}
	}
}
