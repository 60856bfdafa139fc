package ip

import (
	"bytes"
	"net/netip"
	"testing"
)

func FuzzParse(f *testing.F) {
	for _, addr := range []netip.Addr{netip.IPv6Loopback(), netip.IPv4Unspecified()} {
		f.Add(AppendUDP(nil, netip.AddrPortFrom(addr, 1), netip.AddrPortFrom(addr, 2), []byte("odd")))
		f.Add(AppendICMP(nil, addr, addr, 8, []byte("ping")))
	}
	const hopByHop, fragment = 0, 44
	extensions := []byte{fragment, 8: UDP, 23: 0}
	f.Add(append(appendHeader(nil, Packet{Src: netip.IPv6Loopback(), Dst: netip.IPv6Loopback(), Protocol: hopByHop}, len(extensions)), extensions...))
	f.Fuzz(func(t *testing.T, b []byte) {
		p, ok := Parse(b)
		if !ok {
			return
		}
		src, dst, _ := p.Ports()
		data, ok := p.Datagram()
		if !ok {
			return
		}
		again, _ := Parse(AppendUDP(nil, netip.AddrPortFrom(p.Src, src), netip.AddrPortFrom(p.Dst, dst), data))
		if got, ok := again.Datagram(); !ok || !bytes.Equal(got, data) || again.Src != p.Src || again.Dst != p.Dst || again.Checksum() != 0 {
			t.Errorf("%+v is rebuilt as %+v", p, again)
		}
	})
}
