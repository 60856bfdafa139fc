package sim

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

// This file has the members' side of an attach through MTC gateways.

// DefaultInRounds stands for an Options.InFlight of zero where members go through MTC gateways.
// With DefaultInFlight only two gateways of 100 would be at work, and the run would measure their waits.
const DefaultInRounds = 2048

// DefaultTiers is how many tiers an aggregate scheme runs through.
const DefaultTiers = 3

// RoundOptions are for the schemes that run through MTC gateways.
type RoundOptions struct {
	// Tiers is 3 for MTC gateways behind an S1 gateway, 2 for MTC gateways that
	// attach by themselves, and 1 for members that attach alone.
	Tiers int
	// Loss, Duplicate and Reorder are the shares of datagrams that the capillary link loses, repeats and delays.
	Loss, Duplicate, Reorder float64
	// Relayed members have no radio, not even to enrol.
	Relayed bool
	// Sockets puts the capillary link on UDP sockets. Otherwise, like the radio, it stays out of the kernel.
	Sockets bool
	// Kill, if set, is MTCGateway or S1Gateway. It is killed in mid-round, when half of the fleet has answered, and starts again.
	Kill string
	// MTCGateways, with AttachOptions.MME, are where another's MTC gateways listen:
	// one for each group in the fleet's order, or one for the whole fleet.
	MTCGateways []netip.AddrPort
}

// Rounds is what the MTC gateways of a run did. Of another's, only Gateways is known.
type Rounds struct {
	Tiers    int `json:"tiers"`
	Gateways int `json:"gateways"`
	Rounds   int `json:"rounds"`
	Splits   int `json:"splits"`
	// Killed names the gateway that was killed, if one was.
	Killed string `json:"killed,omitempty"`
}

func (o AttachOptions) schemeAggregates() bool {
	scheme := schemes.All().ByName(o.Scheme)
	return scheme != nil && scheme.Traits().Aggregates
}

// aggregates reports whether the run can start MTC gateways. Those need our own
// core, since an MME must list them.
func (o AttachOptions) aggregates() bool { return o.schemeAggregates() && !o.MME.IsValid() }

// hasRounds reports whether members go through MTC gateways, ours or another's.
func (o AttachOptions) hasRounds() bool {
	return o.aggregates() && o.Tiers != 1 || len(o.MTCGateways) > 0
}

func (o AttachOptions) validateRounds() error {
	isShare := func(p float64) bool { return p >= 0 && p <= 1 }
	switch lossy := o.Loss != 0 || o.Duplicate != 0 || o.Reorder != 0; {
	case o.Tiers < 0 || o.Tiers > DefaultTiers:
		return errors.New("--tiers must be 1, 2 or 3")
	case !isShare(o.Loss) || !isShare(o.Duplicate) || !isShare(o.Reorder):
		return errors.New("--loss, --duplicate and --reorder must be from 0 to 1")
	case o.Kill != "" && o.Kill != MTCGateway && o.Kill != S1Gateway:
		return fmt.Errorf("--kill is %q, and must be %s or %s", o.Kill, MTCGateway, S1Gateway)
	case len(o.MTCGateways) > 0 && (!o.schemeAggregates() || !o.MME.IsValid() || o.Tiers != 0):
		return errors.New("--mtcgw needs --mme and a scheme with gateways, and cannot go with --tiers")
	case slices.ContainsFunc(o.MTCGateways, func(a netip.AddrPort) bool { return a.Port() == 0 || a.Addr().IsUnspecified() }):
		return errors.New("--mtcgw needs the address and the port to which members send")
	case (o.Tiers > 1 || o.Kill != "" || o.Sockets) && !o.aggregates():
		return errors.New("--tiers, --kill and --capillary-sockets need a scheme with gateways, and the simulator's own core")
	case (lossy || o.Relayed || o.Kill != "") && o.Tiers == 1:
		return errors.New("--tiers 1 has no gateways, which --relayed, --kill, --loss, --duplicate and --reorder need")
	case (lossy || o.Relayed) && !o.hasRounds():
		return errors.New("--relayed, --loss, --duplicate and --reorder need a scheme with gateways, and with --mme they need --mtcgw")
	case o.Kill == S1Gateway && o.Tiers == 2:
		return errors.New("--tiers 2 has no S1 gateway to kill")
	case o.Kill != "" && o.Warm:
		return errors.New("--kill needs rounds, and with --warm members run none")
	}
	return nil
}

func (o AttachOptions) faults() ran.Faults {
	return ran.Faults{Loss: o.Loss, Duplicate: o.Duplicate, Reorder: o.Reorder, Seed: o.Seed}
}

// blockSize is the most members that a closed loop can have in one round.
func (o Options) blockSize() int { return min(group.MaxEntries, cmp.Or(o.InFlight, DefaultInFlight)) }

// site is the members of one MTC gateway.
type site struct {
	gateway netip.AddrPort // once it runs
	members []*member
}

// planSites gives each member the site of its group, or of the one gateway that is given for all.
func planSites(fleet []*member, given []netip.AddrPort) (sites []*site, _ error) {
	byGroup := map[string]*site{}
	for _, m := range fleet {
		name := m.Group
		if len(given) == 1 {
			name = ""
		}
		if byGroup[name] == nil {
			byGroup[name] = &site{}
			sites = append(sites, byGroup[name])
		}
		m.site = byGroup[name]
		m.site.members = append(m.site.members, m)
	}
	if len(given) > 0 && len(given) != len(sites) {
		return nil, fmt.Errorf("--mtcgw names %d gateways, and the fleet has %d groups: give one for each, or one for all", len(given), len(sites))
	}
	for i, gateway := range given {
		sites[i].gateway = gateway
	}
	return sites, nil
}

