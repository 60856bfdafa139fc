package gateway

import (
	"net/netip"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/ip"
	"github.com/covey-epc/covey/nas"
)

// The bytes come as a GTP-U message, as a device's packet, as one from the TUN,
// and as a device's protocol options. None of them names where the gateway sends.
func FuzzUserPlane(f *testing.F) {
	l := newLab(f, testConfig())
	p := l.attach(0, eps.IPv4v6)
	tunnel, from := p.Bearers[0].SGW, netip.AddrPortFrom(loopback.Addr(), l.config.PeerGTPUPort)
	f.Add(gtpu.Ping{Src: p.Address.IPv4, Dst: addr("10.45.0.1")}.Append(nil))
	f.Add(gtpu.Ping{Src: p.Address.IPv4.Next(), Dst: addr("10.45.0.1")}.Append(nil))
	f.Add(ip.AppendICMP(nil, addr("fe80::1"), addr("ff02::2"), routerSolicitation, make([]byte, 4)))
	f.Add(ip.AppendUDP(nil, from, netip.AddrPortFrom(p.Address.IPv4, 9), []byte("down")))
	f.Add(gtpu.AppendPDU(nil, tunnel.TEID+1, nil))
	options, _ := nas.PCO{nas.IPCP{Code: 1}.Option(), {ID: 0x000d}, {ID: 0x0010}}.Append(nil)
	f.Add(options)
	f.Fuzz(func(t *testing.T, b []byte) {
		if h, _, _ := gtpu.Parse(b); h.Type != gtpu.ErrorIndication { // which may end the session
			l.receiveGTPU(from, append([]byte(nil), b...))
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		s, before := l.byTEID[p.Sender.TEID].bearers[0].session, l.counts.Uplink
		l.uplink(s, b)
		if in, _ := ip.Parse(b); l.counts.Uplink != before && addressOf(in.Src) != s.addresses[familyOf(in.Src)] {
			t.Errorf("the device has sent as %v", in.Src)
		}
		l.downlink(b)
		if answer := l.answerPCO(s, b); len(answer) > 0 {
			if _, err := nas.ParsePCO(answer); err != nil {
				t.Errorf("the options are answered with %x: %v", answer, err)
			}
		}
	})
}
