package mme

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// An MTC gateway (Tier 2) is known to the engine by its IMSI, and an S1 gateway
// (Tier 3) by its eNB id above a bit that no IMSI has.
const tier3Bit serving.Peer = 1 << 63

func tier2Peer(imsi eps.IMSI) serving.Peer { return serving.Peer(imsi) }
func tier3Peer(enbID uint32) serving.Peer  { return tier3Bit | serving.Peer(enbID) }

func (g *groups) lists(peer serving.Peer) bool {
	_, listed := g.listed[peer]
	return listed
}

// mayUse reports whether an eNB id, if it is an S1 gateway's, is claimed from that one's address.
func (g *groups) mayUse(enbID uint32, from netip.Addr) bool {
	s1gw, listed := g.listed[tier3Peer(enbID)]
	from = from.Unmap()
	if len(s1gw.From) == 0 {
		return !listed || from.IsLoopback()
	}
	return slices.ContainsFunc(s1gw.From, func(p netip.Prefix) bool { return p.Contains(from) })
}

// listGroupGateways admits the MTC and S1 gateways of the configuration.
func (m *core) listGroupGateways() (err error) {
	g, codes := &m.groups, m.cfg.Groups.CodePoints
	g.listed, g.tier3 = map[serving.Peer]GatewayConfig{}, map[serving.Peer]*enb{}
	var plmns []eps.PLMN
	for _, n := range m.cfg.Networks {
		plmns = append(plmns, n.PLMN)
	}
	for _, cfg := range m.cfg.Groups.Gateways {
		peer, fragment := tier2Peer(cfg.IMSI), group.FragmentNAS
		if cfg.IMSI == 0 {
			peer, fragment = tier3Peer(cfg.ENBID), group.FragmentS1AP
		}
		g.listed[peer] = cfg
		g.engine.AddGateway(peer, serving.Gateway{Serving: plmns, Groups: cfg.Groups, AnyGroup: cfg.AnyGroup, Fragment: fragment})
	}
	if len(g.listed) > 0 && slices.Max(m.cfg.Security.Ciphering) == nas.EEA0 {
		m.log.Warn("no round can register a member, since security.ciphering has only EEA0")
	}
	g.oid, err = s1ap.ParseOID(codes.PrivateOID())
	return err
}

// onPrivateMessage takes the envelopes of an S1 gateway. Other vendors' IEs are dropped.
func (m *core) onPrivateMessage(e *enb, msg *s1ap.PrivateMessage) {
	g, peer := &m.groups, tier3Peer(e.id.ID)
	for _, ie := range msg.IEs {
		if ie.ID != g.oid {
			continue
		}
		if seghas.Carries(ie.Value) {
			m.unbundle(e, ie.Value)
			continue
		}
		g.noteS1Gateway(e)
		if err := g.engine.FromGateway(m.now, peer, ie.Value); err != nil {
			m.report("envelope", 0, time.Time{}, "refused", fmt.Sprintf("from eNB %v: %v", e.id, err))
		}
	}
}

// noteS1Gateway has e get the envelopes for its id, if that is an S1 gateway's.
func (g *groups) noteS1Gateway(e *enb) {
	if peer := tier3Peer(e.id.ID); g.lists(peer) {
		g.tier3[peer] = e
	}
}

func (g *groups) forgetS1Gateway(e *enb) {
	if peer := tier3Peer(e.id.ID); g.tier3[peer] == e {
		delete(g.tier3, peer)
	}
}

// attachedGateway returns the MTC gateway that is registered under a peer's IMSI, or nil. It must have its own
// radio, and still be listed: a stored route may be older than the configuration.
func (m *core) attachedGateway(peer serving.Peer) *device {
	if d := m.byIMSI[eps.IMSI(peer)]; d != nil && d.state == registered && !d.isRelayed() && m.groups.lists(peer) {
		return d
	}
	return nil
}

func (m *core) toGroupGateway(peer serving.Peer, envelope []byte) {
	if e := m.groups.tier3[peer]; e != nil {
		m.sendCommon(e, &s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{ID: m.groups.oid, Value: envelope}}})
	} else if d := m.attachedGateway(peer); d != nil {
		m.reach(d, downlinkEnvelope(envelope))
	}
}

// gatewayLocation is where a gateway is, and so where its members are taken to be.
type gatewayLocation struct {
	tai  eps.TAI
	ecgi eps.ECGI
	mode nas.Mode
}

func (l gatewayLocation) isValid() bool { return l.tai != (eps.TAI{}) }

// locateGateway returns zero if the gateway is not there, or in no area that we serve in that PLMN.
// An S1 gateway is in the first cell of its id, and in the lowest of its areas.
func (m *core) locateGateway(peer serving.Peer, plmn eps.PLMN) (l gatewayLocation) {
	if e := m.groups.tier3[peer]; e != nil {
		for tai, mode := range e.areas {
			if tai.PLMN == plmn && (!l.isValid() || tai.TAC < l.tai.TAC) {
				l = gatewayLocation{tai, eps.ECGI{PLMN: e.id.PLMN, Cell: firstCell(e.id)}, mode}
			}
		}
	} else if d := m.attachedGateway(peer); d != nil && d.tai.PLMN == plmn && m.cfg.serves(d.tai) {
		l = gatewayLocation{d.tai, d.ecgi, d.mode}
	}
	return l
}

// firstCell has the eNB's id in its leftmost bits (TS 36.413 9.2.1.38).
func firstCell(id s1ap.GlobalENBID) eps.CellID {
	spare := [...]int{s1ap.MacroENB: 8, s1ap.HomeENB: 0, s1ap.ShortMacroENB: 10, s1ap.LongMacroENB: 7}
	return eps.CellID(id.ID << spare[id.Kind])
}

// moveToGateway places a relayed connection, and its member with it: that cannot tell when its area changes.
func (c *conn) moveToGateway(l gatewayLocation) {
	c.tai, c.ecgi, c.mode = l.tai, l.ecgi, l.mode
	if d := c.dev; d != nil {
		if d.mode != l.mode {
			d.hss.doubt() // the HSS may not allow it there
		}
		d.tai, d.ecgi, d.mode = l.tai, l.ecgi, l.mode
	}
}
