package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/nf/mtcgw"
	"github.com/covey-epc/covey/nf/s1gw"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

// These compare the schemes that have rounds with EPS-AKA, for a fleet in groups of 100 behind three tiers.
const members = 10_000

// inTurns measures EPS-AKA and each scheme b.N times, in turns so that a drift of
// the machine touches all alike, and returns the means.
func inTurns(b *testing.B, measure func(scheme string) float64) map[string]float64 {
	means := map[string]float64{}
	for b.Loop() {
		for _, scheme := range append([]string{sim.EPSAKA}, sim.RoundSchemes()...) {
			means[scheme] += measure(scheme)
		}
	}
	for scheme := range means {
		means[scheme] /= float64(b.N)
	}
	return means
}

// The more messages the MME takes in one turn, the less each costs. So both sides get the same load.
func BenchmarkRoundsCPU(b *testing.B) {
	for _, inFlight := range []int{sim.DefaultInFlight, sim.DefaultInRounds} {
		b.Run(strconv.Itoa(inFlight), func(b *testing.B) {
			cpu := inTurns(b, func(scheme string) float64 { return newRig(b).mmeCPU(scheme, inFlight).Seconds() * 1e6 / members })
			for _, scheme := range sim.RoundSchemes() {
				measure := fmt.Sprintf("MME CPU µs/member, %s, %d at a time", scheme, inFlight)
				newRig(b).report(result{measure: measure, unit: scheme, ours: cpu[scheme], reference: "EPS-AKA", theirs: cpu[sim.EPSAKA], atMost: 0.7})
			}
		})
	}
}

// A stock device's radio is a function call, and so by default is the capillary link. On sockets, a
// member's eight datagrams cross the kernel on the core's processors. The rate is taken both ways.
func BenchmarkRoundsRate(b *testing.B) {
	for link, flags := range map[string][]string{"sockets": {"--capillary-sockets"}, "memory": nil} {
		b.Run(link, func(b *testing.B) {
			r := newRig(b)
			rate := inTurns(b, func(scheme string) float64 {
				if scheme == sim.EPSAKA { // at its best
					return max(r.rate(scheme, sim.DefaultInFlight), r.rate(scheme, sim.DefaultInRounds))
				}
				return r.rate(scheme, sim.DefaultInRounds, flags...)
			})
			for _, scheme := range sim.RoundSchemes() {
				measure := fmt.Sprintf("registrations/s, %s, capillary link: %s", scheme, link)
				r.report(result{measure: measure, unit: scheme, ours: rate[scheme], reference: "EPS-AKA", theirs: rate[sim.EPSAKA], atLeast: 1})
			}
		})
	}
}

func (r *rig) rate(scheme string, inFlight int, flags ...string) float64 {
	var report struct{ Succeeded, Seconds float64 }
	out := r.covey(append([]string{"sim", "attach", "--json", "--scheme", scheme, "--devices", strconv.Itoa(members), "--in-flight", strconv.Itoa(inFlight)}, flags...)...)
	check.NoError(r, json.Unmarshal([]byte(out), &report))
	return report.Succeeded / report.Seconds
}

// BenchmarkRush finds a scheme's peak with a closed loop, and then has a fleet
// arrive at five times that. The fleet runs on the core's processors, and its
// back-offs are a twentieth of real ones, so that its retries keep the offer up.
func BenchmarkRush(b *testing.B) {
	for _, n := range []int{members, 60_000} {
		for _, scheme := range sim.AttachSchemes() {
			b.Run(strconv.Itoa(n)+"/"+scheme, func(b *testing.B) {
				r := newRig(b)
				var peak, rush float64
				for b.Loop() {
					o := sim.AttachOptions{Options: sim.Options{Devices: n, BackoffScale: 20}, Scheme: scheme}
					rate := r.goodput(o)
					o.Spread = time.Duration(float64(n) / (5 * rate) * float64(time.Second))
					peak, rush = peak+rate, rush+r.goodput(o)
				}
				runs := float64(b.N)
				r.report(result{measure: "attaches/s in a rush of " + strconv.Itoa(n) + ", " + scheme, ours: rush / runs, reference: "its peak", theirs: peak / runs, atLeast: 0.8})
			})
		}
	}
}

