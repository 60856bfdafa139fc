package aaa_test

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran/wifi"
	"github.com/covey-epc/covey/trace"
)

const (
	// hostapd has room for 1,000 sessions and keeps finished ones for some
	// seconds, so each batch gets a fresh hostapd, and that limit never shows.
	batch = 900
	// inFlight fits hostapd's socket buffer, so that nothing is sent twice.
	inFlight = 64

	envHSS = "COVEY_BENCH_HSS"
)

// TestServerProcess is the AAA server of the benchmarks, which run it as a process to see its CPU time.
func TestServerProcess(t *testing.T) {
	hss, err := netip.ParseAddrPort(os.Getenv(envHSS))
	if err != nil {
		t.Skip("only the benchmarks run this")
	}
	server, err := aaa.Start(config(hss), trace.Hooks{})
	check.NoError(t, err)
	dt.Until(t, "the HSS is up", func() bool { return server.Stats().HSS.Up() == 1 })
	fmt.Println("serving on", server.Addr(), "now")
	select {}
}

// contestant is a RADIUS server in a process, and what it has cost so far.
type contestant struct {
	process   *testenv.Process
	addr      netip.AddrPort
	logins    int
	wall, cpu time.Duration
}

func startCovey(b *testing.B) *contestant {
	cmd := exec.Command(os.Args[0], "-test.run=^TestServerProcess$")
	cmd.Env = append(os.Environ(), envHSS+"="+startHome(b, batch, 100).server.Addrs()[0].String())
	p := testenv.StartCommand(b, cmd)
	return &contestant{process: p, addr: netip.MustParseAddrPort(p.WaitFor(`serving on (\S+) now`)[1])}
}

// cpuTime adds up the time that all threads have run, in user space and in the kernel.
func (c *contestant) cpuTime(b *testing.B) (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", c.process.Pid()))
	for _, thread := range threads {
		var ran int64
		text, _ := os.ReadFile(thread)
		_, _ = fmt.Sscan(string(text), &ran)
		total += time.Duration(ran)
	}
	if total == 0 {
		b.Skip("this kernel keeps no schedstat")
	}
	return total
}

// run logs a batch of stations in.
func (c *contestant) run(b *testing.B, method eap.Type, station func(i int) *wifi.Station) {
	ap := accessPoint(b, wifi.AccessPointConfig{Server: c.addr, Secret: secret})
	defer ap.Close()
	cpu, began := c.cpuTime(b), time.Now()
	each(batch, inFlight, func(i int) {
		if login, err := ap.LogIn(b.Context(), station(i)); err != nil || login.Method != method {
			b.Errorf("station %d: %v, %v", i, login.Method, err)
		}
	})
	c.logins, c.wall, c.cpu = c.logins+batch, c.wall+time.Since(began), c.cpu+c.cpuTime(b)-cpu
}

func (c *contestant) report(b *testing.B, name string) {
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(c.logins)/c.wall.Seconds(), name+"-logins/s")
	b.ReportMetric(float64(c.cpu.Microseconds())/float64(c.logins), name+"-cpu-µs/login")
}

// BenchmarkBesideHostapd has the same stations make full authentications, from
// the permanent identity, at both servers in turn. Both get their vectors from
// this process, hostapd from memory and covey from an HSS with its database,
// which counts for the rate and not for the CPU. Ratios above 1 favour covey.
func BenchmarkBesideHostapd(b *testing.B) {
	for _, name := range []string{"eap-aka-prime", "eap-aka"} {
		b.Run(name, func(b *testing.B) {
			method := ordinary[name]
			station := func(i int) *wifi.Station { return wifi.NewStation(card(i, 0), stock(method)) }
			ours, theirs := startCovey(b), new(contestant)
			for range b.N {
				for range 10 {
					theirs.process, theirs.addr = startHostapd(b, "")
					theirs.run(b, method, station)
					theirs.process.Stop()
					ours.run(b, method, station)
				}
			}
			ours.report(b, "covey")
			theirs.report(b, "hostapd")
			b.ReportMetric(theirs.wall.Seconds()/ours.wall.Seconds(), "rate-ratio")
			b.ReportMetric(theirs.cpu.Seconds()/ours.cpu.Seconds(), "cpu-ratio")
		})
	}
}

// BenchmarkEGAKA has enrolled members log in, once the server has their grants.
func BenchmarkEGAKA(b *testing.B) {
	ours, stations := startCovey(b), make([]*wifi.Station, batch)
	ap := accessPoint(b, wifi.AccessPointConfig{Server: ours.addr, Secret: secret})
	for i := range stations {
		c := card(i, 0)
		stations[i] = wifi.NewStation(c, member(c))
	}
	each(batch, inFlight, func(i int) {
		if err := stations[i].Enrol(ap.Link(b.Context())); err != nil {
			b.Error(err)
		}
	})
	for b.Loop() {
		ours.run(b, groupType, func(i int) *wifi.Station { return stations[i] })
	}
	ours.report(b, "covey")
}
