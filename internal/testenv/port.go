package testenv

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"syscall"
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
	for range portCount {
		port := firstPort + (portOffset+portsTried.Add(1))%portCount
		addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(port))
		err = tryBinding(addr)
		if err == nil {
			return addr
		}
	}
	t.Fatalf("no free port: %v", err)
	return netip.AddrPort{}
}

// tryBinding does without package net, whose listeners set SO_REUSEADDR and so
// overlook connections in TIME-WAIT.
func tryBinding(addr netip.AddrPort) error {
	syscall.ForkLock.RLock() // a child would keep the port
	defer syscall.ForkLock.RUnlock()
	for _, kind := range []int{syscall.SOCK_STREAM, syscall.SOCK_DGRAM} {
		fd, err := syscall.Socket(syscall.AF_INET, kind, 0)
		if err != nil {
			return err
		}
		err = syscall.Bind(fd, &syscall.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())})
		if err := errors.Join(err, syscall.Close(fd)); err != nil {
			return err
		}
	}
	return nil
}
