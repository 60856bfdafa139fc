package gateway

import (
	"errors"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/session"
	"github.com/covey-epc/covey/upf"
)

func (l *lab) restart(change func(*Config)) {
	check.NoError(l, l.Close())
	change(&l.config)
	l.start()
}

func unchanged(*Config) {}

func (l *lab) noticesLeft() int {
	l.sessions.Lock()
	defer l.sessions.Unlock()
	return l.sessions.Stats().Notices
}

// told answers the notice that a device's connection is gone.
func (l *lab) told(mmeTEID eps.TEID) {
	l.Helper()
	in, m := expect[*gtp.DeleteBearerRequest](l)
	check.Equal(l, in.TEID, mmeTEID)
	check.Equal(l, m.LinkedEBI, 5)
	check.Equal(l, m.Cause, gtp.ReactivationRequested)
	left := l.noticesLeft()
	check.NoError(l, in.Reply(0, &gtp.DeleteBearerResponse{Cause: gtp.RequestAccepted}))
	check.Eventually(l, patience, "the answer is taken", func() bool { return l.noticesLeft() < left })
}

// storedCounter needs no MME that the gateway lists. It closes the gateway.
func (l *lab) storedCounter() gtp.RestartCounter {
	check.NoError(l, l.Close())
	apns := l.config.sessionAPNs()
	plane, err := upf.Open(l.config.userPlane(apns), l.log)
	check.NoError(l, err)
	table, r, err := session.Open(l.config.sessionTable(apns), plane, l.log)
	check.NoError(l, errors.Join(err, plane.Close()))
	check.NoError(l, table.Close())
	return gtp.RestartCounter(r.Counter)
}

func TestAChangeThatVoidsEverySession(t *testing.T) {
	other := netip.MustParseAddrPort("127.0.9.1:0")
	for name, change := range map[string]func(*Config){
		"s11":            func(c *Config) { c.S11 = other },
		"gtpu":           func(c *Config) { c.GTPU = other },
		"advertise_gtpu": func(c *Config) { c.AdvertiseGTPU = other.Addr() },
		"pool":           func(c *Config) { c.IPv4Pool = prefix("10.46.0.0/16") },
		"apns":           func(c *Config) { c.AnyAPN, c.APNs = false, []APN{{Name: "new"}} },
		"dns":            func(c *Config) { c.DNS = c.DNS[1:] },
		"mmes":           func(c *Config) { c.MMEs = []netip.Prefix{prefix("127.0.9.2/32")} },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLab(t, durableConfig(t))
			l.attach(0, eps.IPv4)
			before := l.counter()
			l.restart(change)
			l.holds(0, 0, 0, 0)
			l.told(1)
			after := l.storedCounter()
			check.Equal(t, after-before == 1 || after-before == 2, true)
			l.restart(unchanged)
			check.Equal(t, l.storedCounter(), after)
			check.Equal(t, l.noticesLeft(), 0)
		})
	}
}

func TestTheMMEHearsOfANewCounterUnasked(t *testing.T) {
	c := durableConfig(t)
	c.T3 = 2 * time.Second
	l := newPeers(t, c)
	restarted := make(chan netip.AddrPort, 1)
	mme, err := gtp.Listen(gtp.Options{Listen: loopback, EchoInterval: -1, OnRestart: func(at netip.AddrPort) { restarted <- at }})
	check.NoError(t, err)
	defer func() { check.NoError(t, mme.Close()) }()
	l.mme = mme
	l.start()
	l.attach(0, eps.IPv4)
	s11 := l.control
	l.restart(func(c *Config) { c.S11, c.AdvertiseGTPU = s11, addr("127.0.9.1") })
	check.Equal(t, next(t, restarted), s11)
}

func TestAChangeThatKeepsEverySession(t *testing.T) {
	c := durableConfig(t)
	c.APNs[0].NonIPServer = socketAt("127.0.9.1:1")
	l := newLab(t, c)
	p, m := l.attach(0, eps.IPv4), request(1, eps.NonIP)
	m.Bearers[0].MMES11U = tunnel(50)
	nonIP, before := l.create(m), l.counter()
	server, at := listen(t, loopback)
	l.enb, l.plane = listen(t, loopback)
	l.restart(func(c *Config) {
		c.PeerGTPUPort, c.MTU, c.IPv6Pool = l.plane.Port(), 1300, prefix("fd00::/48")
		c.IPv4Pool, c.DNS = prefix("10.45.0.0/24"), []netip.Addr{c.DNS[1], c.DNS[0], addr("192.0.2.53")}
		c.APNs = []APN{{Name: "Internet", NonIPServer: at}, {Name: "new"}}
	})
	check.Equal(t, l.counter(), before)
	l.holds(2, 2, 2, 0)
	p.ping(p.Address.IPv4, 100)
	nonIP.up([]byte("21.5 C"))
	data, _ := read(t, server)
	check.Equal(t, string(data), "21.5 C")
}

func TestAChangeThatVoidsSomeSessions(t *testing.T) {
	nonIP, static := request(1, eps.NonIP), request(1, eps.IPv4)
	static.Address.IPv4 = addr("10.46.0.1")
	for name, c := range map[string]struct {
		lost   *gtp.CreateSessionRequest
		change func(*Config)
	}{
		"a pool":           {request(1, eps.IPv4v6), func(c *Config) { c.IPv6Pool = netip.Prefix{} }},
		"non_ip_server":    {nonIP, func(c *Config) { c.APNs[0].NonIPServer = netip.AddrPort{} }},
		"its IP version":   {nonIP, func(c *Config) { c.APNs[0].NonIPServer = socketAt("[2001:db8::1]:1") }},
		"a static address": {static, func(c *Config) { c.APNs = append(c.APNs, APN{Name: "new", IPv4Pool: prefix("10.46.0.0/24")}) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			config := durableConfig(t)
			config.APNs[0].NonIPServer = socketAt("127.0.9.1:1")
			l := newLab(t, config)
			kept, before := l.attach(0, eps.IPv4), l.counter()
			check.Equal(t, l.create(c.lost).Cause, gtp.RequestAccepted)
			l.restart(c.change)
			l.told(2)
			check.Equal(t, l.counter(), before)
			l.holds(1, 1, 1, 0)
			kept.ping(kept.Address.IPv4, 100)
		})
	}
}

