package sim

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/sqlite"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nf/mtcgw"
	"github.com/covey-epc/covey/nf/s1gw"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

// s1gwID is the eNB id of the S1 gateway, above those of all cells.
const s1gwID = MaxENBs + 2

var anyLoopbackPort = netip.MustParseAddrPort("127.0.0.1:0")

// tiers are the gateways of a run: an MTC gateway for each group, and with
// three tiers one S1 gateway above them. Both its links are counted at an MTC gateway.
type tiers struct {
	*stage
	opts        AttachOptions
	mtcGateways []*mtcGateway
	// The capillary link is at this address of this machine.
	capillaryAddr netip.Addr
	capillary     host.Machine
	running       bool
	s1Config      s1gw.Config
	s1            *s1gw.Server
	cell          *ran.ENB // of the MTC gateways, with two tiers
	killer        killer
}

// mtcGateway is the MTC gateway of one group.
type mtcGateway struct {
	*site
	cfg    mtcgw.Config
	server *mtcgw.Server // nil while it does not run
	// rounds and splits, added to the server's own, give those of the measured phase.
	rounds, splits int
}

// newTiers plans the gateways. With two tiers it adds their subscriptions to the fleet's.
func newTiers(s *stage, o AttachOptions, sites []*site, fleet []store.Subscriber) (*tiers, []store.Subscriber) {
	t := &tiers{stage: s, opts: o, capillaryAddr: anyLoopbackPort.Addr(), capillary: o.machine}
	if !o.Sockets && !o.machine.Simulated() {
		t.capillaryAddr, t.capillary = inMemory, newMemoryLink()
	}
	for _, at := range sites {
		p := &mtcGateway{site: at, cfg: mtcgw.DefaultConfig()}
		p.cfg.Scheme, p.cfg.PLMN, p.cfg.Machine = o.Scheme, o.TAI.PLMN, t.capillary
		p.cfg.Round.Expected = min(len(at.members), o.blockSize())
		t.mtcGateways = append(t.mtcGateways, p)
	}
	if o.Tiers == 3 {
		return t, fleet
	}
	o.Devices = len(fleet) + len(t.mtcGateways)
	subscribers := o.generate(slices.Clip(fleet), o.TAI.PLMN, o.seededKeys())
	for i, s := range subscribers[len(fleet):] {
		card := &t.mtcGateways[i].cfg.LTE
		card.IMSI, card.K, card.OPc = s.IMSI, s.Credentials.K, s.Credentials.OPc
	}
	return t, subscribers
}

// learnGroups reads the ids that the import gave the groups.
func (t *tiers) learnGroups(ctx context.Context, db *sqlite.DB) error {
	groups, err := db.Groups(ctx)
	ids := map[string]group.ID{}
	for _, g := range groups {
		ids[g.Name] = g.ID
	}
	for _, p := range t.mtcGateways {
		p.cfg.Group = ids[p.members[0].Group]
	}
	return err
}

// listed returns the gateways as the MME must list them.
func (t *tiers) listed() []mme.GatewayConfig {
	if t.opts.Tiers == 3 {
		return []mme.GatewayConfig{{ENBID: s1gwID, AnyGroup: true}}
	}
	var listed []mme.GatewayConfig
	for _, p := range t.mtcGateways {
		listed = append(listed, mme.GatewayConfig{IMSI: p.cfg.LTE.IMSI, Groups: []group.ID{p.cfg.Group}})
	}
	return listed
}

// start returns once every gateway runs, and has its filter keys.
func (t *tiers) start(ctx context.Context) (err error) {
	if t.running {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(t.opts.Patience, DefaultPatience))
	defer cancel()
	t.running = true
	if t.opts.Tiers == 3 {
		t.planS1Gateway()
		err = t.startS1Gateway(ctx)
	} else {
		err = t.addENB(ctx, t.core.ENB(t.opts.ENBs+1))
		if err == nil {
			t.cell = t.enbs[len(t.enbs)-1]
		}
	}
	if err != nil {
		return err
	}
	for _, p := range t.mtcGateways {
		p.cfg.Listen, p.cfg.S1GW.Address = netip.AddrPortFrom(t.capillaryAddr, 0), t.s1Config.Listen
		if err := t.startMTCGateway(p); err != nil {
			return err
		}
		p.gateway = p.cfg.Listen
	}
	return t.awaitFilters(ctx)
}

