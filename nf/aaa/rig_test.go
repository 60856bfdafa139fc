package aaa_test

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/egaka"
	"github.com/covey-epc/covey/hss"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/sqlite"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran/wifi"
	"github.com/covey-epc/covey/trace"
)

const secret = "a made-up shared secret"

var (
	realm     = eap.Realm(eps.MustPLMN("001/01"))
	groupType = egaka.Type(group.DefaultCodePoints())
	anyPort   = netip.MustParseAddrPort("127.0.0.1:0")
)

// home is covey's HSS, with subscribers in groups.
type home struct {
	db        *sqlite.DB
	hssConfig hss.Config
	server    *hss.Server
}

func startHome(t testing.TB, subscribers, groupSize int) *home {
	db, err := sqlite.Open(filepath.Join(t.TempDir(), "covey.db"), sqlite.Options{})
	check.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	_, err = db.Import(t.Context(), func(yield func(store.Subscriber, error) bool) {
		for i := range subscribers {
			s := storetest.Subscriber(i)
			s.Group, s.AMF = fmt.Sprint("group", i/groupSize), aka.SeparationBit
			if !yield(s, nil) {
				return
			}
		}
	}, store.ImportOptions{})
	check.NoError(t, err)
	cfg := hss.DefaultConfig()
	cfg.Listen = []diameter.Endpoint{{Address: testenv.FreeAddress(t), Transport: diameter.TCP}}
	server, err := hss.Start(cfg, db, trace.Hooks{})
	check.NoError(t, err)
	t.Cleanup(func() { _ = server.Close() })
	return &home{db, cfg, server}
}

// config is that of a server on a free port, whose HSS is at an address.
func config(hss netip.AddrPort) aaa.Config {
	cfg := aaa.DefaultConfig()
	cfg.Listen, cfg.Clients = anyPort, []aaa.Client{aaa.LoopbackClient(secret)}
	cfg.HSS.Peers[0].Address, cfg.HSS.Peers[0].Transport = hss, diameter.TCP
	return cfg
}

// rig is an HSS, an AAA server and an access point.
type rig struct {
	*home
	t      testing.TB
	server *aaa.Server
	ap     *wifi.AccessPoint
	// The messages at the AAA server's sockets.
	swx, radius atomic.Int64

	mu       sync.Mutex
	outcomes []trace.Outcome
	tap      func(trace.Packet)
}

func start(t testing.TB, tune ...func(*aaa.Config)) *rig {
	return startHome(t, 10, 10).serve(t, tune...)
}

func (h *home) serve(t testing.TB, tune ...func(*aaa.Config)) *rig {
	r := serveFor(t, h.server.Addrs()[0], tune...)
	r.home = h
	return r
}

// serveFor starts an AAA server and an access point, for the HSS at an address.
func serveFor(t testing.TB, hss netip.AddrPort, tune ...func(*aaa.Config)) *rig {
	r, cfg := &rig{t: t}, config(hss)
	for _, f := range tune {
		f(&cfg)
	}
	var err error
	r.server, err = aaa.Start(cfg, trace.Hooks{OnPacket: r.packet, OnOutcome: r.outcome})
	check.NoError(t, err)
	t.Cleanup(func() { check.NoError(t, r.server.Close()) })
	dt.Until(t, "the HSS is up", func() bool { return r.server.Stats().HSS.Up() == 1 })
	r.ap = accessPoint(t, wifi.AccessPointConfig{Server: r.server.Addr(), Secret: secret})
	r.swx.Store(0)
	return r
}

func accessPoint(t testing.TB, cfg wifi.AccessPointConfig) *wifi.AccessPoint {
	cfg.Retry = 10 * time.Second // so that a loaded machine does not change the counts
	ap, err := wifi.NewAccessPoint(cfg, trace.Hooks{})
	check.NoError(t, err)
	t.Cleanup(func() { _ = ap.Close() })
	return ap
}

func (r *rig) packet(p trace.Packet) {
	map[trace.Link]*atomic.Int64{trace.SWx: &r.swx, trace.RADIUS: &r.radius}[p.Link].Add(1)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tap != nil {
		r.tap(p)
	}
}

func (r *rig) outcome(o trace.Outcome) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.outcomes = append(r.outcomes, o)
}

// reported waits for an outcome whose detail has some words, and takes it off the list.
func (r *rig) reported(procedure string, result trace.Result, words ...string) (found trace.Outcome) {
	r.t.Helper()
	defer func() {
		r.mu.Lock()
		if r.t.Failed() {
			r.t.Logf("other outcomes: %+v", r.outcomes[:min(len(r.outcomes), 20)])
		}
		r.mu.Unlock()
	}()
	dt.Until(r.t, fmt.Sprintf("%s ends in %q with %q", procedure, result, words), func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		i := slices.IndexFunc(r.outcomes, func(o trace.Outcome) bool {
			return o.Procedure == procedure && o.Result == result &&
				!slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(o.Detail, w) })
		})
		if i >= 0 {
			found = r.outcomes[i]
			r.outcomes = slices.Delete(r.outcomes, i, i+1)
		}
		return i >= 0
	})
	return found
}

// card returns that of a subscriber, which has seen sequence numbers up to sqn.
func card(i int, sqn aka.SQN) *aka.Card {
	s := storetest.Subscriber(i)
	return aka.NewCard(s.IMSI, s.Credentials, sqn)
}

const farAhead = aka.SQN(1 << 30)

func stock(methods ...eap.Type) wifi.StationConfig {
	return wifi.StationConfig{AKAPeerConfig: eap.AKAPeerConfig{Realm: realm, Methods: methods}}
}

// member returns the configuration of a station that runs EG-AKA, and falls back to methods.
func member(card aka.USIM, methods ...eap.Type) wifi.StationConfig {
	cfg := stock(methods...)
	cfg.Member = device.New(card, device.State{}, device.Config{TrustedClock: true})
	return cfg
}

// logIn expects a station to get in by a method, with the key that the access point got.
func (r *rig) logIn(s *wifi.Station, want eap.Type) wifi.Login {
	r.t.Helper()
	login, err := r.ap.LogIn(r.t.Context(), s)
	if err != nil || login.Method != want {
		r.t.Fatalf("the log-in ended with %v and error %v, want %v", login.Method, err, want)
	}
	return login
}

// costs checks how many messages f takes.
func (r *rig) costs(radius, swx int64, f func()) {
	r.t.Helper()
	r.radius.Store(0)
	r.swx.Store(0)
	f()
	if r.radius.Load() != radius || r.swx.Load() != swx {
		r.t.Errorf("%d RADIUS and %d Diameter messages, want %d and %d", r.radius.Load(), r.swx.Load(), radius, swx)
	}
}

// each calls f for 0 to n-1, so many at a time.
func each(n, width int, f func(i int)) {
	var next atomic.Int64
	var all sync.WaitGroup
	for range width {
		all.Go(func() {
			for i := int(next.Add(1)); i <= n; i = int(next.Add(1)) {
				f(i - 1)
			}
		})
	}
	all.Wait()
}
