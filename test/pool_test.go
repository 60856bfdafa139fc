package test

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/sqlite"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nf/gateway"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

var (
	freePort = netip.MustParseAddrPort("127.0.0.1:0")
	poolTAI  = eps.TAI{PLMN: eps.MustPLMN("001/01"), TAC: 1}
)

// site starts parts of a core on free ports, for the length of a test.
type site struct {
	*testing.T
	ctx context.Context
}

func newSite(t *testing.T) *site {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	return &site{t, ctx}
}

func (s *site) until(what string, holds func() bool) {
	s.Helper()
	for ; !holds(); time.Sleep(10 * time.Millisecond) {
		if s.ctx.Err() != nil {
			s.Fatalf("waited in vain until %s", what)
		}
	}
}

func (s *site) gateway() *gateway.Server {
	cfg := gateway.DefaultConfig()
	cfg.S11, cfg.GTPU, cfg.TUN, cfg.StateFile = freePort, freePort, "", ""
	cfg.MMEs = []netip.Prefix{netip.PrefixFrom(freePort.Addr(), 32)}
	g, err := gateway.Start(cfg, trace.Hooks{})
	check.NoError(s, err)
	s.Cleanup(func() { check.NoError(s, g.Close()) })
	return g
}

func mmeIdentity(code eps.MMECode) diameter.Identity {
	return diameter.Identity(fmt.Sprintf("mme%d.localdomain", code))
}

// mme returns once it has reached the HSSs, which are hss0.localdomain and so on.
func (s *site) mme(code eps.MMECode, sgw netip.AddrPort, homes ...netip.AddrPort) *mme.Server {
	cfg := mme.DefaultConfig()
	cfg.Code, cfg.State, cfg.S1.Listen, cfg.S11.Listen = code, "", freePort, freePort
	cfg.S11.SGWs, cfg.S11.PGW = []netip.AddrPort{sgw}, sgw.Addr()
	cfg.S6a.Identity, cfg.S6a.Peers, cfg.S6a.Reconnect = mmeIdentity(code), nil, time.Second
	cfg.S6a.Timeout = time.Minute // a crowded machine must not look like a dead HSS
	for i, addr := range homes {
		identity := diameter.Identity(fmt.Sprintf("hss%d.localdomain", i))
		cfg.S6a.Peers = append(cfg.S6a.Peers, diameter.PeerConfig{Identity: identity, Address: addr, Transport: diameter.TCP})
	}
	m, err := mme.Start(cfg, trace.Hooks{})
	check.NoError(s, err)
	s.Cleanup(func() { check.NoError(s, m.Close()) })
	s.until("the MME has its HSSs", func() bool { return m.Stats().HSS.Up() == len(homes) })
	return m
}

func (s *site) enb(cfg ran.Config) *ran.ENB {
	cfg.TAI = poolTAI
	enb, err := ran.Dial(s.ctx, cfg, trace.Hooks{})
	check.NoError(s, err)
	s.Cleanup(func() { _ = enb.Close() })
	return enb
}

// witness is a card that fails the test if two challenges have one SEQ.
type witness struct {
	*aka.Card
	t testing.TB

	mu   sync.Mutex
	seen map[uint64]aka.RAND
}

func newWitness(t testing.TB, i int) *witness {
	s := storetest.Subscriber(i)
	return &witness{Card: aka.NewCard(s.IMSI, s.Credentials, 0), t: t, seen: map[uint64]aka.RAND{}}
}

func (w *witness) Authenticate(rand aka.RAND, autn aka.AUTN) (aka.Response, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	blank := aka.NewCard(w.IMSI(), w.Credentials, 0)
	if _, err := blank.Authenticate(rand, autn); err != nil {
		w.t.Errorf("%v: %v", w.IMSI(), err)
	}
	seq := blank.SQN().SEQ()
	if first, ok := w.seen[seq]; ok && first != rand { // else it is a retransmission
		w.t.Errorf("%v: SEQ %d was issued twice", w.IMSI(), seq)
	}
	w.seen[seq] = rand
	return w.Card.Authenticate(rand, autn)
}

