package sim_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

func attach(t *testing.T, o sim.AttachOptions) sim.Report {
	t.Helper()
	r, err := sim.Attach(t.Context(), o)
	if err := errors.Join(err, r.Err()); err != nil {
		t.Fatal(err, r.Problems)
	}
	return r
}

// throughTiers runs a fleet for both aggregate schemes, each through other tiers.
func throughTiers(t *testing.T, o sim.AttachOptions, hgmaka, shamir int, check func(*testing.T, sim.Report)) {
	for scheme, tiers := range map[string]int{"hgmaka": hgmaka, "shamir": shamir} {
		t.Run(fmt.Sprint(scheme, "/", tiers, "/relayed=", o.Relayed), func(t *testing.T) {
			t.Parallel()
			o := o
			o.Scheme, o.Tiers = scheme, tiers
			check(t, attach(t, o))
		})
	}
}

// each returns the messages of a phase on a link, for a device that got in.
func each(r sim.Report, p sim.Phase, link trace.Link) float64 {
	return float64(p.Interfaces[link].Messages) / float64(r.Succeeded)
}

func TestRoundsRefuseTheFaultyAndLeaveOutTheAbsent(t *testing.T) {
	for _, relayed := range []bool{false, true} {
		o := sim.AttachOptions{Options: sim.Options{Devices: 300, GroupSize: 100, Faulty: 6, Absent: 4}, Ping: true, Readings: 2}
		o.Relayed = relayed
		throughTiers(t, o, 2, 3, func(t *testing.T, r sim.Report) {
			if r.Succeeded != 290 || r.Methods[ran.ByRound] != 290 || *r.Pinged != 290 || *r.Delivered != 580 || r.Refused != 6 || r.Rounds.Splits == 0 {
				t.Errorf("%d in by %v, %d pinged, %d delivered, %d refused, in %+v", r.Succeeded, r.Methods, *r.Pinged, *r.Delivered, r.Refused, r.Rounds)
			}
		})
	}
}

func TestSoakARoundRegistersItsMembersWithNoENB(t *testing.T) {
	for _, scheme := range sim.RoundSchemes() {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			others := 0
			o := sim.Options{Devices: testenv.Soak(500, 10_000), Observe: func(p trace.Packet) {
				msg, _ := s1ap.Decode(p.Data)
				if _, private := msg.(*s1ap.PrivateMessage); p.Link == trace.S1 && !private {
					others++
				}
			}}
			r := attach(t, sim.AttachOptions{Options: o, Scheme: scheme, Ping: true})
			check.Is(t, "S1 messages that are no gateway's", others, 0)
			if s1, s6a := each(r, r.Phase, trace.S1), each(r, r.Phase, trace.S6a); s1 > 0.2 || s6a > 0.4 {
				t.Errorf("a member takes %.3f S1 and %.3f S6a messages", s1, s6a)
			}
			// Service Request, and Initial Context Setup with its answer.
			check.Is(t, "S1 messages of a member's ping", each(r, *r.After, trace.S1), 3)
		})
	}
}

func TestSoakReadingsOfRelayedMembersShareMessages(t *testing.T) {
	o := sim.AttachOptions{Options: sim.Options{Devices: testenv.Soak(500, 10_000)}, RoundOptions: sim.RoundOptions{Relayed: true}, Readings: 1}
	throughTiers(t, o, 3, 3, func(t *testing.T, r sim.Report) {
		if registration, reading := each(r, r.Phase, trace.S1), each(r, *r.After, trace.S1); *r.Delivered != o.Devices || registration > 0.2 || reading > 0.1 {
			t.Errorf("%d delivered, for %.3f S1 messages each, after %.3f to register", *r.Delivered, reading, registration)
		}
	})
}

func TestReadingsOfStockDevices(t *testing.T) {
	// On LTE: Service Request, Initial Context Setup, and a release of three. On NB-IoT: a request with the data, its accept, and a release of two.
	for nbIoT, s1 := range map[bool]float64{false: 6, true: 4} {
		r := attach(t, sim.AttachOptions{Options: sim.Options{Devices: 20}, NBIoT: nbIoT, Readings: 3})
		if got := each(r, *r.After, trace.S1) / 3; *r.Delivered != 60 || got != s1 || r.Pinged != nil {
			t.Errorf("on NB-IoT %v: %d delivered, for %v S1 messages each, want 60 and %v", nbIoT, *r.Delivered, got, s1)
		}
	}
}

