//go:build !linux

package sctp

import (
	"context"
	"net/netip"
)

// KernelAvailable reports whether the kernel's SCTP can be used.
func KernelAvailable() bool { return false }

func listenKernel(netip.AddrPort, Config) (Listener, error) { return nil, ErrNoKernel }

func dialKernel(context.Context, netip.AddrPort, Config) (Conn, error) { return nil, ErrNoKernel }
