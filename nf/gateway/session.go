package gateway

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"unique"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
)

// createSession opens a PDN connection (TS 29.274 7.2.1). The device is the one
// that the header names, if any.
func (g *Server) createSession(in *gtp.Incoming, d *device, m *gtp.CreateSessionRequest) {
	sender := device{imsi: m.IMSI, mmeTEID: m.Sender.TEID, mme: unique.Make(in.PeerAt(m.Sender.Addr))}
	refuse := func(cause gtp.Cause, why string) { g.refuse(in, &sender, cause, fmt.Sprintf("APN %q:", m.APN), why) }
	asked := m.Bearers[0]
	s := &session{
		network: g.networkFor(m.APN), apn: unique.Make(m.APN.Network()), ambr: m.AMBR,
		main: bearer{ebi: asked.EBI, qos: asked.QoS},
	}
	if cause, why := g.admit(in, d, m, s.network); !cause.Accepted() {
		refuse(cause, why)
		return
	}
	var cause gtp.Cause
	s.typ, cause = s.network.pdnType(m.Address.Type, m.Indication)
	if !cause.Accepted() {
		refuse(cause, fmt.Sprint("it does not serve ", m.Address.Type))
		return
	}
	s.device = g.replace(d, &sender, asked.EBI)
	if g.sessions >= g.cfg.MaxSessions || len(s.device.bearers) >= maxBearers {
		refuse(gtp.NoResourcesAvailable, "max_sessions or the device's limit of bearers is reached")
		return
	}
	if cause, why := g.assignAddresses(s, m.Address); !cause.Accepted() {
		g.releaseAddresses(s)
		refuse(cause, why)
		return
	}
	s.flags |= unsettled
	if m.Indication.Has(gtp.ControlPlaneOnly) {
		s.flags |= controlPlaneOnly
	}
	if s.takesBearers() {
		s.flags |= rulesDue
	}
	remote := cmp.Or(asked.ENB, asked.MMES11U)
	if !remote.IsValid() { // or else no Modify Bearer need follow
		s.flags |= unclaimed
	}
	g.addSession(s)
	g.cancelNotice(s.main.name())
	g.setRemote(&s.main, remote)
	g.save(s.device)
	response := g.created(s, m, cause)
	g.afterCommit(func() {
		if g.failing { // an address that a restart would forget must not go out
			g.remove(&s.main)
			refuse(gtp.NoResourcesAvailable, cannotStore)
			return
		}
		g.reply(in, sender.mmeTEID, m.IMSI, response)
	})
}

func (g *Server) admit(in *gtp.Incoming, d *device, m *gtp.CreateSessionRequest, n *network) (gtp.Cause, string) {
	switch {
	case in.TEID != 0 && (d == nil || m.IMSI != 0 && m.IMSI != d.imsi):
		return gtp.ContextNotFound, "the TEID is not that of the device"
	case m.IMSI == 0 && d == nil || m.Address.Type == 0:
		return gtp.ConditionalIEMissing, "the request has no IMSI or no PDN type"
	case m.Bearers[0].EBI < eps.MinEBI:
		return gtp.MandatoryIEIncorrect, "the bearer's identity is reserved"
	case m.PGW.TEID != 0:
		return gtp.ServiceNotSupported, "a session cannot move here from another gateway"
	case n == nil:
		return gtp.MissingOrUnknownAPN, "it is not in apns"
	case g.failing:
		return gtp.NoResourcesAvailable, cannotStore
	case len(g.waiting) >= maxWaiting:
		return gtp.NoResourcesAvailable, slowDisk
	}
	return gtp.RequestAccepted, ""
}

// pdnType chooses among what the network has (TS 23.401 5.3.1.1).
func (n *network) pdnType(asked eps.PDNType, flags gtp.Indication) (eps.PDNType, gtp.Cause) {
	var served eps.PDNType
	if asked.HasIPv4() && n.pools[v4] != nil {
		served |= eps.IPv4
	}
	if asked.HasIPv6() && n.pools[v6] != nil {
		served |= eps.IPv6
	}
	switch {
	case asked == eps.NonIP && n.NonIPServer.IsValid():
		return asked, gtp.RequestAccepted
	case served == 0:
		return 0, gtp.PreferredPDNTypeNotSupported
	case served != asked:
		return served, gtp.NewPDNTypeNetworkPreference
	case served == eps.IPv4v6 && !flags.Has(gtp.DualAddress):
		return eps.IPv4, gtp.NewPDNTypeSingleAddress
	}
	return served, gtp.RequestAccepted
}

