// Package tiers_test runs members, MTC gateways, an S1 gateway and a core on real sockets.
package tiers_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nf/mtcgw"
	"github.com/covey-epc/covey/nf/s1gw"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

// site is a core, some groups, and a gateway for each.
type site struct {
	testing.TB
	ctx      context.Context
	scheme   group.Scheme
	tiers    int
	core     *lab.Core
	groups   []*herd
	s1       *s1gw.Server
	s1Config s1gw.Config
	app      *application
	hooks    trace.Hooks // of the gateways
	listed   []mme.GatewayConfig
}

// herd is a group and its gateway.
type herd struct {
	name    string
	cfg     mtcgw.Config
	gateway *mtcgw.Server
	members []*member
}

type member struct {
	*device.Device
	card         *aka.Card
	herd         *herd
	link         *ran.Capillary
	through      netip.AddrPort // a tap, in place of the gateway
	registration device.Registration
}

// each runs a test for both schemes, through two tiers and three.
func each(t *testing.T, test func(t *testing.T, scheme string, tiers int)) {
	t.Parallel()
	for _, scheme := range []string{"hgmaka", "shamir"} {
		for _, tiers := range []int{2, 3} {
			t.Run(fmt.Sprintf("%s/%d", scheme, tiers), func(t *testing.T) {
				t.Parallel()
				test(t, scheme, tiers)
			})
		}
	}
}

// newSite starts a core whose MME lists the gateways. No member has enrolled, and no gateway runs.
func newSite(tb testing.TB, scheme string, tiers, groups, size int, adjust ...func(*lab.Config)) *site {
	ctx, cancel := context.WithTimeout(tb.Context(), 5*time.Minute)
	tb.Cleanup(cancel)
	s := &site{TB: tb, ctx: ctx, scheme: schemes.All().ByName(scheme), tiers: tiers, app: newApplication(tb)}
	var subscribers []store.Subscriber
	subscribe := func(group string) store.Subscriber {
		sub := store.Subscriber{IMSI: eps.MustIMSI("001010000000001").Add(len(subscribers)), Group: group, Subscription: subscription()}
		_, _ = rand.Read(sub.Credentials.K[:])
		subscribers = append(subscribers, sub)
		return sub
	}
	for i := range groups {
		h := &herd{name: fmt.Sprint("herd-", i), cfg: mtcgw.DefaultConfig()}
		h.cfg.Listen, h.cfg.Round.Expected = testenv.FreeAddress(tb), size
		for range size {
			sub := subscribe(h.name)
			m := &member{card: aka.NewCard(sub.IMSI, sub.Credentials, 0), herd: h}
			m.Device, h.members = device.New(m.card, device.State{}, device.Config{Scheme: s.scheme}), append(h.members, m)
		}
		if tiers == 2 {
			own := subscribe("")
			h.cfg.LTE.IMSI, h.cfg.LTE.K, h.cfg.LTE.Redial = own.IMSI, own.Credentials.K, 50*time.Millisecond
		}
		s.groups = append(s.groups, h)
	}
	s1, s11 := testenv.FreeAddress(tb), testenv.FreeAddress(tb)
	cfg := lab.Config{Subscribers: subscribers, UserPlane: true, Gateway: s.app.serveAPN, MME: func(c *mme.Config) {
		c.S1.Listen, c.S11.Listen, c.Groups.Gateways = s1, s11, s.listed
	}}
	for _, f := range adjust {
		f(&cfg)
	}
	s.core = check.Must(lab.Start(ctx, cfg))
	tb.Cleanup(func() { check.NoError(s, errors.Join(s.lower(), s.core.Close())) })

	tier3 := mme.GatewayConfig{ENBID: s1gw.DefaultConfig().ENBID}
	for _, h := range s.groups {
		h.cfg.Group = s.stored(h).ID
		tier3.Groups = append(tier3.Groups, h.cfg.Group)
		s.listed = append(s.listed, mme.GatewayConfig{IMSI: h.cfg.LTE.IMSI, Groups: []group.ID{h.cfg.Group}})
	}
	if tiers == 3 {
		s.listed = []mme.GatewayConfig{tier3}
	}
	check.NoError(s, s.core.RestartMME(ctx))
	return s
}

func (s *site) stored(h *herd) store.Group { return check.Must(s.core.DB.Group(s.ctx, h.name)) }

// raise starts the gateways.
func (s *site) raise(mme netip.AddrPort) {
	cfg := s1gw.DefaultConfig()
	cfg.Listen, cfg.MME, cfg.Redial = testenv.FreeAddress(s), mme, 50*time.Millisecond
	for i, h := range s.groups {
		way := &h.cfg.S1GW
		way.ID, way.Key = group.GatewayID(i), group.TransportKey{1, byte(i)}
		cfg.Gateways = append(cfg.Gateways, s1gw.Gateway{ID: way.ID, Key: way.Key, Groups: []group.ID{h.cfg.Group}})
	}
	if s.tiers == 3 {
		s.s1, s.s1Config = check.Must(s1gw.Start(cfg, s.hooks)), cfg
		check.NoError(s, s.s1.Ready(s.ctx))
	}
	for i, h := range s.groups {
		h.cfg.Scheme, h.cfg.LTE.MME, h.cfg.LTE.ENBID = s.scheme.Traits().Name, mme, uint32(100+i)
		if s.tiers == 3 {
			h.cfg.S1GW.Address = s.s1.Addr()
		}
		h.gateway = check.Must(mtcgw.Start(h.cfg, s.hooks))
	}
}

