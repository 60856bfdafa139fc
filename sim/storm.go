package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/virtual"
)

// What a zero in StormOptions stands for.
const (
	DefaultStormDevices = 10_000
	DefaultStormENBs    = 10
	DefaultCapacity     = 100
)

const (
	// MaxCapacity is the most attaches a second, and MaxSpread the longest time of arrivals.
	MaxCapacity, MaxSpread = 100_000, 24 * time.Hour
	// stormPatience outlasts the longest pause of a device, which is half an hour.
	stormPatience = time.Hour
)

// StormOptions are those of Storm. Without a Spread, all devices arrive at once.
type StormOptions struct {
	AttachOptions
	// Capacity is how many attaches of this kind the core can finish in a second.
	Capacity int
	// Bottleneck is by default AtMME.
	Bottleneck Bottleneck
}

// Validate reports the first option that is wrong, by its flag.
func (o StormOptions) Validate() error {
	switch {
	case o.Capacity < 0 || o.Capacity > MaxCapacity:
		return fmt.Errorf("--capacity must be from 1 to %d", MaxCapacity)
	case o.Spread > MaxSpread:
		return fmt.Errorf("--spread must be at most %v", MaxSpread)
	case !slices.Contains([]Bottleneck{"", AtMME, AtHSS, AtGateway}, o.Bottleneck):
		return fmt.Errorf("--bottleneck is %q, and must be %s, %s or %s", o.Bottleneck, AtMME, AtHSS, AtGateway)
	case o.MME.IsValid() || o.HomeDelay != 0 || o.Ping || o.Readings != 0:
		return errors.New("a storm has its own core, with no delay to the HSS and no pings or readings")
	}
	return o.AttachOptions.Validate()
}

// Storm has a fleet arrive at a core of limited capacity, and counts until the last
// device is in. The functions are the real ones and so are all timers, in virtual time.
func Storm(ctx context.Context, o StormOptions) (report StormReport, err error) {
	if err := o.Validate(); err != nil {
		return report, err
	}
	if o.Subscribers == "" {
		o.Devices = cmp.Or(o.Devices, DefaultStormDevices)
	}
	o.ENBs, o.Capacity, o.Bottleneck = cmp.Or(o.ENBs, DefaultStormENBs), cmp.Or(o.Capacity, DefaultCapacity), cmp.Or(o.Bottleneck, AtMME)
	o.Spread, o.BackoffScale, o.stall = max(o.Spread, time.Nanosecond), 1, stormPatience
	defer relayProgress(&o.Options)()
	err = virtual.Run(ctx, func(ctx context.Context) error {
		cost, err := o.rehearse(ctx)
		if err == nil {
			report, _, err = o.run(ctx, cost)
		}
		return err
	})
	return report, err
}

// rehearse makes the storm with a bottleneck that only counts. It returns the
// cost of a message at which those attaches would have come at just the capacity.
func (o StormOptions) rehearse(ctx context.Context) (time.Duration, error) {
	o.Pcap, o.Observe, o.Log = "", nil, nil
	if o.hasRounds() { // full rounds on a sound link are the least work, and the rest is waste
		o.Spread, o.Arrivals, o.Loss, o.Duplicate, o.Reorder, o.Kill = 0, "", 0, 0, 0, ""
	}
	if show := o.Progress; show != nil {
		o.Progress = func(step string, done, total int64) { show("rehearsal: "+step, done, total) }
	}
	report, messages, err := o.run(ctx, 0)
	if err := cmp.Or(err, report.Err()); err != nil {
		return 0, fmt.Errorf("with no bottleneck: %w", err)
	}
	if messages == 0 {
		return 0, fmt.Errorf("--bottleneck %s has no part in these attaches", o.Bottleneck)
	}
	return time.Duration(report.Succeeded) * time.Second / time.Duration(o.Capacity*messages), nil
}

// run makes one storm, and returns how many messages passed its bottleneck.
func (o StormOptions) run(ctx context.Context, cost time.Duration) (report StormReport, messages int, err error) {
	w := newWorld(o.AttachOptions)
	o.machine = host.Machine{Simulation: w}
	r, err := startAttachRun(ctx, o.AttachOptions)
	if err != nil {
		return report, 0, err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	var did work
	storm := func(ctx context.Context) error {
		w.narrow(r.core, o, cost)
		defer func() { did = w.widen() }()
		return r.measure(ctx)
	}
	attaches, err := r.finish(ctx, r.enrol, r.switchOn, r.warmUp, storm)
	if err != nil {
		return report, 0, err
	}
	return newStormReport(o, attaches, r, did), did.messages, nil
}

// relayProgress has Progress called from outside virtual time, a few times a real second, until stop.
func relayProgress(o *Options) (stop func()) {
	show := o.Progress
	if show == nil {
		return func() {}
	}
	var latest atomic.Pointer[func()]
	o.Progress = func(step string, done, total int64) { latest.Store(new(func() { show(step, done, total) })) }
	stopped := make(chan struct{})
	go func() {
		for {
			select {
			case <-stopped:
				return
			case <-time.After(100 * time.Millisecond):
				if showLatest := latest.Load(); showLatest != nil {
					(*showLatest)()
				}
			}
		}
	}()
	return func() { stopped <- struct{}{} }
}