func TestADeviceKeepsTheConnectionThatStillWorks(t *testing.T) {
	l := newLab(t, durableConfig(t))
	p, m := l.attach(0, eps.IPv4), request(0, eps.IPv4)
	m.APN, m.Bearers[0].EBI = "gone", 6
	call[*gtp.CreateSessionResponse](l, p.Sender.TEID, m)
	l.restart(func(c *Config) { c.AnyAPN = false })
	check.Equal(t, p.deleted().LinkedEBI, 6)
	p.ping(p.Address.IPv4, 100)
}

func TestANoticeLastsUntilItIsAnswered(t *testing.T) {
	l := newLab(t, durableConfig(t))
	l.attach(0, eps.IPv4)
	l.restart(func(c *Config) { c.IPv4Pool = prefix("10.46.0.0/16") })
	expect[*gtp.DeleteBearerRequest](l)
	l.restart(unchanged)
	in, _ := expect[*gtp.DeleteBearerRequest](l)
	in.Refuse(0, gtp.EntityCongestion)
	l.settle()
	l.pass(noticePause)
	l.told(1)
}

func TestANoticeSparesANewSession(t *testing.T) {
	l := newLab(t, durableConfig(t))
	l.attach(0, eps.IPv4)
	l.restart(func(c *Config) { c.IPv4Pool = prefix("10.46.0.0/16") })
	in, _ := expect[*gtp.DeleteBearerRequest](l)
	in.Refuse(0, gtp.EntityCongestion)
	l.attach(0, eps.IPv4)
	l.pass(noticePause)
	l.settle()
	l.restart(unchanged)
	check.Equal(t, l.noticesLeft(), 0)
}

func TestNoticesArePaced(t *testing.T) {
	l := newLab(t, durableConfig(t))
	l.requests = make(chan *gtp.Incoming, 2*noticeWindow)
	for n := range noticeWindow + 10 {
		l.create(request(n, eps.IPv4))
	}
	l.restart(func(c *Config) { c.IPv4Pool = prefix("10.46.0.0/16") })
	l.pass(0)
	check.Equal(t, l.s11.Outstanding(), noticeWindow)
	for range noticeWindow + 10 {
		next(t, l.requests).Refuse(0, gtp.ContextNotFound)
	}
	check.Eventually(t, patience, "all are answered", func() bool { return l.noticesLeft() == 0 })
}

func TestStoredBearersFollowTheRules(t *testing.T) {
	c := durableConfig(t)
	c.APNs[0].Bearers = []Rule{voice(5000), voice(6000)}
	l := newLab(t, c)
	p := l.attach(0, eps.IPv4)
	for _, ebi := range []eps.EBI{6, 7} {
		in, _ := expect[*gtp.CreateBearerRequest](l)
		check.NoError(t, in.Reply(p.Sender.TEID, &gtp.CreateBearerResponse{Cause: gtp.RequestAccepted,
			Bearers: []gtp.Bearer{{EBI: ebi, Cause: gtp.RequestAccepted, ENB: tunnel(10 * eps.TEID(ebi))}}}))
	}
	l.settle()
	l.restart(func(c *Config) { c.APNs[0].Bearers = []Rule{voice(7000), voice(5000)} })
	check.Equal(t, p.deleted().EBIs[0], 7)
	p.connect(100)
	p.grant(8)
	p.routes(5000, 60)
	p.routes(6000, 100)
	p.routes(7000, 80)
}

func TestAnOlderStateFileIsNotServed(t *testing.T) {
	l := newLab(t, durableConfig(t))
	l.attach(0, eps.IPv4)
	older, err := os.ReadFile(l.config.StateFile)
	check.NoError(t, err)
	l.attach(1, eps.IPv4)
	before := l.counter()
	l.restart(func(c *Config) { check.NoError(t, os.WriteFile(c.StateFile, older, 0o600)) })
	l.holds(0, 0, 0, 0)
	rise := l.counter() - before
	check.Equal(t, rise > 0 && rise < 128, true)
	check.Equal(t, l.logged.count("level=WARN msg=\"dropped every session in the state file"), 1)
	l.told(1)
}

func TestTheMMEOfAVersion1FileMayYetBeListed(t *testing.T) {
	stored, err := os.ReadFile("../../session/testdata/version1.state")
	check.NoError(t, err)
	for _, listedInTime := range []bool{true, false} {
		c := durableConfig(t)
		check.NoError(t, os.WriteFile(c.StateFile, stored, 0o600))
		c.MMEs = []netip.Prefix{prefix("127.0.9.2/32")}
		c.Machine.Simulation = &slowMachine{t: t, mute: true} // the file's MME is none of ours
		l := newLab(t, c)
		check.Equal(t, l.logged.count("an MME that is not listed: add it"), 1)
		if listedInTime {
			l.config.MMEs = DefaultConfig().MMEs
			check.NoError(t, l.Close())
			l.start()
		}
		l.pass(unlistedGrace)
		check.Equal(t, [...]int{l.Stats().Sessions, l.noticesLeft()}, map[bool][2]int{true: {3, 0}, false: {0, 3}}[listedInTime])
	}
}