func TestALostOrRepeatedReadingFailsTheRun(t *testing.T) {
	for want, r := range map[string]sim.Report{
		"readings lost: 1":            {Succeeded: 2, Readings: 2, Delivered: new(3)},
		"readings delivered twice: 1": {Succeeded: 2, Readings: 2, Delivered: new(4), DeliveredTwice: 1},
	} {
		check.Equal(t, fmt.Sprint(r.Err()), want)
	}
}

func TestSoakAWarmMemberCostsNoMoreThanAStockDevice(t *testing.T) {
	o := sim.Options{Devices: testenv.Soak(100, 10_000), GroupSize: testenv.Soak(50, 100)}
	stock := attach(t, sim.AttachOptions{Options: o, Warm: true})
	for _, v := range append(sim.WarmVariants()[1:], sim.Variant{Scheme: sim.Prefetch}) {
		t.Run(v.String(), func(t *testing.T) {
			t.Parallel()
			r := attach(t, sim.AttachOptions{Options: o, Warm: true, Scheme: v.Scheme, RoundOptions: sim.RoundOptions{Relayed: v.Relayed}})
			check.Is(t, "devices that came by their contexts", r.Methods[ran.ByContext], o.Devices)
			for _, link := range []trace.Link{trace.S1, trace.S6a} {
				if got, most := r.Interfaces[link].Messages, stock.Interfaces[link].Messages; got > most {
					t.Errorf("%d messages on %s, and stock devices take %d", got, link, most)
				}
			}
		})
	}
}

func TestRoundsOnNBIoTAndOverTime(t *testing.T) {
	for _, relayed := range []bool{false, true} {
		o := sim.AttachOptions{Options: sim.Options{Devices: 40, GroupSize: 20, Spread: 300 * time.Millisecond}, NBIoT: true, Readings: 1, Ping: true}
		o.Relayed = relayed
		throughTiers(t, o, 3, 2, func(t *testing.T, r sim.Report) {
			if r.Methods[ran.ByRound] != 40 || *r.Delivered != 40 || *r.Pinged != 40 {
				t.Errorf("in by %v, %d delivered, %d pinged", r.Methods, *r.Delivered, *r.Pinged)
			}
		})
	}
}

func TestACapillaryLinkOnSocketsCarriesTheSame(t *testing.T) {
	o := sim.AttachOptions{Options: sim.Options{Devices: 60, GroupSize: 20}, Readings: 1}
	o.RoundOptions = sim.RoundOptions{Sockets: true, Relayed: true, Kill: sim.MTCGateway}
	throughTiers(t, o, 3, 2, func(t *testing.T, r sim.Report) {
		if *r.Delivered != 60 || each(r, r.Phase, trace.Capillary) < 8 || r.Rounds.Killed == "" {
			t.Errorf("%d delivered, by %+v, with %+v", *r.Delivered, r.Interfaces, r.Rounds)
		}
	})
}

func TestAGroupLargerThanTheWaveGoesInBlocks(t *testing.T) {
	o := sim.AttachOptions{Options: sim.Options{Devices: 50, GroupSize: 50, InFlight: 8}}
	throughTiers(t, o, 3, 2, func(t *testing.T, r sim.Report) {
		if r.Methods[ran.ByRound] != 50 || r.Rounds.Rounds < 7 {
			t.Errorf("in by %v, in %+v", r.Methods, r.Rounds)
		}
	})
}

func TestReadingsOnABadLinkArriveOnce(t *testing.T) {
	o := sim.AttachOptions{Options: sim.Options{Devices: 20, GroupSize: 20}, Readings: 1}
	o.RoundOptions = sim.RoundOptions{Relayed: true, Loss: 0.05, Duplicate: 0.3, Reorder: 0.3}
	throughTiers(t, o, 3, 2, func(t *testing.T, r sim.Report) {
		if *r.Delivered != 20 || each(r, *r.After, trace.Capillary) <= 2 {
			t.Errorf("%d delivered, by %+v", *r.Delivered, r.After.Interfaces[trace.Capillary])
		}
	})
}

