package diameter_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	air    = &s6a.AIR{IMSI: eps.MustIMSI("001010000000001"), VisitedPLMN: eps.MustPLMN("001/01")}
	vector = aka.Credentials{}.Vector(aka.RAND{1}, 32, 0, air.VisitedPLMN)
	theMME = diameter.PeerConfig{Identity: "mme.localdomain"}
)

func serveAIR(r *diameter.Request) {
	if _, err := s6a.Decode(&r.Message); err != nil {
		r.Refuse(err)
		return
	}
	r.Answer(diameter.Success, &s6a.AIA{Vectors: []aka.Vector{vector}})
}

func startHSS(t testing.TB, name diameter.Identity, handle func(*diameter.Request)) *diameter.Node {
	return dt.Start(t, dt.Config(name, theMME), handle)
}

func startMME(t testing.TB, peers ...diameter.PeerConfig) *diameter.Node {
	n := dt.Start(t, dt.Config(theMME.Identity, peers...), nil)
	dt.WaitUp(t, n, len(peers))
	return n
}

func wantVector(t *testing.T, n *diameter.Node) {
	t.Helper()
	var aia s6a.AIA
	if err := dt.Call(t, n, air, &aia); err != nil || len(aia.Vectors) != 1 || aia.Vectors[0] != vector {
		t.Fatalf("got %d vectors, %v", len(aia.Vectors), err)
	}
}

func TestTransports(t *testing.T) {
	for _, transport := range []diameter.Transport{diameter.Auto, diameter.TCP, diameter.SCTP} {
		cfg := dt.Config("hss.localdomain", theMME)
		cfg.Listen[0].Transport = transport
		peer := dt.Dial(dt.Start(t, cfg, func(r *diameter.Request) {
			var m s6a.EnvelopeRequest
			r.Answer(diameter.ResultOf(r.Decode(&m)), &s6a.EnvelopeAnswer{Envelopes: [][]byte{m.Envelope}})
		}))
		peer.Transport = transport
		mme := startMME(t, peer)
		var echo s6a.EnvelopeAnswer
		large := strings.Repeat("0123456789", 10000)
		if err := dt.Call(t, mme, &s6a.EnvelopeRequest{Envelope: []byte(large)}, &echo); err != nil || string(echo.Envelopes[0]) != large {
			t.Errorf("%q: %v", transport, err)
		}
		if got := mme.Stats().Peers[0].Transport; transport != diameter.Auto && got != transport {
			t.Errorf("the link is %s, want %s", got, transport)
		}
		if err := dt.Call(t, mme, &s6a.EnvelopeRequest{Envelope: make([]byte, diameter.MaxMessage)}, nil); !errors.Is(err, diameter.ErrTooLarge) {
			t.Errorf("an oversize request gave %v", err)
		}
	}
}

func TestReconnectsUnaided(t *testing.T) {
	cfg := dt.Config("hss.localdomain", theMME)
	cfg.Listen[0].Address = testenv.FreeAddress(t)
	hss := dt.Start(t, cfg, serveAIR)
	events := make(chan string, 8)
	var disconnects atomic.Int32
	mme := dt.StartService(t, dt.Config(theMME.Identity, dt.Dial(hss)), diameter.Service{
		PeerUp:   func(*diameter.Peer) { events <- "up" },
		PeerDown: func(*diameter.Peer) { events <- "down" },
	}, trace.Hooks{OnPacket: func(p trace.Packet) {
		if m, err := diameter.Parse(p.Data, diameter.Extensions{}); err == nil && strings.HasPrefix(m.Name(), "DP") {
			disconnects.Add(1)
		}
	}})
	got := dt.Receive(t, events)
	wantVector(t, mme) // so the link is up at both ends
	_ = hss.Close()
	got += " " + dt.Receive(t, events)
	if err := dt.Call(t, mme, air, nil); !errors.Is(err, diameter.ErrNoPeer) || disconnects.Load() != 2 {
		t.Errorf("without the HSS: %v, after %d of DPR and DPA", err, disconnects.Load())
	}
	dt.Start(t, cfg, serveAIR)
	got += " " + dt.Receive(t, events)
	if got != "up down up" {
		t.Errorf("events: %s", got)
	}
	wantVector(t, mme)
}