// goodput returns the attaches a second until two thirds of a fleet are in. Up to
// then, those who wait are enough to keep the core busy through their back-offs.
func (r *rig) goodput(o sim.AttachOptions) (rate float64) {
	var began time.Time
	o.Progress = func(step string, done, total int64) {
		switch {
		case step != sim.Attaching:
		case began.IsZero():
			began = time.Now()
		case rate == 0 && done >= total*2/3:
			rate = float64(done) / time.Since(began).Seconds()
		}
	}
	r.simulate(o)
	return rate
}

func (r *rig) simulate(o sim.AttachOptions) sim.Report {
	report, err := sim.Attach(r.Context(), o)
	check.NoError(r, errors.Join(err, report.Err()))
	return report
}

// mmeCPU returns what a new covey mme, in a process of its own, spends on registering the fleet.
func (r *rig) mmeCPU(scheme string, inFlight int) (cpu time.Duration) {
	r.provision(members, sqlite)
	r.write("covey.yaml", strings.Replace(config, "batching: false", "batching: "+strconv.FormatBool(scheme != sim.EPSAKA), 1)+
		"  groups: {gateways: [{enb_id: 0xf0003, any_group: true}]}\nstate_dir: states\n")
	o := sim.AttachOptions{Options: sim.Options{Subscribers: filepath.Join(r.dir, "fleet.csv"), InFlight: inFlight}, Scheme: scheme, MME: onHost(36412)}
	want := ran.ByAKA
	if scheme != sim.EPSAKA {
		want = ran.ByRound
		for i := range members / sim.DefaultGroupSize {
			o.MTCGateways = append(o.MTCGateways, onHost(firstMTCGateway+i))
		}
	}
	mme, stop := r.serveApart()
	stopGateways := func() {}
	defer func() { stopGateways(); stop() }()
	var before time.Duration
	o.Progress = func(step string, done, total int64) {
		switch {
		case step == sim.SwitchingOn && scheme != sim.EPSAKA: // the enrolment must leave nothing warm
			stop()
			mme, stop = r.serveApart()
			stopGateways = r.startGateways(scheme)
		case step == sim.Attaching && before == 0:
			before = r.cpu(mme) + 1
		case step == sim.Attaching && done == total:
			cpu = r.cpu(mme) - before
		}
	}
	check.Is(r, "devices that came by "+string(want), r.simulate(o).Methods[want], members)
	return cpu
}

const firstMTCGateway = 20_000 // its port

func onHost(port int) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(host), uint16(port))
}

// serveApart starts each function as a process. stop ends them, and removes their states.
func (r *rig) serveApart() (mme *testenv.Process, stop func()) {
	states := filepath.Join(r.dir, "states")
	check.NoError(r, os.Mkdir(states, 0o700))
	all := []*testenv.Process{r.serve("hss", sqlite), r.serve("gateway", sqlite), r.serve("mme", sqlite)}
	return all[2], func() {
		for _, p := range all {
			p.Kill()
		}
		check.NoError(r, os.RemoveAll(states))
	}
}

// startGateways runs both tiers in this process, and returns once they have their filter keys.
func (r *rig) startGateways(scheme string) (stop func()) {
	upper := s1gw.DefaultConfig()
	upper.Listen, upper.MME = onHost(36498), onHost(36412)
	var lower []*mtcgw.Server
	for i := range members / sim.DefaultGroupSize {
		cfg := mtcgw.DefaultConfig()
		var shown struct{ ID group.ID }
		check.NoError(r, json.Unmarshal([]byte(r.covey("group", "show", "sim-"+strconv.Itoa(i+1), "--json", "--db", sqlite)), &shown))
		cfg.Group, cfg.Scheme, cfg.Listen, cfg.Round.Expected = shown.ID, scheme, onHost(firstMTCGateway+i), sim.DefaultGroupSize
		cfg.S1GW = mtcgw.S1GWConfig{Address: upper.Listen, ID: group.GatewayID(i + 1)}
		group.Draw(nil, cfg.S1GW.Key[:])
		upper.Gateways = append(upper.Gateways, s1gw.Gateway{ID: cfg.S1GW.ID, Key: cfg.S1GW.Key, Groups: []group.ID{cfg.Group}})
		lower = append(lower, check.Must(mtcgw.Start(cfg, trace.Hooks{})))
	}
	s1 := check.Must(s1gw.Start(upper, trace.Hooks{}))
	for _, g := range lower {
		check.Eventually(r, time.Minute, "a gateway has its filter keys", func() bool { return g.Stats().Epoch > 0 })
	}
	return func() {
		for _, g := range lower {
			check.NoError(r, g.Close())
		}
		check.NoError(r, s1.Close())
	}
}
