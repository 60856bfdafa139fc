//go:build !linux

package localuser

import (
	"errors"
	"net/netip"
)

// isLocal takes every peer for one on another machine, since nothing here tells a socket's owner.
func isLocal(netip.Addr) (bool, error) { return false, nil }

func tcpSockets(pair) ([]socket, error)  { return nil, errors.ErrUnsupported }
func udpSockets(pair) ([]socket, error)  { return nil, errors.ErrUnsupported }
func sctpSockets(pair) ([]socket, error) { return nil, errors.ErrUnsupported }
