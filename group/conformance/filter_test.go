package conformance

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/grouptest"
	"github.com/covey-epc/covey/group/tier2"
)

// filters reports whether a gateway still goes by an epoch's key: only then can it tell a wrong tag.
func filters(l *grouptest.Lab, gw *grouptest.Gateway, m *grouptest.Member, epoch group.Epoch) bool {
	wrong := group.NewFiltered(group.RID{}, group.Raw{Kind: group.TypeBeacon}, epoch, group.FilterKey{})
	return errors.Is(gw.FromMember(l.Now, m.Addr, encode(l, group.RID{}, wrong)), group.ErrForged)
}

func TestALeaversFilterKeyAgesOut(t *testing.T) {
	for name, c := range map[string]struct {
		lost   func(grouptest.Packet) bool
		within time.Duration
	}{
		"told":        {func(grouptest.Packet) bool { return false }, time.Minute},
		"FILTER lost": {func(p grouptest.Packet) bool { return p.Type() == group.TypeFilter }, time.Minute},
		"REKEY lost":  {func(p grouptest.Packet) bool { return p.Type() == group.TypeRekey }, 11 * time.Minute},
		"cut off":     {func(p grouptest.Packet) bool { return p.Link == grouptest.Backhaul }, 24 * time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
				g := l.EnrolledGroup(2)
				gw, leaver := l.NewGateway(g), g.Members[0]
				l.Tap = dropping(c.lost)
				remove(l, leaver)
				l.Run(c.within - 5*time.Second)
				expect(t, filters(l, gw, leaver, 1), "the key went early")
				l.Run(10 * time.Second)
				expect(t, !filters(l, gw, leaver, 1), "the key still counts after %v", c.within)

				// Nor does the genuine key earn a place in the queue.
				ask := group.NewFiltered(group.RID{}, group.Raw{Kind: group.TypeBeacon}, 1, group.DeriveFilter(leaver.Device.State().Path.Keys[0]))
				for port := range uint16(20_000) {
					err := gw.FromMember(l.Now, netip.AddrPortFrom(netip.IPv6Loopback(), port), encode(l, group.RID{}, ask))
					expect(t, !errors.Is(err, tier2.ErrBusy), "the leaver filled the queue")
				}
			})
		})
	}
}

func TestTheLatestFilterKeyStays(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g := l.EnrolledGroup(1)
		gw := l.NewGateway(g)
		l.Run(25 * time.Hour)
		expect(t, filters(l, gw, g.Members[0], 1), "a key that the HSS still names has lapsed")
	})
}

func TestSleepersWithALapsedKeyCatchUpAndGetIn(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g := l.EnrolledGroup(2000)
		gw := l.NewGateway(g)
		l.Quiet = true
		l.HSS.Rekey(g)
		l.Run(time.Hour)
		gw.Join(g.Members...)
		l.Finish()
		expectStatus(t, device.Admitted, g.Members...)
		l.Run(group.RoundLifetime)
		for _, m := range g.Members {
			expect(t, m.Device.State().Path.Epoch == 2, "slot %d is in epoch %d", m.Slot, m.Device.State().Path.Epoch)
		}
	})
}

func TestAKeyThatLapsesInMidRoundCostsNoTry(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g := l.EnrolledGroup(1)
		gw := l.NewGateway(g, func(c *tier2.Config) { c.Gather = 2 * time.Second })
		l.HSS.Rekey(g)
		l.Run(time.Minute - time.Second)
		l.Tap = dropping(func(p grouptest.Packet) bool { return p.Type() == group.TypePathRequest })
		gw.Join(g.Members...)
		l.Finish()
		expect(t, len(gw.Reports) == 1 && len(gw.Reports[0].Admitted) == 1, "rounds: %+v", gw.Reports)
	})
}
