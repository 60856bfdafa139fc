package upf

import (
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/ip"
)

// Downlink takes an IP packet from the data network, and keeps no reference to it.
// It may wait for the GTP-U socket.
func (u *Plane) Downlink(packet []byte) {
	u.mu.Lock()
	u.downlink(packet)
	u.flush()
	u.mu.Unlock()
}

func (u *Plane) downlink(packet []byte) {
	p, ok := ip.Parse(packet)
	switch s := u.sessionAt(p.Dst); {
	case p.Dst.IsMulticast(): // the host's own, such as MLD reports
	case !ok || s == nil:
		u.counts.Dropped++
	case s.Type == eps.NonIP:
		u.downlinkNonIP(s, &p)
	default:
		u.noteCall(s, &p)
		u.deliver(s.bearerFor(&p), packet)
	}
}

// bearerFor returns the bearer of the first filter that matches, or the default.
func (s *Session) bearerFor(p *ip.Packet) *Bearer {
	best, precedence := s.defaultBearer(), 256
	for b := best.next; b != nil; b = b.next {
		if b.session != s || !b.active {
			continue
		}
		filters := b.Filters()
		for i := range filters {
			if f := &filters[i]; int(f.Precedence) < precedence && f.MatchesDownlink(p) {
				best, precedence = b, int(f.Precedence)
			}
		}
	}
	return best
}

// deliver queues data for a bearer's tunnel, or buffers it if there is none.
func (u *Plane) deliver(b *Bearer, data []byte) {
	if b.remote == nil {
		u.buffer(b, data)
		return
	}
	if f := b.session.device.buffer; f != nil { // the owner may be between Switch and ReleaseBuffer
		u.sendBuffered(f)
	}
	u.sendPDU(b, data)
}

func (u *Plane) sendPDU(b *Bearer, data []byte) {
	u.counts.Downlink++
	m := u.toPeer(b.remote.addr)
	m.bearer, m.releases = b, b.releases.Load()
	u.queue(m, func(out []byte) []byte { return gtpu.AppendPDU(out, b.remoteTEID, data) })
}
