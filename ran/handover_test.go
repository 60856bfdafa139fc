package ran_test

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/x2ap"
)

// The cells of a line. The first two have X2 and share an MME, and the third has another.
const (
	start = iota
	beside
	abroad
)

var paths = map[string]struct {
	to int
	x2 bool
}{"x2": {beside, true}, "s1": {beside, false}, "s10": {abroad, false}}

// line is three cells, and four connected devices in the first.
type line struct {
	*rig
	cells   [3]*ran.ENB
	devices []*ran.Device
}

// adjustments change a line on which every node takes bundles.
type adjustments struct {
	cell func(i int, cfg *ran.Config)
	mme  func(abroad bool, cfg *mme.Config)
}

func newLine(t *testing.T, adjust adjustments) *line {
	t.Helper()
	t.Parallel()
	configure := func(abroad bool) func(*mme.Config) {
		return func(cfg *mme.Config) {
			cfg.Handover.SEGHASENBs, cfg.Handover.ReleaseDelay = []uint32{1, 2, 3}, 20*time.Millisecond
			if adjust.mme != nil {
				adjust.mme(abroad, cfg)
			}
		}
	}
	l := &line{rig: newRig(t, lab.Config{MME: configure(false)})}
	check.NoError(l.t, l.StartNeighbour(l.ctx, configure(true)))
	anyPort, long := netip.MustParseAddrPort("127.0.0.1:0"), 20*time.Second
	for i, cfg := range []ran.Config{l.ENB(1), l.ENB(2), l.NeighbourENB(3)} {
		cfg.Handover = ran.HandoverConfig{
			X2: anyPort, LeaderAddr: anyPort, Leaders: map[group.GatewayID]group.TransportKey{1: {1}},
			BundleENBs: []uint32{1, 2}, BundleMMEs: cfg.MMEs, Times: seghas.Times{Gather: long, Offer: long, Bundle: long, Move: long},
		}
		if adjust.cell != nil {
			adjust.cell(i, &cfg)
		}
		l.cells[i] = l.dial(cfg)
	}
	check.NoError(l.t, l.cells[start].ConnectX2(l.ctx, l.cells[beside].X2Addr()))
	for n := range 4 {
		d := l.cells[start].Add(ran.DeviceConfig{Card: card(n)})
		l.do(d, ran.Attach{}, l.ping())
		l.devices = append(l.devices, d)
	}
	return l
}

func onEachPath(t *testing.T, test func(t *testing.T, to int, x2 bool)) {
	t.Parallel()
	for name, p := range paths {
		t.Run(name, func(t *testing.T) { test(t, p.to, p.x2) })
	}
}

func (l *line) towards(to int, x2 bool) ran.Handover {
	return ran.Handover{To: l.cells[to], X2: x2, NoUpdate: true}
}

// outcome is how a member's handover should end: by a method, or with an error.
type outcome struct {
	method ran.Method
	err    error
}

var (
	inGroup = outcome{method: ran.ByScheme}
	alone   = outcome{method: ran.ByContext}
)

func (l *line) round(from int, c ran.Convoy) []ran.Event {
	l.t.Helper()
	c.Leader, c.Members, c.Filter = 1, l.devices, group.EpochKey{Epoch: 1, GF: group.FilterKey{1}}
	events, err := l.cells[from].HandOver(l.ctx, c)
	check.NoError(l.t, err)
	return events
}

// expect checks how each member fared, and that it can send and receive wherever it is.
func (l *line) expect(events []ran.Event, want ...outcome) {
	l.t.Helper()
	for i, e := range events {
		if w := want[i%len(want)]; !errors.Is(e.Err, w.err) || w.err == nil && e.Method != w.method {
			l.t.Fatalf("member %d: by %q with error %v, want %+v", i, e.Method, e.Err, w)
		}
		l.do(l.devices[i], l.ping())
	}
}

// holds waits until each cell and each MME has just the contexts of the devices that are in it.
func (l *line) holds(want [3]int) {
	l.t.Helper()
	var got string
	wanted := fmt.Sprint(want, want[start]+want[beside], want[start]+want[beside], want[abroad], want[abroad], 0)
	if lab.Until(l.ctx, func() bool {
		own, other := l.MME.Stats(), l.Neighbour.Stats()
		cells := [3]int{l.cells[start].Connections(), l.cells[beside].Connections(), l.cells[abroad].Connections()}
		got = fmt.Sprint(cells, own.Connections, own.Registered, other.Connections, other.Registered, own.Handovers+other.Handovers)
		return got == wanted
	}) != nil {
		l.t.Fatalf("contexts in the cells, connections and devices of each MME, and handovers: %s, want %s", got, wanted)
	}
}

func (l *line) moved(to, n int) {
	l.t.Helper()
	want := [3]int{start: len(l.devices) - n}
	want[to] = n
	l.holds(want)
}

