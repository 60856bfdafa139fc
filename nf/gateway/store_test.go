package gateway

import (
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/session"
	"github.com/covey-epc/covey/trace"
)

func durableConfig(t testing.TB) Config {
	c := testConfig()
	c.StateFile = filepath.Join(t.TempDir(), "gateway.state")
	return c
}

func (l *lab) counter() gtp.RestartCounter {
	return call[*gtp.EchoResponse](l, 0, &gtp.EchoRequest{}).Recovery.Value
}

const childConfig = "COVEY_TEST_GATEWAY"

// serveUntilKilled is the other process of TestKillAndRestart.
func serveUntilKilled(t *testing.T, config string) {
	var c Config
	check.NoError(t, yaml.Unmarshal([]byte(config), &c))
	g, err := Start(c, trace.Hooks{})
	check.NoError(t, err)
	fmt.Println(g.S11Addr(), g.GTPUAddr())
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func TestKillAndRestart(t *testing.T) {
	if config := os.Getenv(childConfig); config != "" {
		serveUntilKilled(t, config)
		return
	}
	l := newPeers(t, durableConfig(t))
	l.config.APNs = append(l.config.APNs, APN{Name: "ims", Bearers: []Rule{voice(5000)}})
	config, err := yaml.Marshal(l.config)
	check.NoError(t, err)
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestKillAndRestart$")
	child.Env = append(os.Environ(), childConfig+"="+string(config))
	_, err = child.StdinPipe()
	check.NoError(t, err)
	out, err := child.StdoutPipe()
	check.NoError(t, err)
	check.NoError(t, child.Start())
	var control, plane string
	_, err = fmt.Fscan(out, &control, &plane)
	check.NoError(t, err)
	l.control, l.plane = netip.MustParseAddrPort(control), netip.MustParseAddrPort(plane)

	m := request(0, eps.IPv4)
	m.APN = "ims"
	talking := l.create(m)
	talking.connect(100)
	talking.grant(6)
	idle, gone := l.attach(1, eps.IPv4v6), l.attach(2, eps.IPv4)
	idle.release()
	counter := l.counter()
	last := l.create(request(3, eps.IPv4))
	gone.detach()
	check.NoError(t, child.Process.Kill())
	_ = child.Wait() // which reports the signal

	l.start()
	check.Equal(t, l.counter(), counter)
	l.holds(3, 4, 4, 0)
	talking.ping(talking.Address.IPv4, 100)
	talking.routes(5000, 60)
	idle.down(1, "wake up")
	idle.paged(accepted)
	check.Equal(t, gone.detach(), gtp.ContextNotFound)
	check.Equal(t, last.connect(103), gtp.RequestAccepted)
	check.Equal(t, l.attach(4, eps.IPv4).Address.IPv4, gone.Address.IPv4)
	check.Equal(t, l.attach(5, eps.IPv4).Address.IPv4, last.Address.IPv4.Next())
}

func TestWithoutAStateFileTheCounterChanges(t *testing.T) {
	l := newLab(t, testConfig())
	before := l.counter()
	l.start()
	check.Equal(t, l.counter() == before, false)
}

func TestChangesWhileStopped(t *testing.T) {
	l := newLab(t, durableConfig(t))
	l.attach(0, eps.IPv4)
	l.attach(1, eps.IPv6)
	check.NoError(t, l.Close())
	l.config.IPv6Pool = prefix("fd00::/48")
	l.start()
	l.holds(1, 1, 1, 0)

	check.NoError(t, l.Close())
	check.NoError(t, l.mme.Close())
	l.startMME(l.mme.Addr(), 2)
	l.config.IPv6Pool = DefaultConfig().IPv6Pool
	l.start()
	l.attach(2, eps.IPv4)
	l.holds(1, 1, 1, 0)
}

// fillStateFile leaves records of devices that have gone.
func (l *lab) fillStateFile() {
	const devices = 2000
	stored := make(chan struct{})
	for _, change := range []func(eps.IMSI){
		func(imsi eps.IMSI) {
			_, err := l.sessions.Create(session.Request{IMSI: imsi, Peer: l.mme.Addr(), APN: "internet", Address: eps.PDNAddress{Type: eps.IPv4}, EBI: 5})
			check.NoError(l, err)
		},
		func(imsi eps.IMSI) { l.sessions.RemoveDevice(l.sessions.ByIMSI(imsi)) },
	} {
		l.sessions.Lock()
		for n := range devices {
			change(someone.Add(n))
		}
		l.sessions.AfterCommit(func() { stored <- struct{}{} })
		l.sessions.Unlock()
		next(l, stored)
	}
}

func TestFullDisk(t *testing.T) {
	l := newLab(t, durableConfig(t))
	const room = 1 << 20 // for the other files of this process
	for size := int64(0); size < room; {
		l.fillStateFile()
		info, err := os.Stat(l.config.StateFile)
		check.NoError(t, err)
		size = info.Size()
	}
	stays, leaves := l.attach(0, eps.IPv4), l.attach(1, eps.IPv4)
	func() {
		var limit syscall.Rlimit
		check.NoError(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
		check.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: room, Max: limit.Max}))
		defer func() { check.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)) }()
		check.Equal(t, l.create(request(2, eps.IPv4)).Cause, gtp.NoResourcesAvailable)
		check.Equal(t, leaves.detach(), gtp.RequestAccepted)
		check.Equal(t, strings.Contains(l.Problems()[0], "the state file cannot be written"), true)
		stays.ping(stays.Address.IPv4, 100)
	}()
	check.Eventually(t, patience, "the problem clears, with no traffic", func() bool { return len(l.Problems()) == 0 })
	check.Equal(t, l.create(request(3, eps.IPv4)).Cause, gtp.RequestAccepted)
	check.NoError(t, l.Close())
	l.start()
	l.holds(2, 2, 2, 0)
}
