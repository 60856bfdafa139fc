package agent_test

import (
	"bytes"
	"errors"
	"testing"

	"go.uber.org/goleak"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/nf/agent"
	"github.com/covey-epc/covey/trace"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	first    = eps.MustIMSI("001010000000000")
	plmn     = eps.MustPLMN("001/01")
	theAgent = diameter.PeerConfig{Identity: "agent.localdomain", Realms: []diameter.Identity{dt.Realm}}
)

func startAgent(t *testing.T, hss diameter.PeerConfig) *agent.Server {
	cfg := agent.DefaultConfig()
	cfg.MME = dt.Config(cfg.MME.Identity, diameter.PeerConfig{Identity: "mme1"}, diameter.PeerConfig{Identity: "mme2"})
	cfg.HSS.Config = dt.Config(theAgent.Identity, hss)
	s, err := agent.Start(cfg, trace.Hooks{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	dt.Until(t, "the HSS is up", func() bool { return s.Stats().HSS.Up() == 1 })
	return s
}

// startMME returns a node that knows nothing of covey's extensions.
func startMME(t *testing.T, name diameter.Identity, s *agent.Server) (*diameter.Node, <-chan *diameter.Request) {
	handle, inbox := dt.Inbox()
	n := dt.Start(t, dt.Config(name, diameter.PeerConfig{Identity: "hss.localdomain", Address: s.Addrs()[0]}), handle)
	dt.WaitUp(t, n, 1)
	return n, inbox
}

func startStockHSS(t *testing.T) (*diameter.Node, <-chan *diameter.Request) {
	handle, inbox := dt.Inbox()
	return dt.Start(t, dt.Config("real.localdomain", theAgent), handle), inbox
}

// foreign adds an AVP that covey does not know to a body.
type foreign struct{ diameter.Body }

var avpForeign = diameter.DefineIgnorable(99, 1, "Foreign")

func (f foreign) Describe(c *diameter.Codec) {
	f.Body.Describe(c)
	diameter.String(c, avpForeign, new("foreign"))
}

func (f foreign) Command() diameter.Command { return f.Body.(diameter.RequestBody).Command() }

func TestPlainProxyBeforeAStockHSS(t *testing.T) {
	hss, inbox := startStockHSS(t)
	mme, _ := startMME(t, "mme1", startAgent(t, dt.Dial(hss)))
	vector := aka.Credentials{}.Vector(aka.RAND{}, 32, 0, plmn)
	air, aia := &s6a.AIR{IMSI: first, VisitedPLMN: plmn, Vectors: 2}, &s6a.AIA{Vectors: []aka.Vector{vector, vector}}
	const routeRecord = "\x00\x00\x01\x1a\x40\x00\x00\x0cmme1"
	for i, c := range []struct {
		dt.Exchange
		result diameter.Result
	}{
		{dt.Exchange{Request: air, Answer: aia}, diameter.Success},
		{dt.Exchange{Request: air, Answer: aia}, diameter.Success},
		{dt.Exchange{Request: air, Answer: &s6a.AIA{}}, diameter.UserUnknown},
		{dt.Exchange{Request: &s6a.ULR{IMSI: first}, Answer: &s6a.ULA{}}, diameter.Success},
		{dt.Exchange{Request: &s6a.PUR{IMSI: first}, Answer: &s6a.PUA{}}, diameter.Success},
	} {
		answer := dt.Send(mme, diameter.Route{}, foreign{c.Request})
		r := dt.Receive(t, inbox)
		// Only the first asks what the HSS supports.
		if ends := bytes.HasSuffix(r.Raw, []byte("foreign\x00"+routeRecord)); r.Origin.Host != "mme1" || ends != (i > 0) {
			t.Errorf("request %d came as %q", i, r.Raw)
		}
		r.Answer(c.result, foreign{c.Answer})
		want := diameter.Message{Command: r.Command, Flags: diameter.FlagProxiable, EndToEnd: r.EndToEnd, SessionID: r.SessionID, Origin: hss.Address(), Result: c.result}
		if got := answer.Must(t).Raw; !bytes.Equal(got[16:], want.Append(nil, foreign{c.Answer}, diameter.Extensions{})[16:]) {
			t.Errorf("answer %d came as %q", i, got)
		}
	}
}

// The agent has seen no request of either MME, as after a restart.
func TestRequestsOfTheHSSFindTheirMME(t *testing.T) {
	hss, _ := startStockHSS(t)
	s := startAgent(t, dt.Dial(hss))
	_, one := startMME(t, "mme1", s)
	mme2, two := startMME(t, "mme2", s)
	to := func(host diameter.Identity) diameter.Route {
		return diameter.Route{Destination: diameter.Address{Host: host, Realm: dt.Realm}}
	}
	for _, request := range []diameter.RequestBody{&s6a.CLR{IMSI: first}, &s6a.IDR{IMSI: first}, &s6a.DSR{IMSI: first}, &s6a.RSR{}} {
		for name, inbox := range map[diameter.Identity]<-chan *diameter.Request{"mme1": one, "mme2": two} {
			answer := dt.Send(hss, to(name), request)
			dt.Receive(t, inbox).Answer(diameter.Success, nil)
			if m := answer.Must(t); m.Origin.Host != name || m.Err() != nil {
				t.Errorf("%T for %s: %v from %s", request, name, m.Err(), m.Origin.Host)
			}
		}
	}
	dt.Send(hss, to(theAgent.Identity), &s6a.RSR{}).Must(t)
	for _, inbox := range []<-chan *diameter.Request{one, two} {
		r := dt.Receive(t, inbox)
		r.Answer(diameter.Success, nil)
		if r.Command != s6a.Reset {
			t.Errorf("got %v", r.Command)
		}
	}
	_ = mme2.Close()
	if m := dt.Send(hss, to("mme2"), &s6a.CLR{IMSI: first}).Must(t); m.Result != diameter.UnableToDeliver || len(one) > 0 {
		t.Errorf("for an MME that is down: %v", m.Result)
	}
}

func TestRefusals(t *testing.T) {
	hss, _ := startStockHSS(t)
	mme, _ := startMME(t, "mme1", startAgent(t, dt.Dial(hss)))
	borrowed := diameter.Route{Origin: diameter.Address{Host: "mme2", Realm: dt.Realm}}
	if m := dt.Send(mme, borrowed, &s6a.ULR{IMSI: first}).Must(t); m.Result != diameter.AuthorizationRejected {
		t.Errorf("in another MME's name: %v", m.Result)
	}
	_ = hss.Close()
	for _, request := range []diameter.RequestBody{&s6a.AIR{IMSI: first}, &s6a.ULR{IMSI: first}} {
		if err := dt.Call(t, mme, request, nil); !errors.Is(err, diameter.UnableToComply) {
			t.Errorf("%T with the HSS down: %v", request, err)
		}
	}
}

func TestConfig(t *testing.T) {
	cfg := agent.DefaultConfig()
	if err := cfg.Validate(); err != nil || cfg.MME.Identity != "hss.localdomain" || cfg.MME.Listen[0].Address.String() != "127.0.0.8:3868" {
		t.Errorf("%v: %+v", err, cfg.MME)
	}
	for key, spoil := range map[string]func(*agent.Config){
		"hss.peers.0.address": func(c *agent.Config) { c.HSS.Peers[0].Address = c.MME.Listen[0].Address },
		"hss.cache_size":      func(c *agent.Config) { c.HSS.CacheSize = 1 },
		"mme.realm":           func(c *agent.Config) { c.MME.Realm = "" },
	} {
		cfg := agent.DefaultConfig()
		spoil(&cfg)
		if err, ok := errors.AsType[*conf.Error](cfg.Validate()); !ok || err.Key != key {
			t.Errorf("%s: got %v", key, cfg.Validate())
		}
	}
}