func TestLeavingInOrderIsNoWarning(t *testing.T) {
	var log strings.Builder // written before PeerDown
	down := make(chan *diameter.Peer, 1)
	hss := dt.StartService(t, dt.Config("hss.localdomain", theMME), diameter.Service{PeerDown: func(p *diameter.Peer) { down <- p }},
		trace.Hooks{Log: slog.New(slog.NewTextHandler(&log, nil))})
	_ = startMME(t, dt.Dial(hss)).Close()
	dt.Receive(t, down)
	if strings.Contains(log.String(), "WARN") || !strings.Contains(log.String(), "has disconnected") {
		t.Errorf("after a DPR:\n%s", &log)
	}
	dt.WaitUp(t, hss, 0)
	conn, err := net.Dial("tcp", hss.Addrs()[0].String())
	if got := newRawPeer(t, conn, err).greet("mme.localdomain", s6aID); got != diameter.Success {
		t.Fatal(got)
	}
	_ = conn.Close()
	dt.Receive(t, down)
	if !strings.Contains(log.String(), `WARN msg="Diameter peer is down"`) {
		t.Errorf("without one:\n%s", &log)
	}
}

func TestCloseWaitsForOpenRequests(t *testing.T) {
	handle, inbox := dt.Inbox()
	hss := startHSS(t, "hss.localdomain", handle)
	answer := dt.Send(startMME(t, dt.Dial(hss)), diameter.Route{}, air)
	r := dt.Receive(t, inbox)
	go func() { _ = hss.Close() }()
	dt.WaitUp(t, hss, 0)
	r.Answer(diameter.UserUnknown, nil)
	r.Answer(diameter.Success, nil)
	if err := answer.Must(t).Err(); !errors.Is(err, diameter.UserUnknown) || err.Error() != "user unknown (experimental 5001)" {
		t.Errorf("got %v", err)
	}
}

func TestElectionLeavesOneLink(t *testing.T) {
	for range 20 {
		var nodes [2]*diameter.Node
		var downs atomic.Int32
		names, addrs := [2]diameter.Identity{"a.localdomain", "b.localdomain"}, [2]netip.AddrPort{testenv.FreeAddress(t), testenv.FreeAddress(t)}
		for i := range nodes {
			cfg := dt.Config(names[i], diameter.PeerConfig{Identity: names[1-i], Address: addrs[1-i], Transport: diameter.TCP})
			cfg.Listen[0].Address = addrs[i]
			service := diameter.Service{Applications: []diameter.Application{diameter.S6a}, Handle: serveAIR, PeerDown: func(*diameter.Peer) { downs.Add(1) }}
			var err error
			nodes[i], err = diameter.New(cfg, service, trace.Hooks{})
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = nodes[i].Close() })
		}
		nodes[0].Run()
		nodes[1].Run()
		for _, n := range nodes {
			dt.WaitUp(t, n, 1)
			wantVector(t, n)
		}
		if downs.Load() != 0 {
			t.Fatal("a link came up and was then dropped")
		}
		_, _ = nodes[0].Close(), nodes[1].Close()
	}
}

func TestTimeoutAndBusy(t *testing.T) {
	handle, inbox := dt.Inbox()
	cfg := dt.Config(theMME.Identity, dt.Dial(startHSS(t, "hss.localdomain", handle)))
	cfg.Timeout, cfg.MaxPending = 300*time.Millisecond, 1
	mme := dt.Start(t, cfg, nil)
	dt.WaitUp(t, mme, 1)
	first := dt.Send(mme, diameter.Route{}, air)
	if err := dt.Call(t, mme, air, nil); !errors.Is(err, diameter.ErrBusy) {
		t.Errorf("past the limit: %v", err)
	}
	if _, err := first.Wait(t); !errors.Is(err, diameter.ErrTimeout) || mme.Stats().Peers[0].Timeouts != 1 {
		t.Errorf("unanswered: %v, %+v", err, mme.Stats())
	}
	dt.Receive(t, inbox).Answer(diameter.Success, nil)
}

func TestShedsRequestsPastItsLimit(t *testing.T) {
	handle, inbox := dt.Inbox()
	cfg := dt.Config("hss.localdomain", theMME)
	cfg.MaxPending = 1
	mme := startMME(t, dt.Dial(dt.Start(t, cfg, handle)))
	first := dt.Send(mme, diameter.Route{}, air)
	if m := dt.Send(mme, diameter.Route{}, air).Must(t); m.Result != diameter.TooBusy || m.Flags&diameter.FlagError == 0 {
		t.Errorf("got %v, flags %#x", m.Result, m.Flags)
	}
	serveAIR(dt.Receive(t, inbox))
	if err := first.Must(t).Err(); err != nil {
		t.Error(err)
	}
}

