package gtp

import (
	"net/netip"
	"testing"
)

func TestWatchedPeersAreBounded(t *testing.T) {
	n := newNode(t, Options{EchoInterval: -1})
	for port := range uint16(maxPaths + 10) {
		n.Watch(netip.AddrPortFrom(loopback.Addr(), 1+port), Some[RestartCounter](1))
	}
	if got := len(n.Peers()); got != maxPaths {
		t.Errorf("%d peers are watched, want %d", got, maxPaths)
	}
	newWire(t, n).sync() // one more is still served
}
