package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
)

// The schemes of a handover.
const (
	Standard = "standard"
	SEGHAS   = seghas.Name
)

// Path is the way by which a handover is prepared.
type Path string

// The paths.
const (
	OverX2  Path = "x2"  // between the eNBs
	OverS1  Path = "s1"  // through their MME
	OverS10 Path = "s10" // through two MMEs
)

// HandoverSchemes returns the names that HandoverOptions.Scheme may have. The first is the baseline.
func HandoverSchemes() []string { return []string{Standard, SEGHAS} }

// HandoverOptions are those of Handover.
type HandoverOptions struct {
	Options
	// Scheme is by default Standard, and Path OverX2.
	Scheme string
	Path   Path
}

// Validate reports the first option that is wrong, by its flag.
func (o HandoverOptions) Validate() error {
	if !slices.Contains([]Path{"", OverX2, OverS1, OverS10}, o.Path) {
		return fmt.Errorf("--path is %q, and must be %s, %s or %s", o.Path, OverX2, OverS1, OverS10)
	}
	if o.Devices > maxHandoverDevices {
		return errTooManyForACell
	}
	return cmp.Or(checkScheme(o.Scheme, HandoverSchemes()), o.Options.Validate())
}

const maxHandoverDevices = 60_000

var errTooManyForACell = fmt.Errorf("--devices must be at most %d, as each needs a C-RNTI in one cell", maxHandoverDevices)

// releaseDelay is how long the run's MMEs keep a source. The phase ends only after it.
const releaseDelay = 100 * time.Millisecond

// handoverRun is one run of Handover. Its methods are the steps, in order.
type handoverRun struct {
	*stage
	opts        HandoverOptions
	subscribers []store.Subscriber
	fleet       []*member // those that are switched on, convoy by convoy
	convoys     []*convoy
	from, to    *ran.ENB
	tally       *tally
	report      Report
}

// convoy is the members of a group that cross together: at most one round's worth.
type convoy struct {
	leader  group.GatewayID
	members []*member
	first   int // in the fleet
	absent  int
}

// Handover moves an attached fleet to another cell, and counts what that costs.
// A device has succeeded when it and the target have derived the same key, and a
// ping has then been answered in the new cell. The others are no error: see Report.Err.
func Handover(ctx context.Context, o HandoverOptions) (_ Report, err error) {
	r, err := newHandoverRun(o)
	if err != nil {
		return Report{}, err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	for _, step := range []func(context.Context) error{r.build, r.attach, r.measure, r.update} {
		if err := step(ctx); err != nil {
			return Report{}, err
		}
	}
	r.tally.fill(&r.report)
	return r.report, nil
}

func newHandoverRun(o HandoverOptions) (*handoverRun, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	o.Scheme, o.Path = cmp.Or(o.Scheme, Standard), cmp.Or(o.Path, OverX2)
	subscribers, err := Subscribers(o.forOwnCore(), lab.DefaultTAI.PLMN)
	if err != nil {
		return nil, err
	}
	if len(subscribers) > maxHandoverDevices {
		return nil, errTooManyForACell
	}
	fleet, err := newFleet(o.Options, subscribers, nil)
	if err != nil {
		return nil, err
	}
	r := &handoverRun{opts: o, subscribers: subscribers, tally: newTally(), report: newReport(o.Scheme, o.Options, fleet)}
	r.report.Path = o.Path
	r.formConvoys(fleet)
	r.stage, err = newStage(o.Options)
	return r, err
}

func (r *handoverRun) formConvoys(fleet []*member) {
	groups := map[string][]*member{}
	for _, m := range fleet {
		groups[m.Group] = append(groups[m.Group], m)
	}
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		for all := range slices.Chunk(groups[name], group.MaxEntries) {
			present := having(all, honest, faulty)
			r.convoys = append(r.convoys, &convoy{group.GatewayID(len(r.convoys) + 1), present, len(r.fleet), len(all) - len(present)})
			r.fleet = append(r.fleet, present...)
		}
	}
}

