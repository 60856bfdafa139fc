package upf

import (
	"errors"
	"net"
	"net/netip"

	"github.com/covey-epc/covey/internal/ip"
	"github.com/covey-epc/covey/internal/udp"
)

const (
	maxRelays = 4096
	// MaxNonIP is the most octets in a Non-IP message.
	MaxNonIP = 2048
)

var errNoRelay = errors.New("the session has ended, or too many have a socket")

// uplinkNonIP wraps a message in UDP, from the address that stands for the device
// (TS 23.401 4.3.17.8.3.3.2). Where no TUN device leads to the server, it is relayed.
func (u *Plane) uplinkNonIP(s *Session, data []byte) exit {
	server := s.Network.NonIPServer
	if len(data) > MaxNonIP || u.closedServer(s.Network) {
		u.counts.Dropped++
		return exit{}
	}
	if u.tun == nil || server.Addr().IsLoopback() {
		return exit{data: data, relay: s}
	}
	u.counts.Uplink++
	f := FamilyOf(server.Addr())
	return exit{data: ip.AppendUDP(nil, netip.AddrPortFrom(s.Addresses[f].Addr(f), server.Port()), server, data)}
}

func (u *Plane) downlinkNonIP(s *Session, p *ip.Packet) {
	if data, ok := p.Datagram(); ok && p.Src == s.Network.NonIPServer.Addr() && len(data) <= MaxNonIP {
		u.deliver(s.defaultBearer(), data)
	} else {
		u.counts.Dropped++
	}
}

// relay sends a message from the session's own socket, so the server tells devices
// apart by their ports. Only the reader of GTP-U calls it, without the mutex.
func (u *Plane) relay(s *Session, data []byte) {
	conn, err := u.openRelay(s)
	if err == nil {
		_, err = conn.Write(data)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if err == nil {
		u.counts.Uplink++
	} else {
		u.counts.Dropped++
	}
}

// openRelay returns the session's socket, which it opens the first time.
func (u *Plane) openRelay(s *Session) (udp.Conn, error) {
	u.mu.Lock()
	conn, full := u.relays[s], len(u.relays) >= maxRelays
	u.mu.Unlock()
	if conn != nil {
		return conn, nil
	}
	if full {
		return nil, errNoRelay
	}
	conn, err := u.cfg.Machine.DialUDP(s.Network.NonIPServer)
	if err != nil {
		return nil, err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.relays[s] = conn
	if u.closed || s.defaultBearer() == nil {
		u.closeRelay(s)
		return nil, errNoRelay
	}
	u.loops.Go(func() { u.readRelay(s, conn) })
	return conn, nil
}

func (u *Plane) readRelay(s *Session, conn udp.Conn) {
	buf := make([]byte, MaxNonIP+1)
	for {
		n, err := conn.Read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		u.mu.Lock()
		if err == nil && n <= MaxNonIP && u.relays[s] == conn {
			u.deliver(s.defaultBearer(), buf[:n])
			u.flush()
		}
		u.mu.Unlock()
	}
}

// closeRelay leaves the system call to another goroutine, since the owner has a lock of its own.
func (u *Plane) closeRelay(s *Session) {
	if conn := u.relays[s]; conn != nil {
		delete(u.relays, s)
		u.loops.Go(func() { _ = conn.Close() }) // nothing is buffered
	}
}