func (s *site) lower() (err error) {
	for _, h := range s.groups {
		for _, m := range h.members {
			m.hangUp()
		}
		if h.gateway != nil {
			err = errors.Join(err, h.gateway.Close())
		}
	}
	if s.s1 != nil {
		err = errors.Join(err, s.s1.Close())
	}
	return err
}

// all runs f for every member at once.
func (s *site) all(members []*member, f func(*member) error) {
	s.Helper()
	errs := make([]error, len(members))
	var running sync.WaitGroup
	for i, m := range members {
		running.Go(func() {
			if err := f(m); err != nil {
				errs[i] = fmt.Errorf("%v: %w", m.card.IMSI(), err)
			}
		})
	}
	running.Wait()
	check.NoError(s, errors.Join(errs...))
}

func (m *member) hangUp() {
	if m.link != nil {
		_ = m.link.Close()
		m.link = nil
	}
}

// join runs a session on a new socket, which stays open.
func (s *site) join(m *member, cfg ran.CapillaryConfig) (err error) {
	m.hangUp()
	cfg.Gateway, cfg.Faults.Seed = cmp.Or(m.through, m.herd.cfg.Listen), m.card.IMSI().Number()
	m.link, err = ran.DialCapillary(m.Device, cfg)
	if err == nil {
		m.registration, err = m.link.Join(s.ctx)
	}
	return err
}

// enrol takes a group's members through their gateway, until they and it hold the latest key.
func (s *site) enrol(h *herd) {
	s.Helper()
	s.all(h.members, func(m *member) error { return s.join(m, ran.CapillaryConfig{}) })
	s.keyed(h)
	s.all(h.members, func(m *member) error {
		epoch := s.stored(h).Epoch
		return errors.Join(s.join(m, ran.CapillaryConfig{}), s.follow(m, epoch))
	})
}

// keyed waits until a gateway has the latest filter key.
func (s *site) keyed(h *herd) {
	s.Helper()
	check.NoError(s, lab.Until(s.ctx, func() bool { return h.gateway.Stats().Epoch == s.stored(h).Epoch }))
}

func (s *site) follow(m *member, epoch group.Epoch) error {
	return m.link.Listen(s.ctx, func() bool { return m.State().Path.Epoch >= epoch })
}

// reflash gives a member another scheme.
func (m *member) reflash(scheme group.Scheme) {
	m.Device = device.New(m.card, m.State(), device.Config{Scheme: scheme})
}

func (s *site) cell() *ran.ENB {
	e := check.Must(ran.Dial(s.ctx, s.core.ENB(1), trace.Hooks{}))
	s.Cleanup(func() { check.NoError(s, e.Close()) })
	return e
}

// attach fails unless the member gets in by one of the methods.
func (s *site) attach(cell *ran.ENB, m *member, methods ...ran.Method) error {
	e, err := cell.Add(ran.DeviceConfig{Card: m.card, Member: m.Device}).Do(s.ctx, ran.Attach{})
	if err == nil && !slices.Contains(methods, e.Method) {
		return fmt.Errorf("attached by %s, want %s", e.Method, methods)
	}
	return err
}

// serve has a member that a round has registered come by Service Request, and ping the SGW.
func (s *site) serve(cell *ran.ENB, m *member) error {
	d := cell.Add(ran.DeviceConfig{Card: m.card, Member: m.Device, NoRetry: true})
	for _, action := range []ran.Action{ran.Adopt{Registration: m.registration}, ran.Service{}, ran.Ping{To: s.core.PingAddr()}} {
		if _, err := d.Do(s.ctx, action); err != nil {
			return fmt.Errorf("%T: %w", action, err)
		}
	}
	return nil
}

// registered waits until the MME and the SGW have so many members, and no attach is open.
func (s *site) registered(members int) {
	s.Helper()
	want := members + (3-s.tiers)*len(s.groups)
	check.Eventually(s, time.Minute, fmt.Sprint(want, " devices are registered, with one session each"), func() bool {
		stats := s.core.MME.Stats()
		return stats.Registered == want && stats.Attaching == 0 && s.core.Gateway.Stats().Sessions == want
	})
}

// restart kills the gateway of a tier, and starts another on its address.
func (s *site) restart(tier int, h *herd) (err error) {
	if tier == 3 {
		err = s.s1.Close()
		s.s1 = check.Must(s1gw.Start(s.s1Config, s.hooks))
	} else {
		err = h.gateway.Close()
		h.gateway = check.Must(mtcgw.Start(h.cfg, s.hooks))
	}
	return err
}
