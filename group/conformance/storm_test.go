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
	"github.com/covey-epc/covey/internal/testenv"
)

// datagramsEach is what a round takes of a member: BEACON both ways, HELLO, CHALLENGE, RESPONSE, RESULT, NAS-UP and NAS-ACK.
const datagramsEach = 8

// Members share a link that carries one datagram at a time and queues a second's
// worth. They arrive five times as fast as it could serve them with no waste.
func TestSoakStormOnACrowdedLink(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		const ideal = 8 * time.Second
		g := l.EnrolledGroup(testenv.Soak(1500, 8000))
		gw, cost := l.NewGateway(g), ideal/time.Duration(datagramsEach*len(g.Members))
		began, free := l.Now, l.Now
		l.Quiet, l.Tap = true, func(p grouptest.Packet) []grouptest.Packet {
			if p.Link == grouptest.Capillary {
				p.Delay = max(free.Sub(l.Now), 0) + cost
				if p.Delay > time.Second {
					return nil
				}
				free = l.Now.Add(p.Delay)
			}
			return []grouptest.Packet{p}
		}
		for i, m := range g.Members {
			l.At(began.Add(time.Duration(i)*datagramsEach*cost/5), func() { gw.Join(m) })
		}
		l.Run(ideal / 5)
		l.Finish()
		t.Logf("%d rounds in %v, where the link needs %v", len(gw.Reports), l.Now.Sub(began), ideal)
		expectStatus(t, device.Admitted, g.Members...)
		expect(t, l.Now.Sub(began) < 2*ideal, "the storm took %v", l.Now.Sub(began))
	})
}

func TestACrowdSendsEachHelloOnce(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g := l.EnrolledGroup(3 * group.MaxEntries)
		gw := l.NewGateway(g)
		gw.Join(g.Members...)
		l.Finish()
		expectStatus(t, device.Admitted, g.Members...)
		hellos := l.Count(grouptest.Capillary, group.TypeHello)
		expect(t, hellos == len(g.Members) && len(gw.Reports) == 3, "%d HELLOs in %d rounds", hellos, len(gw.Reports))
	})
}

func TestGatewayBoundsThoseWhoAskAndNeverCome(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g := l.EnrolledGroup(1)
		gw, path := l.NewGateway(g), g.Members[0].Device.State().Path
		ask := encode(l, group.RID{}, group.NewFiltered(group.RID{}, group.Raw{Kind: group.TypeBeacon}, path.Epoch, group.DeriveFilter(path.Keys[0])))
		taken := 0
		for port := range uint16(20_000) {
			if !errors.Is(gw.FromMember(l.Now, netip.AddrPortFrom(netip.IPv6Loopback(), port), ask), tier2.ErrBusy) {
				taken++
			}
		}
		expect(t, taken == 256+16_384, "%d were invited or queued", taken)
		l.Run(2 * group.RoundLifetime)
		gw.Join(g.Members...)
		l.Finish()
		expectStatus(t, device.Admitted, g.Members...)
	})
}

func TestASlowMMEGetsFewAndFullRounds(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g := l.EnrolledGroup(100)
		gw := l.NewGateway(g)
		l.Tap = func(p grouptest.Packet) []grouptest.Packet {
			if p.Link == grouptest.Backhaul && p.Up {
				p.Delay = 900 * time.Millisecond
			}
			return []grouptest.Packet{p}
		}
		for i, m := range g.Members {
			l.At(l.Now.Add(time.Duration(i)*20*time.Millisecond), func() { gw.Join(m) })
		}
		l.Run(2 * time.Second)
		l.Finish()
		expectStatus(t, device.Admitted, g.Members...)
		expect(t, len(gw.Reports) == 2, "%d rounds for the arrivals of two seconds", len(gw.Reports))
	})
}