func (t *tiers) awaitFilters(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(t.opts.Patience, DefaultPatience))
	defer cancel()
	for _, p := range t.mtcGateways {
		keyed := slices.ContainsFunc(p.members, func(m *member) bool { return m.group.State().Enrolled() })
		if err := lab.Until(ctx, func() bool { return !keyed || p.server.Stats().Epoch > 0 }); err != nil {
			return fmt.Errorf("the gateway of group %s got no filter keys: %w", p.members[0].Group, err)
		}
	}
	return nil
}

// startMTCGateway notes the address that it got, for a restart. So does startS1Gateway.
func (t *tiers) startMTCGateway(p *mtcGateway) (err error) {
	p.server, err = mtcgw.StartIn(p.cfg, t.cell, trace.Hooks{Log: t.opts.Log, OnPacket: func(packet trace.Packet) {
		t.meter.packet(packet)
		t.watch(p, packet)
	}})
	if err == nil {
		p.cfg.Listen = p.server.Addr()
	}
	return err
}

func (t *tiers) planS1Gateway() {
	cfg := s1gw.DefaultConfig()
	cfg.Listen, cfg.MME, cfg.ENBID, cfg.PLMN, cfg.TAC = anyLoopbackPort, t.core.MME.S1Addr(), s1gwID, t.opts.TAI.PLMN, t.opts.TAI.TAC
	cfg.Machine = t.opts.machine
	for i, p := range t.mtcGateways {
		way := &p.cfg.S1GW
		way.ID = group.GatewayID(i + 1)
		group.Draw(rand.Reader, way.Key[:])
		cfg.Gateways = append(cfg.Gateways, s1gw.Gateway{ID: way.ID, Key: way.Key, Groups: []group.ID{p.cfg.Group}})
	}
	t.s1Config = cfg
}

func (t *tiers) startS1Gateway(ctx context.Context) (err error) {
	t.s1, err = s1gw.Start(t.s1Config, trace.Hooks{Log: t.opts.Log, OnPacket: func(p trace.Packet) {
		if p.Link == trace.S1 {
			t.meter.packet(p)
		}
	}})
	if err != nil {
		return err
	}
	t.s1Config.Listen = t.s1.Addr()
	return t.s1.Ready(ctx)
}

// beginCounting starts the measured phase of so many members.
func (t *tiers) beginCounting(members int) {
	for _, p := range t.mtcGateways {
		stats := p.server.Stats()
		p.rounds, p.splits = -int(stats.Ended), -int(stats.Splits)
	}
	t.armKiller(members)
}

func (p *mtcGateway) counts() (rounds, splits int) {
	var stats mtcgw.Stats
	if p.server != nil {
		stats = p.server.Stats()
	}
	return p.rounds + int(stats.Ended), p.splits + int(stats.Splits)
}

func (p *mtcGateway) stop() (err error) {
	if p.server != nil {
		err = p.server.Close()
		p.rounds, p.splits = p.counts()
		p.server = nil
	}
	return err
}

func (t *tiers) report() *Rounds {
	r := &Rounds{Tiers: t.opts.Tiers, Gateways: len(t.mtcGateways)}
	for _, p := range t.mtcGateways {
		rounds, splits := p.counts()
		r.Rounds, r.Splits = r.Rounds+rounds, r.Splits+splits
	}
	if t.killer.killed {
		r.Killed = t.opts.Kill
	}
	return r
}

// close stops the gateways, which start can start again.
func (t *tiers) close() (err error) {
	for _, p := range t.mtcGateways {
		err = errors.Join(err, p.stop())
	}
	if t.s1 != nil {
		err = errors.Join(err, t.s1.Close())
	}
	t.s1, t.running = nil, false
	return err
}
