package sctp

import "net/netip"

// Carrier is what an association's packets travel on.
type Carrier struct {
	// Mode is Kernel, UDP or Raw.
	Mode Mode
	// Local and Remote have the ports of UDP in that mode, and else those of SCTP.
	Local, Remote netip.AddrPort
	// Accepted says, in mode UDP, that the peer dialled.
	Accepted bool
}

// Pin returns the carrier of c's handshake, and keeps c on it from now on, so
// that what is learned about the peer's socket stays true. It is for peers
// behind no NAT.
func Pin(c Conn) Carrier {
	a, ok := c.(*association)
	if !ok {
		return Carrier{Mode: Kernel, Local: c.LocalAddr(), Remote: c.RemoteAddr()}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.path, a.pinned = a.first, true
	if a.first.sock.raw {
		return Carrier{Mode: Raw, Local: a.local, Remote: a.remote}
	}
	w, ok := a.first.sock.wire.(*udpWire)
	local := netip.AddrPortFrom(a.first.local, a.first.sock.local.Port())
	return Carrier{Mode: UDP, Local: local, Remote: a.first.remote, Accepted: !ok || !w.connected}
}
