package testenv

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
)

// Linux picks ports from 32768 up, and macOS from 49152.
const firstPort, portCount = 10000, 22000

var (
	portOffset = rand.Uint32N(portCount) // sets apart the packages that run at once
	portsTried atomic.Uint32
)

// FreeAddress returns an address on 127.0.0.1 for a test that binds it later,
// or twice. A port that the kernel picked would not do: while it is unbound,
// the kernel gives it to others.
func FreeAddress(t testing.TB) netip.AddrPort {
	t.Helper()
	var err error
	for range 100 {
		port := firstPort + (portOffset+portsTried.Add(1))%portCount
		addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(port))
		if err = tryBinding(addr); err == nil {
			return addr
		}
	}
	t.Fatalf("no free port: %v", err)
	return netip.AddrPort{}
}

func tryBinding(addr netip.AddrPort) error {
	stream, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return err
	}
	datagrams, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err == nil {
		err = datagrams.Close()
	}
	return errors.Join(err, stream.Close())
}
