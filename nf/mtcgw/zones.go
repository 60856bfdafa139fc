package mtcgw

import (
	"net"
	"net/netip"
	"strconv"
)

// zones has the numbers of the interfaces on which link-local members were heard.
type zones map[string]string

// numbered returns an address with its interface's number in place of the name, which would not fit in a handle.
func (z zones) numbered(a netip.AddrPort) netip.AddrPort {
	name := a.Addr().Zone()
	if name == "" {
		return a
	}
	if z[name] == "" {
		link, err := net.InterfaceByName(name)
		if err != nil {
			return a
		}
		z[name] = strconv.Itoa(link.Index)
	}
	return netip.AddrPortFrom(a.Addr().WithZone(z[name]), a.Port())
}
