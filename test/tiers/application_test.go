package tiers_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/nf/gateway"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

const meters eps.APN = "meters"

// application is the server of a Non-IP APN. A reading begins with its sender's IMSI and a space.
type application struct {
	*udp.Socket

	mu       sync.Mutex
	readings map[string][]string
	at       map[string]netip.AddrPort
}

func newApplication(tb testing.TB) *application {
	a := &application{readings: map[string][]string{}, at: map[string]netip.AddrPort{}}
	a.Socket = check.Must(udp.Open(host.Machine{}, anyPort, trace.Capillary, trace.Hooks{}))
	tb.Cleanup(func() { check.NoError(tb, a.Close()) })
	go a.Serve(func(from netip.AddrPort, b []byte) {
		a.mu.Lock()
		defer a.mu.Unlock()
		imsi, reading, _ := strings.Cut(string(b), " ")
		a.readings[imsi], a.at[imsi] = append(a.readings[imsi], reading), from
	})
	return a
}

func subscription() eps.Subscription {
	s := store.DefaultSubscription()
	apn := s.APNs[0]
	apn.ContextID, apn.Name, apn.Type = 2, meters, eps.NonIP
	s.APNs = append(s.APNs, apn)
	return s
}

func (a *application) serveAPN(cfg *gateway.Config) {
	cfg.APNs = append(cfg.APNs, gateway.APN{Name: meters, NonIPServer: a.Addr()})
}

func (a *application) readingsOf(m *member) []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.readings[m.card.IMSI().String()])
}

func (a *application) command(m *member, text string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.Send(a.at[m.card.IMSI().String()], []byte(text))
}

// relay registers members as having no radio.
func (s *site) relay(members []*member, cfg device.SessionConfig) {
	s.Helper()
	cfg.Relayed, cfg.APN, cfg.PDNType = true, meters, eps.NonIP
	s.all(members, func(m *member) error { return s.join(m, ran.CapillaryConfig{Session: cfg}) })
}

// read sends a reading, and waits until the application has it.
func (s *site) read(m *member, text string) error {
	if err := m.link.Send(s.ctx, fmt.Appendf(nil, "%v %s", m.card.IMSI(), text)); err != nil {
		return err
	}
	return lab.Until(s.ctx, func() bool { return slices.Contains(s.app.readingsOf(m), text) })
}

func (s *site) obey(m *member, want string) error {
	got, err := m.link.Receive(s.ctx)
	if err == nil && string(got) != want {
		err = fmt.Errorf("the command is %q, want %q", got, want)
	}
	return err
}

func (s *site) command(m *member, text string) error {
	s.app.command(m, text)
	return s.obey(m, text)
}

// exchange takes a text up, and then down.
func (s *site) exchange(m *member, text string) error {
	return errors.Join(s.read(m, text), s.command(m, text))
}
