package gateway

import (
	"fmt"
	"net/netip"
)

// Destination is a network or an address, or one port of an address.
type Destination struct {
	Network netip.Prefix
	Port    uint16 // of TCP and UDP; zero means every port
}

// MarshalText implements encoding.TextMarshaler.
func (d Destination) MarshalText() ([]byte, error) {
	if d.Port != 0 {
		return netip.AddrPortFrom(d.Network.Addr(), d.Port).MarshalText()
	}
	return d.Network.MarshalText()
}

// UnmarshalText reads "192.0.2.0/24", "192.0.2.10" or "192.0.2.10:5683".
func (d *Destination) UnmarshalText(b []byte) error {
	if network, err := netip.ParsePrefix(string(b)); err == nil {
		*d = Destination{Network: network}
	} else if addr, err := netip.ParseAddr(string(b)); err == nil {
		*d = destinationAt(addr, 0)
	} else if socket, err := netip.ParseAddrPort(string(b)); err == nil && socket.Port() != 0 {
		*d = destinationAt(socket.Addr(), socket.Port())
	} else {
		return fmt.Errorf("%q is not a destination: write 192.0.2.10, 192.0.2.10:5683 or 192.0.2.0/24", b)
	}
	return nil
}

func destinationAt(addr netip.Addr, port uint16) Destination {
	return Destination{netip.PrefixFrom(addr, addr.BitLen()), port}
}