// build starts the core and two eNBs. Only for SEGHAS is anything configured for it.
func (r *handoverRun) build(ctx context.Context) error {
	err := r.startCore(ctx, lab.Config{Subscribers: r.subscribers, UserPlane: true, MME: func(cfg *mme.Config) {
		cfg.S6a.Prefetch, cfg.S6a.Batching, cfg.Handover.ReleaseDelay = false, false, releaseDelay
		if r.opts.Scheme == SEGHAS {
			cfg.Handover.SEGHASENBs = []uint32{1, 2}
		}
	}})
	if err != nil {
		return err
	}
	cells := []ran.Config{r.core.ENB(1), r.core.ENB(2)}
	if r.opts.Path == OverS10 {
		if err := r.core.StartNeighbour(ctx, nil); err != nil {
			return err
		}
		cells[1] = r.core.NeighbourENB(2)
	}
	for _, cfg := range cells {
		cfg.Handover = r.cellConfig(cfg.MMEs)
		if err := r.addENB(ctx, cfg); err != nil {
			return err
		}
	}
	r.from, r.to = r.enbs[0], r.enbs[1]
	if r.opts.Path == OverX2 {
		return r.from.ConnectX2(ctx, r.to.X2Addr())
	}
	return nil
}

func (r *handoverRun) cellConfig(mmes []netip.AddrPort) (cfg ran.HandoverConfig) {
	anyPort := netip.MustParseAddrPort("127.0.0.1:0")
	if r.opts.Path == OverX2 {
		cfg.X2 = anyPort
	}
	// All nodes share one machine, so a busy moment must not look like a lost
	// message. Only the wait for absent members is part of what is measured.
	long := cmp.Or(r.opts.Patience, DefaultPatience) / 3
	cfg.Times = seghas.Times{Resend: long / 4, Offer: 2 * long, Bundle: long, Move: long}
	if r.opts.Absent == 0 {
		cfg.Times.Gather = long
	}
	if r.opts.Scheme != SEGHAS {
		return cfg
	}
	cfg.BundleENBs, cfg.BundleMMEs, cfg.LeaderAddr = []uint32{1, 2}, mmes, anyPort
	cfg.Leaders = map[group.GatewayID]group.TransportKey{}
	for _, c := range r.convoys {
		var key group.TransportKey
		group.Draw(nil, key[:])
		cfg.Leaders[c.leader] = key
	}
	return cfg
}

// attach brings the fleet into the first cell. Faulty devices are honest so far.
func (r *handoverRun) attach(ctx context.Context) error {
	for _, m := range r.fleet {
		r.install(m, r.from, ran.DeviceConfig{})
	}
	return r.all(ctx, "attaching", r.fleet, ran.Attach{}, ran.Attached, ran.Informed)
}

// all takes members through a step that is not measured, and in which none may fail.
func (r *handoverRun) all(ctx context.Context, step string, members []*member, a ran.Action, ends, trailing ran.EventKind) error {
	var failure atomic.Pointer[error]
	err := r.drive(ctx, newWave(step, len(members), r.opts.Options), members, func(m *member) { m.modem.Start(a) }, func(m *member, e ran.Event) (bool, ran.EventKind) {
		if e.Kind == ends && e.Err != nil {
			failure.Store(new(fmt.Errorf("%s %v: %w", step, m.IMSI, e.Err)))
			return true, ""
		}
		return e.Kind == ends, trailing
	})
	if first := failure.Load(); first != nil {
		return *first
	}
	return err
}

// handoverProgress is how far a member has come.
type handoverProgress struct {
	convoy  *convoy
	waiting *atomic.Int64 // members of its convoy that the wave has yet to start
	alone   bool          // it has been left to an ordinary handover
	method  ran.Method
}

