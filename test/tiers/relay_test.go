package tiers_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/ran"
)

// relayed returns a running site of one group, whose members have each exchanged data.
func relayed(t *testing.T, scheme string, tiers, size int, cfg device.SessionConfig) (*site, *herd) {
	s, h := enrolled(t, scheme, tiers, size)
	s.relay(h.members, cfg)
	s.all(h.members, func(m *member) error { return s.exchange(m, "first") })
	return s, h
}

// eachWay runs a test that no scheme has a part in.
func eachWay(t *testing.T, test func(t *testing.T, tiers int)) {
	t.Parallel()
	for _, tiers := range []int{2, 3} {
		t.Run(fmt.Sprint(tiers), func(t *testing.T) {
			t.Parallel()
			test(t, tiers)
		})
	}
}

func TestMembersWithoutRadioSendReadingsAndGetCommands(t *testing.T) {
	each(t, func(t *testing.T, scheme string, tiers int) {
		s, h := relayed(t, scheme, tiers, 60, device.SessionConfig{}) // whose long readings pass one block
		long := strings.Repeat("x", 1050)
		s.all(h.members, func(m *member) error { return s.exchange(m, long) })
		s.registered(60)
		for _, m := range h.members {
			check.Is(t, "each reading came once", slices.Equal(s.app.readingsOf(m), []string{"first", long}), true)
		}
		if stats := h.gateway.Stats(); stats.Downlinks < 120 || stats.Accepted < 120 || stats.Rejected != 0 {
			t.Errorf("the gateway counts %+v", stats)
		}
	})
}

func TestARelayedMemberPingsFromItsOwnAddress(t *testing.T) {
	t.Parallel()
	s, h := enrolled(t, "shamir", 3, 1)
	m := h.members[0]
	check.NoError(t, s.join(m, ran.CapillaryConfig{Session: device.SessionConfig{Relayed: true}}))
	ping := gtpu.Ping{Src: m.registration.Address.IPv4, Dst: s.core.PingAddr(), ID: 1}
	check.NoError(t, m.link.Send(s.ctx, ping.Append(nil)))
	check.Is(t, "the ping is answered", ping.AnsweredBy(check.Must(m.link.Receive(s.ctx))), true)
}

// In each case the command comes first, so no uplink has shown the way.
func TestRelayedMembersOutliveARestart(t *testing.T) {
	eachWay(t, func(t *testing.T, tiers int) {
		s, h := relayed(t, "hgmaka", tiers, 3, device.SessionConfig{})
		goOn := func(text string) {
			s.all(h.members, func(m *member) error { return errors.Join(s.command(m, text), s.read(m, text)) })
		}
		check.NoError(t, s.restart(2, h))
		s.keyed(h)
		goOn("mtcgw")
		s.agreed(h.members, s.forceRekey(h)) // the gateway knows them again by their uplinks
		if tiers == 3 {
			check.NoError(t, s.restart(3, h))
			check.NoError(t, s.s1.Ready(s.ctx))
			goOn("s1gw")
		}
		check.NoError(t, s.core.RestartMME(s.ctx))
		goOn("mme")
		check.Is(t, "rounds since the first restart", h.gateway.Stats().Ended, 0)
	})
}

func TestABarDetachesARelayedMember(t *testing.T) {
	eachWay(t, func(t *testing.T, tiers int) {
		s, h := relayed(t, "shamir", tiers, 2, device.SessionConfig{})
		barred, other := h.members[0], h.members[1]
		check.NoError(t, store.Bar(s.ctx, s.core.DB, []eps.IMSI{barred.card.IMSI()}, true))
		check.NoError(t, barred.link.Listen(s.ctx, func() bool { return barred.link.Session().Status() == device.Failed }))
		s.registered(1)
		check.ErrorIs(t, s.join(barred, ran.CapillaryConfig{Session: device.SessionConfig{Relayed: true}}), ran.ErrNotAdmitted)
		check.NoError(t, s.exchange(other, "second"))
	})
}

func TestACommandWaitsForARelayedMemberThatSleeps(t *testing.T) {
	t.Parallel()
	s, h := relayed(t, "shamir", 3, 1, device.SessionConfig{ActiveTime: 2 * time.Second})
	m := h.members[0]
	check.NoError(t, m.link.Listen(s.ctx, m.link.Session().Asleep))
	before := h.gateway.Stats().Downlinks
	s.app.command(m, "held")
	check.Eventually(t, time.Minute, "the SGW holds the command", func() bool { return s.core.Gateway.Stats().BufferedPackets == 1 })
	check.Is(t, "downlinks to the sleeper", h.gateway.Stats().Downlinks, before)
	check.NoError(t, errors.Join(s.read(m, "awake"), s.obey(m, "held")))
}

func TestARelayedMemberThatSleptThroughARekeyCatchesUp(t *testing.T) {
	t.Parallel()
	s, h := relayed(t, "shamir", 3, 1, device.SessionConfig{})
	check.NoError(t, s.restart(2, h)) // so that no copy of REKEY reaches it
	s.keyed(h)
	epoch := s.forceRekey(h)
	s.keyed(h)
	check.NoError(t, s.read(h.members[0], "awake"))
	s.agreed(h.members, epoch)
}