func TestRouting(t *testing.T) {
	peer := func(name diameter.Identity, priority int, realms ...diameter.Identity) diameter.PeerConfig {
		p := dt.Dial(dt.StartService(t, dt.Config(name, theMME), diameter.Service{Handle: serveAIR, Proxy: true}, trace.Hooks{}))
		p.Priority, p.Realms = priority, realms
		return p
	}
	mme := startMME(t, peer("backup", 2), peer("one", 1), peer("two", 1), peer("roaming", 3, "abroad"))
	for _, c := range []struct {
		route diameter.Route
		want  string
	}{
		{diameter.Route{}, "map[one:2 two:2]"},
		{diameter.Route{Destination: diameter.Address{Realm: "LocalDomain"}}, "map[one:2 two:2]"},
		{diameter.Route{Destination: diameter.Address{Host: "BACKUP", Realm: dt.Realm}}, "map[backup:4]"},
		{diameter.Route{Destination: diameter.Address{Host: "far", Realm: "abroad"}}, "map[roaming:4]"},
		{diameter.Route{Via: "backup"}, "map[backup:4]"},
		{diameter.Route{Destination: diameter.Address{Host: "absent", Realm: dt.Realm}}, "map[nobody:4]"},
		{diameter.Route{Destination: diameter.Address{Realm: "elsewhere"}}, "map[nobody:4]"},
	} {
		got := map[diameter.Identity]int{}
		for range 4 {
			if m, err := dt.Send(mme, c.route, air).Wait(t); errors.Is(err, diameter.ErrNoPeer) {
				got["nobody"]++
			} else if err == nil {
				got[m.Origin.Host]++
			}
		}
		if fmt.Sprint(got) != c.want {
			t.Errorf("%+v went to %v, want %s", c.route, got, c.want)
		}
	}
}

func TestBusyPeerIsPassedOver(t *testing.T) {
	backup := dt.Dial(startHSS(t, "backup", serveAIR))
	backup.Priority = 1
	wantVector(t, startMME(t, backup, dt.Dial(startHSS(t, "busy", func(r *diameter.Request) { r.Refuse(diameter.ErrBusy) }))))
}

func TestConfigErrorsNameTheKey(t *testing.T) {
	for key, spoil := range map[string]func(*diameter.Config){
		"identity":           func(c *diameter.Config) { c.Identity = "my mme" },
		"realm":              func(c *diameter.Config) { c.Realm = "" },
		"timeout":            func(c *diameter.Config) { c.Timeout = -1 },
		"listen.0.address":   func(c *diameter.Config) { c.Listen[0].Address = netip.AddrPort{} },
		"listen.0.transport": func(c *diameter.Config) { c.Listen[0].Transport = diameter.TLS },
		"peers.0.transport":  func(c *diameter.Config) { c.Peers[0].Transport = "udp" },
		"peers.0.realms.0":   func(c *diameter.Config) { c.Peers[0].Realms = []diameter.Identity{""} },
		"peers.1.identity":   func(c *diameter.Config) { c.Peers = append(c.Peers, diameter.PeerConfig{Identity: "MME.localdomain"}) },
		"extensions.command": func(c *diameter.Config) { c.Extensions.Command = 318 },
	} {
		cfg := dt.Config("hss.localdomain", theMME)
		spoil(&cfg)
		if err, ok := errors.AsType[*conf.Error](cfg.Validate()); !ok || err.Key != key {
			t.Errorf("%s: got %v", key, cfg.Validate())
		}
	}
}

func TestBusyPortIsNamed(t *testing.T) {
	cfg := dt.Config("second")
	cfg.Listen[0].Address = startHSS(t, "first", nil).Addrs()[0]
	if _, err := diameter.Start(cfg, diameter.Service{}, trace.Hooks{}); err == nil || !strings.Contains(err.Error(), cfg.Listen[0].Address.String()) {
		t.Errorf("got %v", err)
	}
}

// BenchmarkLink has both ends in one process, with 256 requests in flight.
func BenchmarkLink(b *testing.B) {
	mme := startMME(b, dt.Dial(startHSS(b, "hss.localdomain", serveAIR)))
	window := make(chan struct{}, 256)
	b.ReportAllocs()
	for b.Loop() {
		window <- struct{}{}
		mme.Send(diameter.Route{}, air, diameter.Into(new(s6a.AIA), func(err error) {
			<-window
			if err != nil {
				b.Error(err)
			}
		}))
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "AIR/s")
}
