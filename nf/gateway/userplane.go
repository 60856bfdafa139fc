package gateway

import (
	"net/netip"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/ip"
)

// maxIndications bounds the Error Indications of one tick.
const maxIndications = 250

// send writes with the lock held, so that no packet passes an end marker or the
// data that was held before it.
func (g *Server) send(to netip.Addr, message []byte) {
	if _, err := g.user.WriteToUDPAddrPort(message, netip.AddrPortFrom(to, g.cfg.PeerGTPUPort)); err != nil {
		g.counts.Dropped++
	}
}

func (g *Server) receiveGTPU(from netip.AddrPort, message []byte) {
	h, payload, err := gtpu.Parse(message)
	if err != nil {
		return
	}
	if h.Type == gtpu.EchoRequest {
		_, _ = g.user.WriteToUDPAddrPort(gtpu.AppendEchoResponse(nil, h.Sequence), from) // the peer asks again
		return
	}
	var out []byte
	g.mu.Lock()
	switch h.Type {
	case gtpu.ErrorIndication:
		if remote, err := gtpu.ParseErrorIndication(payload); err == nil {
			g.tunnelLost(remote)
		}
	case gtpu.GPDU, gtpu.EndMarker:
		out = g.tunnelled(from.Addr(), h, message, payload)
	}
	tun := g.tun
	g.mu.Unlock()
	if out != nil {
		_, _ = tun.Write(out) // IP may lose a packet
	}
}

// tunnelled returns the packet that goes to the TUN, if any.
func (g *Server) tunnelled(from netip.Addr, h gtpu.Header, message, payload []byte) []byte {
	var b *bearer
	var onward eps.Tunnel
	if d, slot := g.byTEID[h.TEID&^slotMask], uint8(h.TEID&slotMask); d != nil {
		b = d.bearerAt(slot)
		if slot >= forwardingSlot && d.forwarding != nil {
			onward = d.forwarding[slot-forwardingSlot]
		}
	}
	switch {
	case onward.IsValid() && (onward.Addr != g.cfg.userAddr() || g.cfg.PeerGTPUPort != g.userAddr.Port()): // not in a circle
		gtpu.SetTEID(message, onward.TEID)
		g.send(onward.Addr, message)
	case h.Type == gtpu.EndMarker:
	case b != nil:
		return g.uplink(b.session, payload)
	default:
		g.counts.Dropped++
		if h.TEID != 0 && g.indications < maxIndications {
			g.indications++
			g.send(from, gtpu.AppendErrorIndication(nil, g.userTunnel(h.TEID)))
		}
	}
	return nil
}

func (g *Server) uplink(s *session, packet []byte) []byte {
	if s.typ == eps.NonIP {
		return g.uplinkNonIP(s, packet)
	}
	p, ok := ip.Parse(packet)
	f := familyOf(p.Src)
	if ok && f == v6 && s.addresses[v6] != 0 && g.advertiseRouter(s, &p) {
		return nil
	}
	if ok && s.addresses[f] != 0 && addressOf(p.Src) == s.addresses[f] { // no device may pose as another
		if g.tun != nil && g.mayPass(s, &p) {
			g.counts.Uplink++
			return packet
		}
		if ping, ok := gtpu.ParsePing(packet); ok && g.tun == nil && !ping.Reply && g.owns(ping.Dst) {
			g.counts.Uplink++
			g.downlink(ping.Answer().Append(make([]byte, 0, len(packet))))
			return nil
		}
	}
	g.counts.Dropped++
	return nil
}

func (g *Server) downlink(packet []byte) {
	p, ok := ip.Parse(packet)
	switch s := g.holder(p.Dst); {
	case p.Dst.IsMulticast(): // the host's own chatter
	case !ok || s == nil:
		g.counts.Dropped++
	case s.typ == eps.NonIP:
		g.downlinkNonIP(s, &p)
	default:
		g.noteCall(s, &p)
		g.deliver(s.bearerFor(&p), packet)
	}
}

// bearerFor returns the bearer of the first filter that matches, or the default.
func (s *session) bearerFor(p *ip.Packet) *bearer {
	best, precedence := &s.main, 256
	for _, b := range s.device.bearers {
		if b.session != s || b.ebi == 0 {
			continue
		}
		for i := range b.filters {
			if f := &b.filters[i]; int(f.Precedence) < precedence && f.MatchesDownlink(p) {
				best, precedence = b, int(f.Precedence)
			}
		}
	}
	return best
}

func (g *Server) deliver(b *bearer, data []byte) {
	if !b.remote.IsValid() {
		g.hold(b, data)
		return
	}
	g.counts.Downlink++
	g.pdu = gtpu.AppendPDU(g.pdu[:0], b.remote.TEID, data)
	g.send(b.remote.Addr, g.pdu)
}