// replace removes what a new session collides with, and returns its device. A
// first request from another context of an MME means that the device has
// attached anew, so nothing of the old one stays.
func (g *Server) replace(named, sender *device, ebi eps.EBI) *device {
	d := cmp.Or(named, g.byIMSI[sender.imsi])
	if d != nil {
		if named == nil && (d.mme != sender.mme || d.mmeTEID != sender.mmeTEID) {
			g.removeDevice(d)
		} else if old := d.bearer(ebi); old != nil {
			g.remove(old)
		}
	}
	if named == nil && (d == nil || !g.alive(d)) {
		d = &device{imsi: sender.imsi, teid: g.freeTEID()}
	}
	d.mme, d.mmeTEID = sender.mme, sender.mmeTEID
	return d
}

// needs reports whether the session has an address of a family. That of a
// Non-IP session is for its application server alone.
func (s *session) needs(f family) bool {
	if s.typ == eps.NonIP {
		return f == familyOf(s.network.NonIPServer.Addr())
	}
	return s.typ&(eps.IPv4<<f) != 0
}

func (g *Server) assignAddresses(s *session, static eps.PDNAddress) (gtp.Cause, string) {
	for i, fixed := range [...]netip.Addr{v4: static.IPv4, v6: static.IPv6} {
		switch f, p := family(i), s.network.pools[i]; {
		case !s.needs(f):
		case addressOf(fixed) == 0: // an interface identifier alone is no address
			s.addresses[f] = p.take(g.byAddress[f])
			if s.addresses[f] == 0 {
				return gtp.AllDynamicAddressesOccupied, fmt.Sprintf("pool %v is used up", p.prefix)
			}
		case g.claim(f, fixed):
			s.addresses[f], s.flags = addressOf(fixed), s.flags|f.static()
		default:
			return gtp.RequestRejected, fmt.Sprintf("static address %v is reserved or in use", fixed)
		}
	}
	return gtp.RequestAccepted, ""
}

// claim frees a static address. A device that has it by chance must ask again.
func (g *Server) claim(f family, addr netip.Addr) bool {
	if g.reserved(addr) {
		return false
	}
	holder := g.byAddress[f][addressOf(addr)]
	if holder == nil || holder.flags&f.static() != 0 {
		return holder == nil && addr.IsGlobalUnicast() && familyOf(addr.Unmap()) == f
	}
	holder.flags |= f.static() // so that it does not return to the pool
	g.evict(holder)
	return true
}

// reserved reports whether an address is in a pool, and not for devices.
func (g *Server) reserved(addr netip.Addr) bool {
	return slices.ContainsFunc(g.pools, func(p *pool) bool { return p.prefix.Contains(addr) && !p.contains(addressOf(addr)) })
}

func (g *Server) created(s *session, m *gtp.CreateSessionRequest, cause gtp.Cause) *gtp.CreateSessionResponse {
	control := eps.Tunnel{Addr: g.cfg.S11.Addr(), TEID: s.device.teid}
	b := g.describe(&s.main, m.Indication.Has(gtp.S11UTunnel) || m.Bearers[0].MMES11U.IsValid())
	b.PGW = b.SGW
	r := &gtp.CreateSessionResponse{
		Cause: cause, Sender: control, PGW: control, Address: eps.PDNAddress{Type: s.typ}, AMBR: s.ambr, Bearers: []gtp.Bearer{b},
	}
	if s.typ != eps.NonIP {
		r.Address.IPv4, r.Address.IPv6 = s.addresses[v4].addr(v4, 0), s.addresses[v6].addr(v6, deviceID)
	}
	if len(m.EPCO) > 0 {
		r.EPCO = g.answerPCO(s, m.EPCO)
	} else {
		r.PCO = g.answerPCO(s, m.PCO)
	}
	return r
}

// describe returns the context of an accepted bearer. S1-U and S11-U share a TEID.
func (g *Server) describe(b *bearer, s11u bool) gtp.Bearer {
	c := gtp.Bearer{EBI: b.ebi, Cause: gtp.RequestAccepted, SGW: g.userTunnel(b.teid())}
	if s11u {
		c.SGWS11U = c.SGW
	}
	return c
}

// deleteSession closes a PDN connection, or all if the request names none.
func (g *Server) deleteSession(in *gtp.Incoming, d *device, m *gtp.DeleteSessionRequest) {
	switch s := d.session(m.LinkedEBI); {
	case m.Sender.IsValid() && (m.Sender.TEID != d.mmeTEID || m.Sender.Addr != d.mme.Value().Addr()):
		// An MME that the device has left (TS 29.274 7.2.9.1).
		g.refuse(in, &device{imsi: d.imsi, mmeTEID: m.Sender.TEID}, gtp.InvalidPeer)
		return
	case m.LinkedEBI == 0:
		g.removeDevice(d)
	case s == nil:
		g.refuse(in, d, gtp.ContextNotFound)
		return
	default:
		g.remove(&s.main)
	}
	g.accept(in, d, &gtp.DeleteSessionResponse{Cause: gtp.RequestAccepted})
}
