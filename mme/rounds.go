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
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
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
		if g.lists(peer) {
			g.tier3[peer] = e
		}
		if err := g.engine.FromGateway(m.now, peer, ie.Value); err != nil {
			m.report("envelope", 0, time.Time{}, "refused", fmt.Sprintf("from eNB %v: %v", e.id, err))
		}
	}
}

func (m *core) toGroupGateway(peer serving.Peer, envelope []byte) {
	if e := m.groups.tier3[peer]; e != nil && !e.gone {
		m.sendCommon(e, &s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{ID: m.groups.oid, Value: envelope}}})
	} else if d := m.byIMSI[eps.IMSI(peer)]; d != nil && d.state == registered {
		m.reach(d, downlinkEnvelope(envelope))
	}
}

// tickRounds acts on the engine's output that concerns gateways.
func (m *core) tickRounds(out serving.Output) {
	for _, down := range out.ToGateways {
		m.toGroupGateway(down.To, down.Envelope)
	}
	for _, r := range out.Rounds {
		m.reportRound(r)
	}
}

func (m *core) reportRound(r serving.Report) {
	if r.Err != nil {
		m.report("group round", 0, r.Started, "failed", fmt.Sprintf("a round of %d entries: %v", r.Entries, r.Err))
	} else {
		m.report("group round", 0, r.Started, trace.Success, "")
	}
}
