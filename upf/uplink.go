package upf

import (
	"net/netip"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/ip"
)

// maxIndications bounds the Error Indications between two calls of Tick.
const maxIndications = 250

// An exit is what leaves towards the data network, once the mutex is released.
type exit struct {
	data  []byte
	relay *Session // whose Non-IP socket takes the data; nil for the TUN device or Config.Outside
}

func (u *Plane) receiveGTPU(from netip.AddrPort, message []byte) {
	h, payload, err := gtpu.Parse(message)
	if err != nil {
		return
	}
	var out exit
	u.mu.Lock()
	switch h.Type {
	case gtpu.EchoRequest:
		u.queue(outgoing{to: from}, func(b []byte) []byte { return gtpu.AppendEchoResponse(b, h.Sequence) })
	case gtpu.EchoResponse:
		u.noteEcho(from)
	case gtpu.ErrorIndication:
		u.errorIndication(payload)
	case gtpu.GPDU, gtpu.EndMarker:
		out = u.tunnelled(from, h, message, payload)
	}
	if out.data == nil {
		u.flush()
	} else {
		u.wakeSender() // for a router advertisement
	}
	tun := u.tun
	u.mu.Unlock()
	switch {
	case out.data == nil:
	case out.relay != nil:
		u.relay(out.relay, out.data)
	case tun != nil:
		_, _ = tun.Write(out.data) // IP may lose a packet
	default:
		u.cfg.Outside(out.data)
	}
}

// errorIndication means that the peer has forgotten a tunnel (TS 23.007 21.7).
func (u *Plane) errorIndication(payload []byte) {
	lost, err := gtpu.ParseErrorIndication(payload)
	p := u.peers[lost.Addr]
	if err != nil || p == nil {
		return
	}
	if b := p.byTEID[lost.TEID]; b != nil && !b.lost {
		b.lost = true
		u.report(Report{Bearer: b, Lost: lost})
	}
}

// tunnelled takes a G-PDU or an End Marker.
func (u *Plane) tunnelled(from netip.AddrPort, h gtpu.Header, message, payload []byte) exit {
	var b *Bearer
	var onward eps.Tunnel
	if d, slot := u.byTEID[h.TEID&^slotMask], uint8(h.TEID&slotMask); d != nil {
		b = d.bearerAt(slot)
		if slot >= forwardingSlot && d.forwarding != nil {
			onward = d.forwarding[slot-forwardingSlot]
		}
	}
	switch {
	case onward.IsValid() && (onward.Addr != u.cfg.Advertise || u.cfg.PeerPort != u.addr.Port()): // not back to us
		gtpu.SetTEID(message, onward.TEID)
		u.queue(u.toPeer(onward.Addr), func(out []byte) []byte { return append(out, message...) })
	case h.Type == gtpu.EndMarker:
	case b == nil:
		u.unknownTunnel(from, h.TEID)
	default:
		u.noteSender(b, from, payload)
		if b.session.Type == eps.NonIP {
			return u.uplinkNonIP(b.session, payload)
		}
		return u.uplink(b.session, payload)
	}
	return exit{}
}

func (u *Plane) unknownTunnel(from netip.AddrPort, teid eps.TEID) {
	u.counts.Dropped++
	if teid != 0 && u.indications < maxIndications {
		u.indications++
		if !u.isBehindNAT(from) {
			from = netip.AddrPortFrom(from.Addr(), u.cfg.PeerPort)
		}
		u.queue(outgoing{to: from}, func(out []byte) []byte { return gtpu.AppendErrorIndication(out, u.Tunnel(teid)) })
	}
}

// uplink takes a device's IP packet.
func (u *Plane) uplink(s *Session, packet []byte) exit {
	p, ok := ip.Parse(packet)
	if !ok {
		u.counts.Dropped++
		return exit{}
	}
	if s.ipv6 != nil && p.Src.Is6() {
		u.noteIPv6(s)
		if staysOnLink(&p) {
			u.serveLink(s, &p, packet)
			return exit{}
		}
		u.renewAdvertisement(s)
	}
	switch {
	case !u.isSourceOf(s, p.Src):
		u.refuse(s, &p, packet, failedIngress)
	case u.tun == nil && (u.cfg.Outside == nil || u.placeOf(p.Dst) != outside):
		u.answerPing(s, &p, packet)
	default:
		allowed := u.admit(s, &p)
		if allowed {
			u.counts.Uplink++
			return exit{data: packet}
		}
		u.refuse(s, &p, packet, prohibited)
	}
	return exit{}
}

// isSourceOf reports whether a session may send from an address: its own, or one behind it.
// No device may pose as another.
func (u *Plane) isSourceOf(s *Session, src netip.Addr) bool {
	own := s.Addresses[FamilyOf(src)]
	return own != 0 && (AddressOf(src) == own || u.sessionAt(src) == s)
}

// answerPing stands in for the kernel where there is no TUN device.
func (u *Plane) answerPing(s *Session, p *ip.Packet, packet []byte) {
	ping, ok := gtpu.ParsePing(packet)
	if !ok || ping.Reply || !u.owns(ping.Dst) {
		u.refuse(s, p, packet, noRoute)
		return
	}
	u.counts.Uplink++
	u.downlink(ping.Answer().Append(make([]byte, 0, len(packet))))
}
