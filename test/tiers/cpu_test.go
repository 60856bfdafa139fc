package tiers_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

const (
	benchGroups, benchGroupSize = 40, 100
	groupsInFlight              = 2
)

// BenchmarkMMECPU reports the CPU time, user and system, that an MME in a process
// of its own spends on each device: for an attach by EPS-AKA, for a round through
// three tiers, and for that round with the attach by its ticket. Each scheme has
// a new MME with cold caches and a state file. All rounds come first, so that
// Attach Requests arrive alike in every scheme: the fewer messages an MME takes
// in one turn, the more each costs it.
func BenchmarkMMECPU(b *testing.B) {
	s := newSite(b, "hgmaka", 3, benchGroups, benchGroupSize)
	s.raise(s.core.MME.S1Addr())
	for _, h := range s.groups {
		s.enrol(h)
		for _, m := range h.members {
			m.hangUp()
		}
	}
	check.NoError(s, s.lower())
	names, rounds, whole := []string{"eps-aka", "hgmaka", "shamir"}, map[string]time.Duration{}, map[string]time.Duration{}
	for b.Loop() {
		for _, name := range names {
			round, attach := s.cpuOf(schemes.All().ByName(name))
			rounds[name] += round
			whole[name] += round + attach
		}
	}
	baseline := whole[names[0]]
	b.ReportMetric(float64(baseline.Microseconds())/float64(b.N*benchGroups*benchGroupSize), "eps-aka-µs/device")
	for _, name := range names[1:] {
		b.ReportMetric(float64(rounds[name])/float64(baseline), name+"-round/eps-aka")
		b.ReportMetric(float64(whole[name])/float64(baseline), name+"-round+attach/eps-aka")
	}
	b.ReportMetric(0, "ns/op")
}

// cpuOf attaches all members to a new MME: by a scheme, or with nil as stock devices.
func (s *site) cpuOf(scheme group.Scheme) (round, attach time.Duration) {
	check.NoError(s, errors.Join(s.core.Renew(s.ctx), s.core.MME.Close()))
	child := s.startChild(childSettings{
		HSS: s.core.HSS.Addrs()[0], SGW: s.core.Gateway.S11Addr(), State: filepath.Join(s.TempDir(), "mme.state"),
		Batching: scheme != nil, Groups: s.listed[0].Groups, ENBID: s.listed[0].ENBID,
	})
	defer child.stop()
	s.scheme = scheme
	if scheme != nil {
		s.raise(child.s1)
		defer func() { check.NoError(s, s.lower()) }()
		for _, h := range s.groups {
			s.keyed(h)
		}
	}
	cell := check.Must(ran.Dial(s.ctx, ran.Config{MMEs: []netip.AddrPort{child.s1}, TAI: lab.DefaultTAI}, trace.Hooks{}))
	defer cell.Close()

	start := child.cpu(0)
	if scheme == nil {
		s.byGroups(func(m *member) error { return s.attach(cell, &member{card: m.card}, ran.ByAKA) })
		return 0, child.cpu(benchGroups*benchGroupSize) - start
	}
	s.byGroups(func(m *member) error {
		defer m.hangUp()
		m.reflash(scheme)
		return s.join(m, ran.CapillaryConfig{})
	})
	parked := child.cpu(0)
	s.byGroups(func(m *member) error { return s.attach(cell, m, ran.ByTicket) })
	return parked - start, child.cpu(benchGroups*benchGroupSize) - parked
}

// byGroups runs f for every member, with groupsInFlight groups at once.
func (s *site) byGroups(f func(*member) error) {
	var lanes sync.WaitGroup
	for lane := range groupsInFlight {
		lanes.Go(func() {
			for i := lane; i < len(s.groups); i += groupsInFlight {
				s.all(s.groups[i].members, f)
			}
		})
	}
	lanes.Wait()
	if s.Failed() {
		s.FailNow()
	}
}

// childVariable, holding childSettings, makes the test binary an MME.
const childVariable = "COVEY_TEST_MME"

type childSettings struct {
	HSS, SGW netip.AddrPort
	State    string
	Batching bool
	Groups   []group.ID
	ENBID    uint32
}

type child struct {
	site *site
	cmd  *exec.Cmd
	in   io.WriteCloser
	out  *json.Decoder
	s1   netip.AddrPort
}

func (s *site) startChild(settings childSettings) *child {
	c := &child{site: s, cmd: exec.Command(check.Must(os.Executable()))}
	// With a second processor, Go's threads spin while they wait, and that would count as work.
	c.cmd.Env, c.cmd.Stderr = append(os.Environ(), "GOMAXPROCS=1", childVariable+"="+string(check.Must(json.Marshal(settings)))), os.Stderr
	c.in, c.out = check.Must(c.cmd.StdinPipe()), json.NewDecoder(check.Must(c.cmd.StdoutPipe()))
	check.NoError(s, c.cmd.Start())
	check.NoError(s, c.out.Decode(&c.s1))
	return c
}

// cpu returns the child's CPU time, once it has registered that many devices.
func (c *child) cpu(registered int) (spent time.Duration) {
	check.Must(fmt.Fprintln(c.in, registered))
	check.NoError(c.site, c.out.Decode(&spent))
	return spent
}

func (c *child) stop() { check.NoError(c.site, errors.Join(c.in.Close(), c.cmd.Wait())) }

// serveChild runs until its input ends.
func serveChild(text string) {
	var settings childSettings
	check.Must(0, json.Unmarshal([]byte(text), &settings))
	cfg := mme.DefaultConfig()
	cfg.S1.Listen, cfg.State = anyPort, settings.State
	cfg.S6a.Peers[0].Address, cfg.S6a.Peers[0].Transport = settings.HSS, diameter.TCP
	cfg.S6a.Prefetch, cfg.S6a.Batching = false, settings.Batching
	cfg.S11.Listen, cfg.S11.SGWs, cfg.S11.PGW = anyPort, []netip.AddrPort{settings.SGW}, anyPort.Addr()
	cfg.Groups.Gateways = []mme.GatewayConfig{{ENBID: settings.ENBID, Groups: settings.Groups}}
	server := check.Must(mme.Start(cfg, trace.Hooks{}))
	defer server.Close()
	await := func(registered int) {
		for range 6000 {
			if stats := server.Stats(); stats.HSS.Up() > 0 && stats.Registered >= registered && stats.Admitted == 0 {
				return
			}
			time.Sleep(10 * time.Millisecond)
		}
		panic("the MME did not come to rest")
	}
	await(0)
	in, out := json.NewDecoder(bufio.NewReader(os.Stdin)), json.NewEncoder(os.Stdout)
	check.Must(0, out.Encode(server.S1Addr()))
	for registered := 0; in.Decode(&registered) == nil; {
		await(registered)
		var usage syscall.Rusage
		check.Must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		check.Must(0, out.Encode(usage.Utime.Nano()+usage.Stime.Nano()))
	}
}
