//go:build !linux

package sctp

import "net/netip"

// Here a socket on every address answers from the one that routing picks.

func prepare(conn socketConn, addr netip.Addr) binding {
	_ = conn.SetReadBuffer(socketBuffer) // it works with less
	return binding{addr: addr}
}

func (b *binding) destination(int) netip.Addr { return b.addr }

func (b *binding) source(netip.Addr) []byte { return nil }
