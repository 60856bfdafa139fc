package localuser

import "net/netip"

// socket is what the kernel says of one.
type socket struct {
	local, remote netip.AddrPort // remote has port 0 unless it is connected
	uid           uint32
	// held says that a process has it open. The uid of any other means nothing, and is often 0.
	held bool
	// open says, for TCP, that its connection has not begun to close.
	open bool
}

func (s socket) awaitsAccept() bool { return s.open && !s.held }

// pair is the two ends of a conversation.
type pair struct{ ours, theirs netip.AddrPort }

func newPair(ours, theirs netip.AddrPort) pair { return pair{unmap(ours), unmap(theirs)} }

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// plain is an address as the kernel's tables have it.
func plain(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
}

// connects reports whether s is the peer's end of a connection.
func (p pair) connects(s socket) bool { return s.local == plain(p.theirs) && s.remote == plain(p.ours) }

// reaches reports whether a datagram from us may reach s.
func (p pair) reaches(s socket) bool {
	return covers(s.local, plain(p.theirs)) && (s.remote.Port() == 0 || covers(plain(p.ours), s.remote))
}

// covers reports whether a socket that is bound to bound has the address a.
func covers(bound, a netip.AddrPort) bool {
	everyAddress := bound.Addr().IsUnspecified() && (bound.Addr().Is6() || a.Addr().Is4())
	return bound == a || everyAddress && bound.Port() == a.Port()
}
