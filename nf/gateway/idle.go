package gateway

import (
	"bytes"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/ip"
)

const (
	// maxHeldPackets and maxHold bound what an MME may ask for one device.
	// The longest T3412 is 413 days.
	maxHeldPackets = 1024
	maxHold        = 414 * 24 * time.Hour
	// heldOverhead is charged for each packet, so that tiny ones are bounded too.
	heldOverhead = 128
)

// held is the downlink data of a device that has no tunnel for it (TS 23.401 5.3.4.3).
type held struct {
	packets  []heldPacket
	limit    int
	notified uint8 // the ARP priority that the MME was told, or zero
	extended bool  // the MME knows that the device sleeps
	expiry   deadline.Timer
}

type heldPacket struct {
	bearer *bearer
	data   []byte
}

func (g *Server) goIdle(d *device) {
	for _, b := range d.bearers {
		g.setRemote(b, eps.Tunnel{})
		b.session.flags &^= unsettled
	}
	// Of several sessions, the MME may not know all.
	first := d.bearers[0].session
	if !slices.ContainsFunc(d.bearers, func(b *bearer) bool { return b.session != first }) {
		g.claimed(first)
	}
	g.save(d)
	if d.held != nil && !d.held.extended {
		g.afterCommit(func() { g.releaseHeld(d, true) })
	}
}

// hold keeps a packet if there is room, and has the device paged in any case.
func (g *Server) hold(b *bearer, data []byte) {
	d := b.session.device
	if d.held == nil {
		d.held = &held{limit: g.cfg.Buffer.Packets}
		g.holdFor(d, g.cfg.Buffer.Time)
	}
	h := d.held
	if len(h.packets) < h.limit && g.counts.BufferedBytes+len(data)+heldOverhead*(g.counts.BufferedPackets+1) <= g.cfg.Buffer.Bytes {
		h.packets = append(h.packets, heldPacket{b, bytes.Clone(data)})
		g.counts.BufferedPackets++
		g.counts.BufferedBytes += len(data)
	} else {
		g.counts.Dropped++
	}
	g.page(b)
}

func (g *Server) holdFor(d *device, wait time.Duration) {
	g.timers.Set(&d.held.expiry, time.Now().Add(wait), func() {
		for _, b := range d.bearers {
			b.session.flags &^= unsettled
		}
		g.discardHeld(d)
	})
}

// page notifies the MME once, and again only for a bearer of higher priority.
func (g *Server) page(b *bearer) {
	d := b.session.device
	h, priority := d.held, max(b.qos.ARP.Priority, 1)
	if b.session.flags&unsettled != 0 || h.extended || h.notified != 0 && h.notified <= priority {
		return
	}
	h.notified = priority
	mme := d.mme
	g.ask(d, nil, &gtp.DownlinkDataNotification{EBI: b.ebi, ARP: b.qos.ARP}, func(cause gtp.Cause, answer gtp.Message) {
		// After these two causes a Modify Bearer Request is on its way.
		if d.held != h || d.mme != mme || cause == gtp.HandoverInProgress || cause == gtp.UEAlreadyReattached {
			return
		}
		if !cause.Accepted() {
			g.discardHeld(d)
		} else if ack := answer.(*gtp.DownlinkDataAcknowledge); ack.BufferingDuration > 0 {
			h.extended = true
			g.holdFor(d, min(ack.BufferingDuration, maxHold))
			if ack.SuggestedPackets > 0 {
				h.limit = min(int(ack.SuggestedPackets), maxHeldPackets)
			}
		}
	})
}

// releaseHeld sends the packets that have a tunnel now. For the rest it can
// notify the MME again.
func (g *Server) releaseHeld(d *device, notifyAgain bool) {
	h := d.held
	if h == nil {
		return
	}
	h.packets = slices.DeleteFunc(h.packets, func(p heldPacket) bool {
		switch {
		case p.bearer.gone:
			g.counts.Dropped++
		case p.bearer.remote.IsValid():
			g.deliverHeld(p)
		default:
			return false
		}
		g.unhold(p)
		return true
	})
	if len(h.packets) == 0 {
		g.discardHeld(d)
	} else if notifyAgain {
		h.notified, h.extended = 0, false
		g.page(h.packets[0].bearer)
	}
}

func (g *Server) deliverHeld(p heldPacket) {
	s := p.bearer.session
	if packet, ok := ip.Parse(p.data); ok && s.typ != eps.NonIP {
		g.noteCall(s, &packet) // again, after a long sleep
	}
	g.deliver(p.bearer, p.data)
}

func (g *Server) unhold(p heldPacket) {
	g.counts.BufferedPackets--
	g.counts.BufferedBytes -= len(p.data)
}

func (g *Server) discardHeld(d *device) {
	if d.held == nil {
		return
	}
	for _, p := range d.held.packets {
		g.unhold(p)
		g.counts.Dropped++
	}
	g.timers.Stop(&d.held.expiry)
	d.held = nil
}

// tunnelLost handles an Error Indication: the eNB has forgotten the device, and
// the MME should page it (TS 23.007 21.7).
func (g *Server) tunnelLost(remote eps.Tunnel) {
	if b := g.byRemote[remote]; b != nil {
		d := b.session.device
		g.goIdle(d)
		g.ask(d, nil, &gtp.DownlinkDataNotification{Cause: gtp.ErrorIndicationReceived, EBI: b.ebi, ARP: b.qos.ARP}, func(gtp.Cause, gtp.Message) {})
	}
}
