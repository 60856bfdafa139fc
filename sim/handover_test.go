package sim

import (
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

var allPaths = []Path{OverX2, OverS1, OverS10}

func mustHandOver(t testing.TB, o HandoverOptions) Report {
	t.Helper()
	r, err := Handover(t.Context(), o)
	err = errors.Join(err, r.Err())
	if err != nil {
		t.Fatalf("%s on %s: %v\n%+v", o.Scheme, o.Path, err, r)
	}
	return r
}

func TestSEGHASNeedsAFifthOfTheMessages(t *testing.T) {
	const n = 500
	for path, each := range map[Path]int{OverX2: 6, OverS1: 9, OverS10: 9} {
		t.Run(string(path), func(t *testing.T) {
			cost := map[string]int{}
			for scheme, method := range map[string]ran.Method{Standard: ran.ByContext, SEGHAS: ran.ByScheme} {
				r := mustHandOver(t, HandoverOptions{Options{Devices: n, GroupSize: 100}, scheme, path})
				cost[scheme] = messages(r.Phase, trace.S1) + messages(r.Phase, trace.X2)
				if r.Methods[method] != n {
					t.Errorf("%s: keys came by %v", scheme, r.Methods)
				}
				if path != OverS10 {
					continue
				}
				// Afterwards come a TAU with a new GUTI, Update Location and Cancel Location.
				if s10, s1, s6a := messages(r.Phase, trace.S10), messages(*r.After, trace.S1), messages(*r.After, trace.S6a); s10 != 6*n || s1 != 3*n || s6a != 4*n {
					t.Errorf("%s: %d messages on S10, and afterwards %d on S1 and %d on S6a", scheme, s10, s1, s6a)
				}
			}
			if cost[Standard] != each*n || 5*cost[SEGHAS] > cost[Standard] {
				t.Errorf("messages on S1 and X2: %v", cost)
			}
		})
	}
}

func TestFaultyAndAbsentDevicesHoldNoHandoverBack(t *testing.T) {
	t.Parallel()
	for _, path := range allPaths {
		for _, scheme := range HandoverSchemes() {
			t.Run(fmt.Sprint(scheme, "/", path), func(t *testing.T) {
				t.Parallel()
				r := mustHandOver(t, HandoverOptions{Options{Devices: 30, GroupSize: 10, Faulty: 4, Absent: 3, InFlight: 1}, scheme, path})
				if r.Succeeded != 23 || r.Refused != 4 {
					t.Errorf("%d succeeded and %d were refused", r.Succeeded, r.Refused)
				}
			})
		}
	}
}

func TestAGroupLargerThanARoundMovesInSeveral(t *testing.T) {
	t.Parallel()
	r := mustHandOver(t, HandoverOptions{Options{Devices: 260, GroupSize: 260, Spread: 20 * time.Millisecond}, SEGHAS, OverS1})
	if r.Methods[ran.ByScheme] != 260 {
		t.Errorf("keys came by %v", r.Methods)
	}
}

func TestHandoverOptionsAreChecked(t *testing.T) {
	for _, o := range []HandoverOptions{{Scheme: "x"}, {Path: "x"}, {Options: Options{Devices: maxHandoverDevices + 1}}, {Options: Options{Devices: 1, Faulty: 2}}} {
		if _, err := Handover(t.Context(), o); err == nil {
			t.Errorf("%+v is accepted", o)
		}
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkHandover moves 500 devices in groups of 100 to and fro. The CPU is
// that of every node and device together, from the first request to the last
// release, with one ping each. The time ends with the last ping.
func BenchmarkHandover(b *testing.B) {
	const n = 500
	for _, path := range allPaths {
		for _, scheme := range HandoverSchemes() {
			b.Run(fmt.Sprint(path, "/", scheme), func(b *testing.B) {
				must := func(err error) {
					if err != nil {
						b.Fatal(err)
					}
				}
				r, err := newHandoverRun(HandoverOptions{Options{Devices: n}, scheme, path})
				must(err)
				defer func() { must(r.close()) }()
				must(r.build(b.Context()))
				must(r.attach(b.Context()))
				var cpu time.Duration
				var took, sent float64
				for b.Loop() {
					r.tally = newTally()
					before := cpuTime(b)
					must(r.measure(b.Context()))
					cpu, took = cpu+cpuTime(b)-before, took+r.report.Seconds
					sent += float64(messages(r.report.Phase, trace.S1) + messages(r.report.Phase, trace.X2))
					r.tally.fill(&r.report)
					must(errors.Join(r.report.Err(), r.update(b.Context())))
					r.from, r.to = r.to, r.from
				}
				members := float64(n * b.N)
				b.ReportMetric(0, "ns/op") // which would count the waits between moves
				b.ReportMetric(took*1e6/members, "µs/member")
				b.ReportMetric(cpu.Seconds()*1e6/members, "cpu-µs/member")
				b.ReportMetric(sent/members, "messages/member")
			})
		}
	}
}