// bySite returns the members that have one of the roles, those of each site together.
func bySite(sites []*site, roles ...role) (members []*member) {
	for _, s := range sites {
		members = append(members, having(s.members, roles...)...)
	}
	return members
}

// block is members that start together, once a closed loop has room for all of them.
// One at a time, they would keep a round open until the MTC gateway tired of waiting.
type block struct {
	members []*member
	ready   atomic.Int32
}

// newWave is the function of that name for the run's options.
func (r *attachRun) newWave(step string, n int, throughGateways bool) *wave {
	o := r.opts.Options
	if throughGateways {
		o = o.outwaitingMembers()
		o.InFlight = cmp.Or(o.InFlight, DefaultInRounds)
	}
	return newWave(step, n, o)
}

// outwaitingMembers lets a member give up on a silent gateway well before its wave gives up on the member.
func (o Options) outwaitingMembers() Options {
	o.stall = cmp.Or(o.stall, 3*cmp.Or(o.Patience, DefaultPatience))
	return o
}

// inBlocks returns start for a closed loop over members that are in the order of their sites.
func (o Options) inBlocks(members []*member, start func(*member)) func(*member) {
	blocks, last := make(map[*member]*block, len(members)), &block{}
	for _, m := range members {
		if n := len(last.members); n == o.blockSize() || n > 0 && last.members[0].site != m.site {
			last = &block{}
		}
		blocks[m], last.members = last, append(last.members, m)
	}
	return func(m *member) {
		b := blocks[m]
		ready := b.ready.Add(1)
		if int(ready) == len(b.members) {
			for _, m := range b.members {
				start(m)
			}
		}
	}
}

type wrongProofs struct{ group.Scheme }

func (s wrongProofs) Respond(a group.Attempt, nn group.Nonce, item []byte) (group.Answer, error) {
	answer, err := s.Scheme.Respond(a, nn, item)
	group.Draw(rand.Reader, answer.Proof[:]) // not a flipped bit: two of those cancel under XOR
	return answer, err
}

// boot starts a member's software from what it has stored. A faulty one's sends wrong proofs in rounds too.
func (r *attachRun) boot(m *member) {
	cfg := device.Config{Scheme: r.scheme, TrustedClock: true}
	if m.role == faulty {
		cfg.Scheme = wrongProofs{r.scheme}
	}
	if r.opts.Relayed {
		cfg.Save = func(device.State) {} // with nowhere to save it, a member keeps no context
	}
	m.group = device.New(m.card, m.group.State(), cfg)
}

// raiseMesh starts our gateways, if they do not run yet, and puts the fleet on a new capillary link.
func (r *attachRun) raiseMesh(ctx context.Context, faults ran.Faults) error {
	cfg, hooks := ran.MeshConfig{Faults: faults}, trace.Hooks{}
	var err error
	cfg.Sockets, err = r.spareFiles()
	if err != nil {
		return err
	}
	if r.tiers != nil {
		cfg.Addr, cfg.Machine = r.tiers.capillaryAddr, r.tiers.capillary
		err = r.tiers.start(ctx)
	} else {
		hooks.OnPacket = r.meter.packet
		cfg.Addr, err = udp.Source(cfg.Machine, r.sites[0].gateway)
	}
	if err != nil {
		return err
	}
	r.mesh = ran.NewMesh(cfg, hooks)
	for _, m := range r.fleet {
		m.node = r.mesh.Add(ran.NodeConfig{Member: m.group, Gateway: m.site.gateway, Session: r.sessionConfig(m), Radio: m.modem, OnEvent: r.eventsOf(m)})
	}
	return nil
}

func (r *attachRun) sessionConfig(m *member) device.SessionConfig {
	radio := r.describe(m, r.deviceConfig())
	return device.SessionConfig{Relayed: r.opts.Relayed, Request: radio.AttachRequest(r.opts.NBIoT), Patience: r.opts.Patience}
}

// spareFiles returns how many sockets the members may have.
func (r *attachRun) spareFiles() (int, error) {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return 0, err
	}
	if r.opts.machine.Simulated() {
		limit.Cur = math.MaxInt32
	}
	const core, readers = 64, 128 // the HSS may read that many groups at once, with two files for each
	const ports = 1 << 14         // of which every system has that many to give out
	gateways, largest := len(r.sites), 0
	taken := core + 2*min(gateways, readers) + 3*r.opts.ENBs + gateways*max(r.opts.Tiers-1, 0)
	for _, s := range r.sites {
		largest = max(largest, len(s.members))
	}
	spare, need := min(int(min(limit.Cur, math.MaxInt32))-taken, ports), min(largest, r.opts.blockSize())
	if r.opts.Relayed {
		need = largest // each keeps its port
	}
	switch {
	case need > ports:
		return 0, fmt.Errorf("--relayed takes at most %d members for a gateway, and one has %d: lower --group-size", ports, need)
	case spare < need:
		return 0, fmt.Errorf("%d gateways and their members need %d open files, and the limit is %d: change --group-size, or raise ulimit -n", gateways, taken+need, limit.Cur)
	}
	return spare, nil
}

func (r *attachRun) closeMesh() (err error) {
	if r.mesh != nil {
		err, r.mesh = r.mesh.Close(), nil
	}
	return err
}

func (r *attachRun) closeTiers() error {
	err := r.closeMesh()
	if r.tiers != nil {
		err = errors.Join(err, r.tiers.close())
	}
	return err
}

func (r *attachRun) roundsReport() *Rounds {
	switch {
	case r.tiers != nil:
		return r.tiers.report()
	case r.sites != nil:
		return &Rounds{Gateways: len(r.sites)}
	}
	return nil
}
