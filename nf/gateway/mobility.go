package gateway

import (
	"cmp"
	"slices"
	"unique"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/gtp/gtpu"
)

// modifyBearer points the downlink at an eNB or an MME, after an attach, a
// service request or a handover (TS 29.274 7.2.7).
func (g *Server) modifyBearer(in *gtp.Incoming, d *device, m *gtp.ModifyBearerRequest) {
	known := func(c gtp.Bearer) bool { return d.bearer(c.EBI) != nil }
	if len(m.Bearers) > 0 && !slices.ContainsFunc(m.Bearers, known) {
		g.refuse(in, &device{imsi: d.imsi, mmeTEID: cmp.Or(m.Sender.TEID, d.mmeTEID)}, gtp.ContextNotFound)
		return
	}
	moved := false
	if m.Sender.IsValid() {
		mme := unique.Make(in.PeerAt(m.Sender.Addr))
		moved = mme != d.mme
		d.mme, d.mmeTEID = mme, m.Sender.TEID
	}
	r := &gtp.ModifyBearerResponse{Cause: gtp.RequestAccepted}
	for _, c := range m.Bearers {
		b := d.bearer(c.EBI)
		if b == nil {
			r.Cause = gtp.RequestAcceptedPartially
			r.Bearers = append(r.Bearers, gtp.Bearer{EBI: c.EBI, Cause: gtp.ContextNotFound})
			continue
		}
		g.claimed(b.session)
		g.switchTunnel(b, cmp.Or(c.ENB, c.MMES11U))
		r.Bearers = append(r.Bearers, g.describe(b, c.MMES11U.IsValid()))
	}
	// These are only marked: the MME deletes them next, and need not be
	// told of their data (TS 23.401 5.5.1.1.2).
	for _, c := range m.Remove {
		cause := gtp.ContextNotFound
		if b := d.bearer(c.EBI); b != nil {
			cause = gtp.RequestAccepted
			g.setRemote(b, eps.Tunnel{})
			b.session.flags |= unsettled
		}
		r.Remove = append(r.Remove, gtp.Bearer{EBI: c.EBI, Cause: cause})
	}
	g.save(d)
	g.accept(in, d, r)
	g.releaseHeld(d, moved)
	for _, c := range m.Bearers {
		if s := d.session(c.EBI); s != nil && c.ENB.IsValid() {
			g.applyRules(s)
		}
	}
}

func (g *Server) switchTunnel(b *bearer, to eps.Tunnel) {
	if !to.IsValid() {
		return
	}
	if old := b.remote; old.IsValid() && old != to {
		g.send(old.Addr, gtpu.AppendEndMarker(nil, old.TEID))
	}
	g.setRemote(b, to)
	b.session.flags &^= unsettled
}

// forwarding is where a device's indirect forwarding tunnels lead, by slot. They
// last for one handover, so they are not stored.
type forwarding [slotMask + 1 - forwardingSlot]eps.Tunnel

// createForwarding replaces any tunnels that an earlier handover left (TS 29.274 7.2.18).
func (g *Server) createForwarding(in *gtp.Incoming, d *device, m *gtp.CreateForwardingTunnelRequest) {
	tunnels := new(forwarding)
	open := func(slot eps.EBI, to eps.Tunnel) eps.Tunnel {
		tunnels[slot] = to
		if !to.IsValid() {
			return to
		}
		return g.userTunnel(d.teid | forwardingSlot | eps.TEID(slot))
	}
	r := &gtp.CreateForwardingTunnelResponse{Cause: gtp.RequestAccepted}
	for _, c := range m.Bearers {
		r.Bearers = append(r.Bearers, gtp.Bearer{
			EBI: c.EBI, Cause: gtp.RequestAccepted,
			SGWDownlink: open(2*c.EBI, cmp.Or(c.ENBDownlink, c.SGWDownlink)),
			SGWUplink:   open(2*c.EBI+1, cmp.Or(c.ENBUplink, c.SGWUplink)),
		})
	}
	d.forwarding = tunnels
	// The target MME of a handover is not yet the device's MME.
	g.accept(in, &device{imsi: d.imsi, mmeTEID: cmp.Or(m.Sender.TEID, d.mmeTEID)}, r)
}