// Each step takes NCC on by one, so it wraps twice. Half-way, failed handovers
// spend keys that the devices never see.
func TestTwentyMixedHandoversInARow(t *testing.T) {
	l, at := newLine(t, adjustments{}), start
	for i, to := range []int{1, 0, 1, 0, 2, 0, 1, 2, 1, 0, 1, 0, 1, 0, 2, 1, 0, 1, 0, 1} {
		move := l.towards(to, at != abroad && to != abroad && i%5 != 3)
		if i == 9 || i == 13 {
			faulty := l.towards(abroad, false)
			faulty.Faulty = true
			for _, d := range l.devices {
				if _, err := d.Do(l.ctx, faulty); !errors.Is(err, ran.ErrKeNB) {
					t.Fatalf("a wrong key gives %v", err)
				}
			}
		}
		move.NoUpdate = false
		if i%3 == 1 {
			for _, d := range l.devices {
				l.do(d, move)
			}
		} else {
			for _, e := range l.round(at, ran.Convoy{Handover: move}) {
				if e.Err != nil || e.Method != ran.ByScheme {
					t.Fatalf("handover %d: by %q with error %v", i, e.Method, e.Err)
				}
			}
		}
		for _, d := range l.devices {
			if at == abroad || to == abroad {
				l.wait(d, ran.Updated, nil)
			}
			l.do(d, l.ping(), ran.Update{}) // whose answer shows that the MME has had TAU Complete
		}
		at = to
	}
	l.moved(beside, 4)
	l.do(l.devices[0], ran.Release{}, l.ping())
}

func TestFaultyMembersStayAndCanMoveLater(t *testing.T) {
	onEachPath(t, func(t *testing.T, to int, x2 bool) {
		l := newLine(t, adjustments{})
		events := l.round(start, ran.Convoy{Handover: l.towards(to, x2), Faulty: func(i int) bool { return i == 1 }})
		l.expect(events, inGroup, outcome{err: ran.ErrOfferRefused}, inGroup, inGroup)
		l.moved(to, 3)
		l.do(l.devices[1], l.towards(to, x2), l.ping())
		l.moved(to, 4)
	})
}

func TestAWrongKeyIsCancelled(t *testing.T) {
	onEachPath(t, func(t *testing.T, to int, x2 bool) {
		l := newLine(t, adjustments{})
		move := l.towards(to, x2)
		move.Faulty = true
		if _, err := l.devices[0].Do(l.ctx, move); !errors.Is(err, ran.ErrKeNB) {
			t.Fatalf("it ends with %v", err)
		}
		l.moved(to, 0)
		l.do(l.devices[0], l.ping(), ran.Update{}, l.towards(to, x2), l.ping())
	})
}

func TestAMemberWithoutAValidBoxIsCancelled(t *testing.T) {
	onEachPath(t, func(t *testing.T, to int, x2 bool) {
		l := newLine(t, adjustments{cell: func(_ int, cfg *ran.Config) { cfg.Handover.Times.Move = 2 * time.Second }})
		const typeAt, yAt = 2, 24
		events := l.round(start, ran.Convoy{Handover: l.towards(to, x2), Tamper: func(member int, datagram []byte) bool {
			if group.Type(datagram[typeAt]) != group.TypeHandoverCommand {
				return true
			}
			if member == 0 {
				datagram[yAt] ^= 1
			}
			return member != 1
		}})
		l.expect(events, outcome{err: ran.ErrTimeout}, outcome{err: ran.ErrTimeout}, inGroup, inGroup)
		l.moved(to, 2)
		l.do(l.devices[0], l.towards(to, x2), l.ping())
	})
}

func TestAStockTargetENBGivesOrdinaryHandovers(t *testing.T) {
	onEachPath(t, func(t *testing.T, to int, x2 bool) {
		l := newLine(t, adjustments{
			mme: func(_ bool, cfg *mme.Config) { cfg.Handover.SEGHASENBs = []uint32{1} },
			cell: func(i int, cfg *ran.Config) {
				cfg.Handover.BundleENBs = nil
				if i != start {
					cfg.Handover = ran.HandoverConfig{X2: cfg.Handover.X2}
				}
			},
		})
		l.expect(l.round(start, ran.Convoy{Handover: l.towards(to, x2)}), alone)
		l.moved(to, 4)
	})
}

func TestAStockMMEGivesOrdinaryHandovers(t *testing.T) {
	t.Parallel()
	t.Run("at the source", func(t *testing.T) {
		l := newLine(t, adjustments{
			mme:  func(_ bool, cfg *mme.Config) { cfg.Handover.SEGHASENBs = nil },
			cell: func(_ int, cfg *ran.Config) { cfg.Handover.BundleMMEs = nil },
		})
		l.expect(l.round(start, ran.Convoy{Handover: l.towards(beside, false)}), alone)
		// Over X2 the eNBs need no help from it.
		l.expect(l.round(beside, ran.Convoy{Handover: l.towards(start, true)}), inGroup)
		l.moved(beside, 0)
	})
	t.Run("at the target", func(t *testing.T) {
		l := newLine(t, adjustments{mme: func(abroad bool, cfg *mme.Config) {
			if abroad {
				cfg.Groups.CodePoints.Enterprise++ // so it does not know the extension
			}
		}})
		l.expect(l.round(start, ran.Convoy{Handover: l.towards(abroad, false)}), alone)
		l.moved(abroad, 4)
	})
}