// envVictim makes a run of the test into the MME that is killed. It holds the
// addresses of the gateway and the HSS.
const envVictim = "COVEY_TEST_VICTIM_MME"

func (s *site) beVictimMME(addresses string) {
	var sgw, home string
	_, err := fmt.Sscan(addresses, &sgw, &home)
	check.NoError(s, err)
	fmt.Printf("S1 is at %v.\n", s.mme(1, netip.MustParseAddrPort(sgw), netip.MustParseAddrPort(home)).S1Addr())
	<-s.ctx.Done()
}

func TestDevicesOfAKilledMMEComeBackOnTheOther(t *testing.T) {
	s := newSite(t)
	if addresses := os.Getenv(envVictim); addresses != "" {
		s.beVictimMME(addresses)
		return
	}
	const n = 40
	db, err := sqlite.Open(filepath.Join(t.TempDir(), "covey.db"), sqlite.Options{})
	check.NoError(s, err)
	t.Cleanup(func() { check.NoError(s, db.Close()) })
	_, err = db.Import(s.ctx, storetest.Fleet(n), store.ImportOptions{})
	check.NoError(s, err)
	cfg := hss.DefaultConfig()
	cfg.Identity, cfg.Listen = "hss0.localdomain", []diameter.Endpoint{{Address: freePort, Transport: diameter.TCP}}
	cfg.Peers = []hss.Peer{hss.LocalPeer(mmeIdentity(1)), hss.LocalPeer(mmeIdentity(2))}
	home, err := hss.Start(cfg, db, trace.Hooks{})
	check.NoError(s, err)
	t.Cleanup(func() { check.NoError(s, home.Close()) })
	sgw := s.gateway().S11Addr()

	self, err := os.Executable()
	check.NoError(s, err)
	cmd := exec.Command(self, "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), fmt.Sprintf("%s=%v %v", envVictim, sgw, home.Addrs()[0]))
	victim := testenv.StartCommand(t, cmd)
	pool := []netip.AddrPort{netip.MustParseAddrPort(victim.WaitFor(`S1 is at (\S+)\.\n`)[1]), s.mme(2, sgw, home.Addrs()[0]).S1Addr()}
	enb := s.enb(ran.Config{MMEs: pool, SCTP: sctp.Config{Heartbeat: 500 * time.Millisecond}})

	devices, lost := make([]*ran.Device, n), 0
	for i := range devices {
		devices[i] = enb.Add(ran.DeviceConfig{Card: newWitness(t, i), BackoffScale: 100})
		_, err := devices[i].Do(s.ctx, ran.Attach{})
		check.NoError(s, err)
		if i%2 == 0 { // so both idle and connected ones lose their MME
			_, err = devices[i].Do(s.ctx, ran.Release{})
			check.NoError(s, err)
		}
		if devices[i].Status().GUTI.GUMMEI.Code == 1 {
			lost++
		}
	}
	if lost == 0 || lost == n {
		t.Fatalf("%d of %d devices are on the first MME", lost, n)
	}

	victim.Kill()
	// Nothing tells a device that its MME is gone, until it next has something to send.
	s.until("all are served by the second MME", func() bool {
		back := 0
		for _, d := range devices {
			if status := d.Status(); status.Registered && status.Connected && status.GUTI.GUMMEI.Code == 2 {
				back++
			} else if status.Registered && !status.Connected {
				d.Start(ran.Service{})
			}
		}
		return back == n
	})
	for r, err := range store.All(s.ctx, db, "") {
		check.NoError(s, err)
		if r.Location.MME.Host != string(mmeIdentity(2)) {
			t.Errorf("the HSS has %v at %q", r.IMSI, r.Location.MME.Host)
		}
	}
}
