package sim

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
)

// ping has each device that is in reach the SGW. An NB-IoT device does as a
// meter would: it wakes from idle, and says that it expects one answer.
func (r *attachRun) ping(ctx context.Context) error {
	if !r.opts.Ping || r.stalled {
		return nil
	}
	in, start, fromIdle := r.admitted(), r.sendPing, r.opts.NBIoT && !r.opts.Relayed
	if fromIdle {
		start = release
	} else if r.opts.Relayed {
		start = r.opts.inBlocks(in, start)
	}
	before := r.tally.pings()
	err := r.drive(ctx, r.newWave("pinging", len(in), r.opts.Relayed), in, start, func(m *member, e ran.Event) (bool, ran.EventKind) {
		if e.Kind == ran.Released && fromIdle {
			r.sendPing(m)
		}
		if e.Kind != ran.Pinged {
			return false, ""
		}
		r.tally.noteEnd("ping", e)
		if e.Err == nil && fromIdle {
			return true, ran.Released
		}
		return true, ""
	})
	r.report.Pinged = new(r.tally.pings() - before)
	return r.addAfter(err)
}

func (r *attachRun) sendPing(m *member) {
	ping := ran.Ping{To: cmp.Or(r.opts.PingTo, netip.MustParseAddr("10.45.0.1"))}
	if r.core != nil {
		ping.To = r.core.PingAddr()
	}
	if r.opts.NBIoT {
		ping.Release = nas.SingleDownlinkData
	}
	if r.opts.Relayed {
		m.node.Ping(ping.To)
	} else {
		m.modem.Start(ping)
	}
}

// admitted returns the members that got in.
func (r *attachRun) admitted() []*member {
	return slices.DeleteFunc(slices.Clone(r.fleet), func(m *member) bool { return !r.tally.succeeded(m) })
}

// addAfter ends a step that follows the measured phase. If it stalled, the report shows what is missing.
func (r *attachRun) addAfter(err error) error {
	phase := r.meter.nextPhase(nil)
	if r.report.After != nil {
		phase.add(*r.report.After)
	}
	r.report.After = &phase
	if errors.Is(err, errStalled) {
		r.stalled = true
		return nil
	}
	return err
}
