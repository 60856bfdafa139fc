package sim_test

import (
	"fmt"
	"testing"

	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

// throughTiers runs a fleet for both aggregate schemes, each through other tiers.
func throughTiers(t *testing.T, o sim.AttachOptions, hgmaka, shamir int, check func(*testing.T, sim.Report)) {
	for scheme, tiers := range map[string]int{"hgmaka": hgmaka, "shamir": shamir} {
		t.Run(fmt.Sprint(scheme, "/", tiers), func(t *testing.T) {
			t.Parallel()
			o := o
			o.Scheme, o.Tiers = scheme, tiers
			r, err := sim.Attach(t.Context(), o)
			if err != nil || r.Err() != nil {
				t.Fatal(err, r.Err(), r.Problems)
			}
			check(t, r)
		})
	}
}

func TestRoundsRefuseTheFaultyAndLeaveOutTheAbsent(t *testing.T) {
	o := sim.AttachOptions{Options: sim.Options{Devices: 300, GroupSize: 100, Faulty: 6, Absent: 4}, Ping: true}
	throughTiers(t, o, 2, 3, func(t *testing.T, r sim.Report) {
		if r.Succeeded != 290 || r.Methods[ran.ByTicket] != 290 || *r.Pinged != 290 || r.Refused != 6 || r.Rounds.Splits == 0 {
			t.Errorf("%d in by %v, %d pinged, %d refused, in %+v", r.Succeeded, r.Methods, *r.Pinged, r.Refused, r.Rounds)
		}
	})
}

func TestRoundsSaveSignalling(t *testing.T) {
	o := sim.AttachOptions{Options: sim.Options{Devices: 1000, GroupSize: 100}}
	base, err := sim.Attach(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	throughTiers(t, o, 3, 2, func(t *testing.T, r sim.Report) {
		got, was := r.Interfaces, base.Interfaces
		if 10*got[trace.S6a].Messages > was[trace.S6a].Messages || got[trace.S1].Messages >= was[trace.S1].Messages {
			t.Errorf("%+v, against %+v by EPS-AKA", got, was)
		}
		// A request for BEACON and its answer, then the round's four.
		if got[trace.Capillary].Messages < 6*1000 || (got[trace.Backhaul].Messages > 0) != (r.Rounds.Tiers == 3) {
			t.Errorf("%+v through %d tiers", got, r.Rounds.Tiers)
		}
	})
}

func TestRoundsOnABadLink(t *testing.T) {
	o := sim.AttachOptions{Options: sim.Options{Devices: 60, GroupSize: 30}, RoundOptions: sim.RoundOptions{Loss: 0.1, Duplicate: 0.1, Reorder: 0.1}}
	throughTiers(t, o, 3, 2, func(t *testing.T, r sim.Report) {
		if r.Succeeded != 60 || r.Interfaces[trace.Capillary].Messages <= 6*60 {
			t.Errorf("%d in, by %+v", r.Succeeded, r.Interfaces[trace.Capillary])
		}
	})
}

func TestAGroupLargerThanTheWaveGoesInBlocks(t *testing.T) {
	o := sim.AttachOptions{Options: sim.Options{Devices: 50, GroupSize: 50, InFlight: 8}}
	throughTiers(t, o, 3, 2, func(t *testing.T, r sim.Report) {
		if r.Methods[ran.ByTicket] != 50 || r.Rounds.Rounds < 7 {
			t.Errorf("in by %v, in %+v", r.Methods, r.Rounds)
		}
	})
}

func TestRoundOptionsAreChecked(t *testing.T) {
	for scheme, o := range map[string]sim.RoundOptions{"hgmaka": {Tiers: 4}, "shamir": {Loss: 10}, "dgbaka": {Tiers: 2}, "eps-aka": {Reorder: 0.1}} {
		if (sim.AttachOptions{Scheme: scheme, RoundOptions: o}).Validate() == nil {
			t.Errorf("%s takes %+v", scheme, o)
		}
	}
}