// These runs are in virtual time, where a member's pauses cost nothing.
func TestSoakExactlyTheHonestGetIn(t *testing.T) {
	n := testenv.Soak(300, 10_000)
	for name, rounds := range map[string]sim.RoundOptions{
		"loss":         {Loss: 0.1},
		"killed mtcgw": {Kill: sim.MTCGateway},
		"killed s1gw":  {Kill: sim.S1Gateway},
		"all at once":  {Loss: 0.1, Duplicate: 0.1, Reorder: 0.1, Kill: sim.MTCGateway, Tiers: 2},
	} {
		for _, scheme := range sim.RoundSchemes() {
			for _, rounds.Relayed = range []bool{false, true} {
				o := sim.AttachOptions{Options: sim.Options{Devices: n, Faulty: n / 100, Seed: 1}, Scheme: scheme, RoundOptions: rounds}
				t.Run(fmt.Sprint(name, "/", scheme, "/relayed=", o.Relayed), func(t *testing.T) {
					t.Parallel()
					r, err := sim.Storm(t.Context(), sim.StormOptions{AttachOptions: o, Capacity: 10_000})
					check.NoError(t, errors.Join(err, r.Err()))
					if r.Succeeded != n-n/100 || r.Methods[ran.ByRound] < r.Succeeded*99/100 || r.Rounds.Killed != o.Kill {
						t.Errorf("%d in, by %v, with %+v", r.Succeeded, r.Methods, r.Rounds)
					}
				})
			}
		}
	}
}

func TestSoakAGatewayIsKilledOnRealSockets(t *testing.T) {
	n := testenv.Soak(200, 10_000)
	for _, kill := range []string{sim.MTCGateway, sim.S1Gateway} {
		t.Run(kill, func(t *testing.T) {
			o := sim.AttachOptions{Options: sim.Options{Devices: n, Faulty: n / 100}, RoundOptions: sim.RoundOptions{Kill: kill, Relayed: true, Sockets: true}, Readings: 1}
			throughTiers(t, o, 3, 3, func(t *testing.T, r sim.Report) {
				if *r.Delivered != n-n/100 || r.Rounds.Killed != kill {
					t.Errorf("%d delivered, with %+v", *r.Delivered, r.Rounds)
				}
			})
		})
	}
}

func TestRoundOptionsAreChecked(t *testing.T) {
	other := netip.MustParseAddrPort("127.0.0.1:9")
	others := []netip.AddrPort{other, other}
	for _, c := range []struct {
		scheme string
		mme    netip.AddrPort
		rounds sim.RoundOptions
		says   string
	}{
		{scheme: "hgmaka", rounds: sim.RoundOptions{Tiers: 4}, says: "--tiers must"},
		{scheme: "shamir", rounds: sim.RoundOptions{Loss: 10}, says: "from 0 to 1"},
		{scheme: "dgbaka", rounds: sim.RoundOptions{Tiers: 2}, says: "a scheme with gateways"},
		{scheme: "eps-aka", rounds: sim.RoundOptions{Reorder: 0.1}, says: "a scheme with gateways"},
		{scheme: "dgbaka", rounds: sim.RoundOptions{Relayed: true}, says: "a scheme with gateways"},
		{scheme: "hgmaka", rounds: sim.RoundOptions{Relayed: true, Tiers: 1}, says: "--tiers 1"},
		{scheme: "hgmaka", rounds: sim.RoundOptions{Kill: "mme"}, says: "mtcgw or s1gw"},
		{scheme: "hgmaka", rounds: sim.RoundOptions{Kill: sim.S1Gateway, Tiers: 2}, says: "no S1 gateway"},
		{scheme: "hgmaka", rounds: sim.RoundOptions{MTCGateways: others}, says: "needs --mme"},
		{scheme: "hgmaka", mme: other, rounds: sim.RoundOptions{Relayed: true}, says: "need --mtcgw"},
		{scheme: "hgmaka", mme: other, rounds: sim.RoundOptions{MTCGateways: others}, says: "names 2 gateways, and the fleet has 10 groups"},
	} {
		_, err := sim.Attach(t.Context(), sim.AttachOptions{Scheme: c.scheme, MME: c.mme, RoundOptions: c.rounds})
		if err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s with %+v: got %v, want %q", c.scheme, c.rounds, err, c.says)
		}
	}
}
