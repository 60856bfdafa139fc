package aaa_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"
	"layeh.com/radius/rfc3576"

	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eap/eapradius"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/trace"
)

// socket is a RADIUS client that a test plays by hand.
type socket struct {
	t      *testing.T
	conn   *net.UDPConn
	secret string
}

func (r *rig) dial(t *testing.T, source, secret string) socket {
	local := netip.AddrPortFrom(netip.MustParseAddr(source), 0)
	conn, err := net.DialUDP("udp", net.UDPAddrFromAddrPort(local), net.UDPAddrFromAddrPort(r.server.Addr()))
	if err != nil {
		t.Skipf("this system does not have %s: %v", source, err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return socket{t, conn, secret}
}

func (s socket) seal(p *radius.Packet) []byte {
	p.Secret = []byte(s.secret)
	b, err := eapradius.Seal(p)
	check.NoError(s.t, err)
	return b
}

func (s socket) send(b []byte) {
	_, err := s.conn.Write(b)
	check.NoError(s.t, err)
}

func (s socket) receive() []byte {
	s.t.Helper()
	b := make([]byte, radius.MaxPacketLength)
	check.NoError(s.t, s.conn.SetReadDeadline(time.Now().Add(time.Minute)))
	n, err := s.conn.Read(b)
	check.NoError(s.t, err)
	return b[:n]
}

// ask expects the next reply to answer p, with a code.
func (s socket) ask(p *radius.Packet, want radius.Code) (*radius.Packet, eap.Packet) {
	s.t.Helper()
	request := s.seal(p)
	s.send(request)
	reply, err := eapradius.OpenReply(s.receive(), request, p.Secret)
	check.NoError(s.t, err)
	if reply.Code != want {
		s.t.Fatalf("got %v, want %v", reply.Code, want)
	}
	raw, _ := eapradius.EAP(reply)
	packet, _ := eap.Parse(raw)
	return reply, packet
}

// silent checks that nothing has been answered: requests are served in order.
func (s socket) silent() {
	s.t.Helper()
	s.ask(radius.New(radius.CodeStatusServer, nil), radius.CodeAccessAccept)
}

func access(packet eap.Packet, after *radius.Packet) *radius.Packet {
	p := radius.New(radius.CodeAccessRequest, nil)
	eapradius.AddEAP(p, packet.Append(nil))
	if after != nil {
		p.Add(rfc2865.State_Type, after.Get(rfc2865.State_Type))
	}
	return p
}

func identity(name string) eap.Packet {
	return eap.Packet{Code: eap.Response, ID: 7, Type: eap.Identity, Data: []byte(name)}
}

func opening() *radius.Packet { return access(identity("6"+storetest.IMSI(0).String()), nil) }

func TestSilentlyDiscarded(t *testing.T) {
	r := start(t)
	s, wrong := r.dial(t, "127.0.0.1", secret), socket{t: t, secret: "another secret"}
	unsigned, err := opening().MarshalBinary()
	check.NoError(t, err)
	unsignedStatus, err := radius.New(radius.CodeStatusServer, nil).MarshalBinary()
	check.NoError(t, err)
	altered := s.seal(opening())
	altered[len(altered)-1]++
	for _, c := range []struct {
		datagram []byte
		result   trace.Result
		cause    string
	}{
		{wrong.seal(opening()), "wrong secret", "different secrets"},
		{altered, "wrong secret", "Message-Authenticator is wrong"},
		{unsigned, "no message authenticator", "no Message-Authenticator"},
		{unsignedStatus, "no message authenticator", "no Message-Authenticator"},
		{s.seal(opening())[:30], "malformed", "length"},
		{nil, "malformed", "20 bytes"},
		{s.seal(radius.New(radius.CodeAccountingRequest, nil)), "unsupported", "Accounting-Request"},
	} {
		s.send(c.datagram)
		s.silent()
		r.reported("access request", c.result, "client loopback at "+s.conn.LocalAddr().String(), c.cause)
	}
	if stats := r.server.Stats(); stats.Logins+stats.Replies != 0 {
		t.Errorf("they left state behind: %+v", stats)
	}
}

func TestRejected(t *testing.T) {
	r := start(t)
	s := r.dial(t, "127.0.0.1", secret)
	stale := opening()
	stale.Add(rfc2865.State_Type, make([]byte, 16))
	for _, c := range []struct {
		request   *radius.Packet
		want      string
		procedure string
		result    trace.Result
	}{
		{stale, "EAP-Failure", "access request", "unknown state"},
		{radius.New(radius.CodeAccessRequest, nil), "code 0", "access request", "unsupported"},
		{access(eap.Packet{Code: eap.Request, ID: 7, Type: eap.Identity}, nil), "EAP-Response/Nak", "access request", "malformed"},
		{access(eap.Packet{Code: eap.Response, ID: 7, Type: eap.AKA}, nil), "EAP-Failure", "access request", "malformed"},
		{access(identity(strings.Repeat("x", 600)), nil), "EAP-Failure", "log-in", "malformed"},
	} {
		if _, got := s.ask(c.request, radius.CodeAccessReject); got.String() != c.want || got.Code != 0 && got.ID != 7 {
			t.Errorf("%s: got %v with ID %d, want %s", c.result, got, got.ID, c.want)
		}
		r.reported(c.procedure, c.result, "client loopback")
	}
}

func TestEachClientHasItsSecretAndItsLogins(t *testing.T) {
	r := start(t, func(c *aaa.Config) {
		c.Clients = []aaa.Client{
			{Name: "site", From: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/30")}, Secret: secret},
			{Name: "hall", From: []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")}, Secret: "the hall's"},
		}
	})
	site, hall := r.dial(t, "127.0.0.1", secret), r.dial(t, "127.0.0.2", "the hall's")
	hall.send(site.seal(opening()))
	hall.silent()
	r.reported("access request", "wrong secret", "client hall")
	r.dial(t, "127.0.0.9", secret).send(site.seal(opening()))
	r.reported("access request", "unknown client", "127.0.0.9")

	challenge, request := site.ask(opening(), radius.CodeAccessChallenge)
	hall.ask(access(request.Refuse(eap.AKA), challenge), radius.CodeAccessReject)
	site.ask(access(request.Refuse(eap.AKA), challenge), radius.CodeAccessChallenge)
}

// Every request is sent three times: twice at once, and once after the reply.
func TestRetransmissionsGetTheSameReply(t *testing.T) {
	r := start(t, func(c *aaa.Config) { c.SessionTimeout = time.Hour })
	s := r.dial(t, "127.0.0.1", secret)
	device := eap.NewAKAPeer(card(0, 0), stock(eap.AKAPrime).AKAPeerConfig)
	peer := eap.NewPeer(device.Identity(), device.Begin(device.Identity())...)
	packet := eap.Packet{Code: eap.Request, Type: eap.Identity}.Append(nil)
	var reply *radius.Packet
	var earlier [][]byte
	next := func() (b []byte) {
		for b = s.receive(); slices.ContainsFunc(earlier, func(e []byte) bool { return bytes.Equal(e, b) }); {
			b = s.receive()
		}
		return b
	}
	for {
		response, err := peer.Receive(time.Now(), packet)
		check.NoError(t, err)
		if peer.Done() {
			break
		}
		parsed, _ := eap.Parse(response)
		p := access(parsed, reply)
		p.Identifier = 1
		p.Add(rfc2865.ProxyState_Type, []byte("first"))
		p.Add(rfc2865.UserName_Type, []byte("someone"))
		p.Add(rfc2865.ProxyState_Type, []byte("second"))
		request := s.seal(p)
		s.send(request)
		s.send(request)
		first := next()
		s.send(request)
		if !bytes.Equal(next(), first) {
			t.Fatal("the replies differ")
		}
		reply, err = eapradius.OpenReply(first, request, p.Secret)
		check.NoError(t, err)
		if states, _ := rfc2865.ProxyState_GetStrings(reply); !slices.Equal(states, []string{"first", "second"}) {
			t.Errorf("Proxy-State: %q", states)
		}
		packet, _ = eapradius.EAP(reply)
		earlier = append(earlier, first)
	}
	if _, ok := peer.Keys(); !ok || r.swx.Load() != 2 || rfc2865.SessionTimeout_Get(reply) != 3600 || rfc2865.UserName_GetString(reply) != "someone" {
		t.Errorf("success %v, with %d Diameter messages: %+v", ok, r.swx.Load(), reply.Attributes)
	}
	dt.Until(t, "six are counted", func() bool { return r.server.Stats().Retransmissions == 6 })
}

func TestEAPStartAndInvalidResponses(t *testing.T) {
	r := start(t)
	s := r.dial(t, "127.0.0.1", secret)
	p := radius.New(radius.CodeAccessRequest, nil)
	p.Add(79, nil)
	challenge, request := s.ask(p, radius.CodeAccessChallenge)
	if request.Type != eap.Identity {
		t.Fatalf("EAP-Start got %v", request)
	}
	challenge, request = s.ask(access(request.Reply([]byte("anonymous")), challenge), radius.CodeAccessChallenge)
	late := request.Reply(nil)
	late.ID--
	for range 5 {
		reply, again := s.ask(access(late, challenge), radius.CodeAccessChallenge)
		if !bytes.Equal(again.Append(nil), request.Append(nil)) || rfc3576.ErrorCause_Get(reply) != 202 {
			t.Fatalf("got %v and Error-Cause %d", again, rfc3576.ErrorCause_Get(reply))
		}
	}
	s.ask(access(late, challenge), radius.CodeAccessReject)
	r.reported("eap-aka-prime", "malformed", "does not answer")
}

func TestHalfFinishedLoginsTimeOut(t *testing.T) {
	r := start(t, func(c *aaa.Config) { c.Limits.Logins, c.Timeout = 2, time.Second })
	s := r.dial(t, "127.0.0.1", secret)
	challenge, request := s.ask(opening(), radius.CodeAccessChallenge)
	r.reported("eap-aka-prime", "timeout", "client loopback", "AKA'-Identity")
	dt.Until(t, "all is freed", func() bool { stats := r.server.Stats(); return stats.Logins+stats.Replies == 0 })
	s.ask(access(request.Refuse(eap.AKA), challenge), radius.CodeAccessReject)
	s.ask(opening(), radius.CodeAccessChallenge)
}

func TestBadConfiguration(t *testing.T) {
	for key, change := range map[string]func(*aaa.Config){
		"clients":                   func(c *aaa.Config) { c.Clients = aaa.DefaultConfig().Clients },
		"clients.0.secret":          func(c *aaa.Config) { c.Clients[0].Secret = "" },
		"clients.0.name":            func(c *aaa.Config) { c.Clients[0].Name = "" },
		"clients.0.from":            func(c *aaa.Config) { c.Clients[0].From = nil },
		"clients.1.from.0":          func(c *aaa.Config) { c.Clients = append(c.Clients, c.Clients[0]) },
		"methods.1":                 only(aaa.AKA, "eap-sim"),
		"access_network":            func(c *aaa.Config) { c.AccessNetwork = "" },
		"pseudonym_secret":          func(c *aaa.Config) { c.PseudonymSecret = "short" },
		"reauthentication.lifetime": func(c *aaa.Config) { c.Reauthentication.Lifetime = 0 },
		"realms":                    func(c *aaa.Config) { c.Realms = nil },
		"realms.1":                  func(c *aaa.Config) { c.Realms = eap.Realms{"home", "*"} },
		"limits.logins":             func(c *aaa.Config) { c.Limits.Logins = 0 },
		"hss.peers":                 func(c *aaa.Config) { c.HSS.Peers = nil },
	} {
		cfg := config(netip.MustParseAddrPort("127.0.0.1:1"))
		change(&cfg)
		if err, ok := errors.AsType[*conf.Error](cfg.Validate()); !ok || err.Key != key {
			t.Errorf("got %v, want an error at %s", cfg.Validate(), key)
		}
	}
}

func TestShortSecretIsTakenOnlyOnLoopback(t *testing.T) {
	for from, taken := range map[string]bool{"127.0.0.0/8": true, "::1/128": true, "192.0.2.0/28": false, "127.0.0.1/7": false, "::1/0": false} {
		cfg := config(netip.MustParseAddrPort("127.0.0.1:1"))
		cfg.Clients[0].From = []netip.Prefix{netip.MustParsePrefix("127.0.0.9/32"), netip.MustParsePrefix(from)}
		check.NoError(t, cfg.Validate())
		cfg.Clients[0].Secret = "SECRET"
		if err, refused := errors.AsType[*conf.Error](cfg.Validate()); refused == taken || refused && err.Key != "clients.0.secret" {
			t.Errorf("%s: %v", from, cfg.Validate())
		}
	}
}

func TestClientMayNotKnowThePseudonymSecret(t *testing.T) {
	cfg := config(netip.MustParseAddrPort("127.0.0.1:1"))
	cfg.PseudonymSecret = secret
	if err, ok := errors.AsType[*conf.Error](cfg.Validate()); !ok || err.Key != "pseudonym_secret" {
		t.Errorf("got %v", cfg.Validate())
	}
}

func TestBusyPortIsNamed(t *testing.T) {
	r := start(t)
	cfg := config(r.home.server.Addrs()[0])
	cfg.Listen = r.server.Addr()
	if _, err := aaa.Start(cfg, trace.Hooks{}); err == nil || !strings.Contains(err.Error(), cfg.Listen.String()) {
		t.Errorf("got %v", err)
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	var out bytes.Buffer
	cfg := config(anyPort)
	slog.New(slog.NewJSONHandler(&out, nil)).Info(fmt.Sprintf("%v %+v %#v", cfg, cfg, cfg), "config", cfg)
	if strings.Contains(out.String(), secret) || !strings.Contains(out.String(), `"Secret":"[redacted]"`) {
		t.Error(out.String())
	}
}