// measure moves the fleet. With either scheme a convoy reaches the border at once.
func (r *handoverRun) measure(ctx context.Context) error {
	w, progressOf := newWave("handing over", len(r.fleet), r.opts.Options).spread(), map[*member]*handoverProgress{}
	for _, c := range r.convoys {
		w.together(c.first, len(c.members))
		waiting := new(atomic.Int64)
		waiting.Store(int64(len(c.members)))
		for _, m := range c.members {
			progressOf[m] = &handoverProgress{convoy: c, waiting: waiting, alone: r.opts.Scheme == Standard}
		}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	var rounds sync.WaitGroup
	start := func(m *member) {
		p := progressOf[m]
		waiting := p.waiting.Add(-1)
		if waiting == 0 {
			w.restart(p.convoy.first, len(p.convoy.members))
			rounds.Go(func() {
				if err := r.cross(ctx, p.convoy); err != nil {
					cancel(err)
				}
			})
		}
	}
	r.report.Setup = r.meter.nextPhase(r.record)
	err := r.drive(ctx, w, r.fleet, start, func(m *member, e ran.Event) (bool, ran.EventKind) { return r.onMove(m, progressOf[m], e), "" })
	if err == nil {
		err = r.awaitReleases(ctx)
	}
	err = cmp.Or(context.Cause(ctx), err)
	cancel(nil)
	r.report.Phase = r.meter.nextPhase(nil)
	if errors.Is(err, errStalled) {
		err = r.closeENBs() // the devices that are left count as failed
	}
	rounds.Wait()
	r.report.Seconds = seconds(w.took())
	r.report.Latency = w.latency(func(i int) bool { return r.tally.succeeded(r.fleet[i]) })
	return err
}

func (r *handoverRun) handover(m *member) ran.Handover {
	return ran.Handover{To: r.to, X2: r.opts.Path == OverX2, NoUpdate: true, Faulty: m != nil && m.role == faulty}
}

func (r *handoverRun) cross(ctx context.Context, c *convoy) error {
	round := ran.Convoy{
		Leader: c.leader, Group: group.NewID(nil, lab.DefaultTAI.PLMN), Absent: c.absent, Handover: r.handover(nil),
		Faulty: func(i int) bool { return c.members[i].role == faulty },
	}
	for _, m := range c.members {
		round.Members = append(round.Members, m.modem)
		if r.opts.Scheme == Standard {
			m.modem.Start(r.handover(m))
		}
	}
	if r.opts.Scheme == Standard {
		return nil
	}
	_, err := r.from.HandOver(ctx, round) // the members' events tell the rest
	return err
}

// onMove gives a member that its round leaves behind one ordinary handover.
func (r *handoverRun) onMove(m *member, p *handoverProgress, e ran.Event) (through bool) {
	switch {
	case e.Kind == ran.Pinged:
		r.tally.record(m, ran.Event{Kind: e.Kind, Err: e.Err, Method: p.method})
		return true
	case e.Kind != ran.HandedOver:
	case e.Err == nil:
		p.method = e.Method
		m.modem.Start(ran.Ping{To: r.core.PingAddr()})
	case p.alone:
		r.tally.record(m, e)
		return true
	default:
		p.alone = true
		if m.role == honest {
			r.tally.note(ran.Event{Kind: ran.Retrying, Err: e.Err})
		}
		m.modem.Start(r.handover(m))
	}
	return false
}

// awaitReleases makes the release of the source part of the phase, and checks
// that each device is left with one context.
func (r *handoverRun) awaitReleases(ctx context.Context) error {
	limited, cancel := context.WithTimeout(ctx, cmp.Or(r.opts.Patience, DefaultPatience))
	defer cancel()
	held := func() int { return r.from.Connections() + r.to.Connections() }
	if lab.Until(limited, func() bool { return held() <= len(r.fleet) }) != nil {
		return cmp.Or(ctx.Err(), fmt.Errorf("the eNBs still hold %d contexts for %d devices", held(), len(r.fleet)))
	}
	return r.settle(ctx)
}

// update is the tracking area update that follows a change of MME.
func (r *handoverRun) update(ctx context.Context) error {
	if r.opts.Path != OverS10 || len(r.enbs) == 0 {
		return nil
	}
	moved := slices.DeleteFunc(slices.Clone(r.fleet), func(m *member) bool { return !r.tally.succeeded(m) })
	err := r.all(ctx, "updating", moved, ran.Update{}, ran.Updated, "")
	r.report.After = new(r.meter.nextPhase(nil))
	return err
}