func TestATargetThatAdmitsOnlySome(t *testing.T) {
	onEachPath(t, func(t *testing.T, to int, x2 bool) {
		l := newLine(t, adjustments{cell: func(_ int, cfg *ran.Config) { cfg.Handover.Capacity = 3 }})
		events := l.round(start, ran.Convoy{Handover: l.towards(to, x2)})
		want := []outcome{inGroup, inGroup, inGroup, inGroup}
		for i, e := range events {
			if e.Err != nil {
				want[i] = outcome{err: ran.ErrHandoverRefused}
			}
		}
		l.expect(events, want...)
		l.moved(to, 3)
	})
}

func TestALostBundleIsCancelled(t *testing.T) {
	t.Parallel()
	for name, p := range paths {
		for _, lost := range []struct {
			cell int
			sent bool
		}{{start, true}, {p.to, false}, {p.to, true}, {start, false}} {
			t.Run(fmt.Sprintf("%s/cell %d/sent %t", name, lost.cell, lost.sent), func(t *testing.T) {
				l := newLine(t, adjustments{cell: func(i int, cfg *ran.Config) {
					cfg.Handover.Times.Bundle = 150 * time.Millisecond
					if i != lost.cell {
						return
					}
					cfg.Filter, cfg.Handover.X2Filter = loseBundles(lost.sent)
				}})
				l.expect(l.round(start, ran.Convoy{Handover: l.towards(p.to, p.x2)}), outcome{err: ran.ErrTimeout})
				l.moved(p.to, 0)
				l.do(l.devices[0], l.towards(p.to, p.x2), l.ping())
			})
		}
	}
}

// loseBundles returns filters that lose every bundle in one direction.
func loseBundles(direction bool) (func(bool, s1ap.Message) bool, func(bool, x2ap.Message) bool) {
	return func(sent bool, m s1ap.Message) bool { return sent != direction || s1ap.Name(m) != "PrivateMessage" },
		func(sent bool, m x2ap.Message) bool { return sent != direction || x2ap.Name(m) != "PrivateMessage" }
}

// The MME is kept from hearing of the arrival, so the answer to a ping can come only through the source.
func TestTheSourceForwardsData(t *testing.T) {
	onEachPath(t, func(t *testing.T, to int, x2 bool) {
		arrived := make(chan struct{})
		l := newLine(t, adjustments{cell: func(_ int, cfg *ran.Config) {
			cfg.Filter = func(_ bool, m s1ap.Message) bool {
				switch m.(type) {
				case *s1ap.HandoverNotify, *s1ap.PathSwitchRequest:
					close(arrived)
					return false
				}
				return true
			}
		}})
		l.devices[0].Start(l.towards(to, x2))
		select {
		case <-arrived:
			l.do(l.devices[0], l.ping())
		case <-l.ctx.Done():
			t.Fatal("the device did not arrive")
		}
	})
}

func TestALostStatusOnlyDelays(t *testing.T) {
	l := newLine(t, adjustments{cell: func(_ int, cfg *ran.Config) {
		cfg.Handover.Times.Bundle = 10 * time.Millisecond
		cfg.Handover.X2Filter = func(_ bool, m x2ap.Message) bool { return x2ap.Name(m) != "SNStatusTransfer" }
	}})
	l.do(l.devices[0], l.towards(beside, true), l.ping())
	l.moved(beside, 1)
}

func TestAnIdleDeviceChangesMME(t *testing.T) {
	l := newLine(t, adjustments{})
	d := l.devices[0]
	address := d.Status().Bearers[0].Address
	for _, to := range []int{abroad, start} {
		before := d.Status().GUTI
		l.do(d, ran.Release{}, ran.Camp{ENB: l.cells[to]})
		l.wait(d, ran.Updated, nil)
		l.do(d, l.ping())
		if s := d.Status(); s.GUTI.GUMMEI == before.GUMMEI || s.Bearers[0].Address != address {
			t.Fatalf("it now has %v and %v", s.GUTI, s.Bearers[0].Address)
		}
	}
	l.moved(abroad, 0)
}

func TestHandoversThatCannotBegin(t *testing.T) {
	l := newLine(t, adjustments{})
	if _, err := l.devices[0].Do(l.ctx, l.towards(abroad, true)); !errors.Is(err, ran.ErrNoX2) {
		t.Errorf("without X2: %v", err)
	}
	l.do(l.devices[0], ran.Release{})
	if _, err := l.devices[0].Do(l.ctx, l.towards(beside, true)); !errors.Is(err, ran.ErrNotConnected) {
		t.Errorf("while idle: %v", err)
	}
	if _, err := l.cells[start].HandOver(l.ctx, ran.Convoy{Leader: 2}); err == nil {
		t.Error("a leader that is not listed runs a round")
	}
}
