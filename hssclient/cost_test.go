package hssclient_test

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/hss"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

// pattern is a fleet, and how some of its devices arrive.
type pattern struct {
	devices, size int
	order         []int         // a device past the fleet is unknown
	burst         int           // how many come together, or 0 for all
	gap           time.Duration // between bursts
	window        int           // the most that are busy at once, or 0 for any number
	ahead         int           // every this many cards is ahead of the HSS
	stale         bool          // every card refuses a cached vector, as one with a single counter may
	cacheSize     int
	lifetime      time.Duration
	roundTrip     time.Duration
	fiveG         bool
	update        bool // an Update Location follows, which hides what vectors cost
}

// cost is what crosses S6a, less the base protocol.
type cost struct{ messages, octets, prefetched, hits int64 }

// radioDelay is from a device's vector to its Update Location.
const radioDelay = 100 * time.Millisecond

// run plays a pattern between a real client and a real HSS. The names are the shortest
// that there can be, which is the worst case, as they make the standard's messages small.
func (p pattern) run(t *testing.T, prefetch bool) (c cost) {
	synctest.Test(t, func(t *testing.T) {
		var messages, octets atomic.Int64
		hooks := trace.Hooks{OnPacket: func(packet trace.Packet) {
			if m, err := diameter.Parse(packet.Data, diameter.Extensions{}); err == nil && m.Command.Application() == diameter.S6a {
				messages.Add(1)
				octets.Add(int64(len(packet.Data)))
			}
		}}
		machine := host.Machine{Simulation: &wire{delay: p.roundTrip / 2, dialled: make(chan sctp.Conn, 1), closed: make(chan struct{})}}
		server := check.Must(hss.Start(p.hssConfig(machine), &memoryStore{devices: p.devices, size: p.size}, hooks))
		defer server.Close()
		mme := client{check.Must(hssclient.Start(p.clientConfig(machine, prefetch), hssclient.Service{}, trace.Hooks{}))}
		defer mme.Close()
		time.Sleep(time.Second)
		p.arrive(t, mme)
		c = cost{messages.Load(), octets.Load(), int64(server.Stats().Prefetched), int64(mme.Stats().Hits)}
	})
	return c
}

func (pattern) hssConfig(machine host.Machine) hss.Config {
	cfg := hss.DefaultConfig()
	cfg.Identity, cfg.Realm, cfg.Peers, cfg.Machine = "h", "r", []hss.Peer{hss.LocalPeer("m")}, machine
	cfg.Listen = []diameter.Endpoint{{Address: hssAddress, Transport: diameter.SCTP}}
	cfg.MaxPending = 1 << 14
	return cfg
}

func (p pattern) clientConfig(machine host.Machine, prefetch bool) hssclient.Config {
	cfg := hssclient.DefaultConfig()
	cfg.Identity, cfg.Realm, cfg.Machine, cfg.Prefetch, cfg.Batching = "m", "r", machine, prefetch, prefetch
	cfg.Peers = []diameter.PeerConfig{{Identity: "h", Address: hssAddress, Transport: diameter.SCTP}}
	cfg.CacheSize, cfg.CacheLifetime = cmp.Or(p.cacheSize, cfg.CacheSize), cmp.Or(p.lifetime, cfg.CacheLifetime)
	cfg.MaxPending = 1 << 14
	return cfg
}

func (p pattern) arrive(t *testing.T, mme client) {
	var all sync.WaitGroup
	window := make(chan struct{}, cmp.Or(p.window, len(p.order)))
	for n, i := range p.order {
		if p.burst > 0 && n%p.burst == 0 {
			time.Sleep(p.gap)
		}
		window <- struct{}{}
		all.Go(func() {
			if err := p.attach(mme, i); errors.Is(err, diameter.UserUnknown) != (i >= p.devices) || err != nil && i < p.devices {
				t.Errorf("device %d: %v", i, err)
			}
			<-window
		})
	}
	all.Wait()
}

func (p pattern) attach(mme client, i int) error {
	q := hssclient.Query{IMSI: first.Add(i), Network: lte}
	if p.fiveG {
		q.Network = s6a.Network{Name: "5G:x"}
	}
	query := func() (hssclient.Vector, error) { return (<-mme.query(q))() }
	v, err := query()
	if err != nil {
		return err
	}
	keys, batch := storetest.Subscriber(i).Credentials, v.InGroup
	if p.stale && v.Cached || p.ahead > 0 && i%p.ahead == 0 {
		q.Resync = &s6a.Resync{RAND: v.RAND, AUTS: keys.AUTS(v.RAND, aka.NewSQN(5000, 0))}
		v, err = query()
		if err != nil {
			return err
		}
	}
	if _, err := aka.NewCard(q.IMSI, keys, 0).Authenticate(v.RAND, v.AUTN); err != nil || !p.update {
		return err
	}
	time.Sleep(radioDelay)
	done := make(chan error, 1)
	mme.UpdateLocation(hssclient.Update{ULR: ulr(i), Batch: batch}, func(_ s6a.ULA, err error) { done <- err })
	return <-done
}

// checkBound returns what prefetch costs.
func (p pattern) checkBound(t *testing.T) cost {
	got, standard := p.run(t, true), p.run(t, false)
	messages, octets := float64(got.messages)/float64(standard.messages), float64(got.octets)/float64(standard.octets)
	t.Logf("%d messages (%.3f of the standard's), %d octets (%.2f); %d vectors prefetched, %d used",
		got.messages, messages, got.octets, octets, got.prefetched, got.hits)
	if standard.messages < int64(2*len(p.order)) || messages > 1.03 || octets > 4 {
		t.Errorf("want at most 3%% more than the standard's %d messages, and four times its %d octets", standard.messages, standard.octets)
	}
	return got
}

// every returns n devices, a step apart, that go round a fleet.
func every(step, n, devices int) []int {
	order := make([]int, n)
	for i := range order {
		order[i] = (i*step + i*step/devices) % devices
	}
	return order
}

func shuffled(n, devices int) []int { return rand.New(rand.NewPCG(1, 2)).Perm(devices)[:n] }

func TestPrefetchNeverLoses(t *testing.T) {
	const big = 30000
	for name, c := range map[string]struct {
		pattern
		prefetched int64 // at most, if not -1
	}{
		"one device":            {pattern{devices: big, size: big, order: []int{7}}, 0},
		"one of eight":          {pattern{devices: 8, size: 8, order: []int{7}}, 7},
		"one of eight, in 5G":   {pattern{devices: 8, size: 8, order: []int{7}, fiveG: true}, 7},
		"one of nine":           {pattern{devices: 9, size: 9, order: []int{7}}, 0},
		"nine of 30,000":        {pattern{devices: big, size: big, order: shuffled(9, big), burst: 1, gap: time.Second}, 0},
		"a slow trickle":        {pattern{devices: big, size: big, order: every(1, 100, big), burst: 1, gap: 11 * time.Second, lifetime: 10 * time.Second}, 0},
		"bursts that expire":    {pattern{devices: big, size: big, order: shuffled(2000, big), burst: 40, gap: 11 * time.Second, lifetime: 10 * time.Second}, -1},
		"one of each page":      {pattern{devices: big, size: big, order: every(256, 117, big), window: 1}, -1},
		"one of each group":     {pattern{devices: big, size: 8, order: every(8, 1000, big), window: 1}, 7000},
		"the same, in 5G":       {pattern{devices: big, size: 8, order: every(8, 1000, big), window: 1, fiveG: true}, 7000},
		"many groups of two":    {pattern{devices: 4000, size: 2, order: shuffled(2000, 4000), window: 256}, -1},
		"one device, often":     {pattern{devices: big, size: big, order: make([]int, 200), burst: 1, gap: time.Second}, 255},
		"resynchronisations":    {pattern{devices: 900, size: 8, order: shuffled(900, 900), window: 1, ahead: 1}, -1},
		"stale cached vectors":  {pattern{devices: 900, size: 8, order: shuffled(900, 900), window: 1, stale: true}, -1},
		"a full cache":          {pattern{devices: big, size: big, order: every(256, 1500, big), burst: 1, gap: 100 * time.Millisecond, cacheSize: 256}, -1},
		"unknown devices":       {pattern{devices: 500, size: 100, order: shuffled(1000, 1000), window: 50}, -1},
		"mostly unknown, in 5G": {pattern{devices: big, size: big, order: shuffled(2000, 20*big), window: 1, fiveG: true}, -1},
		"each page, far away":   {pattern{devices: big, size: big, order: every(256*50, 117, big), window: 1, roundTrip: time.Second / 10}, -1},
		"no groups":             {pattern{devices: 500, order: shuffled(500, 500), window: 50}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			c.roundTrip = cmp.Or(c.roundTrip, 2*time.Millisecond)
			if got := c.checkBound(t); c.prefetched >= 0 && got.prefetched > c.prefetched {
				t.Errorf("want at most %d vectors prefetched", c.prefetched)
			}
		})
	}
}

func pick[T any](dice *rand.Rand, from ...T) T { return from[dice.IntN(len(from))] }

func randomPattern(seed uint64) pattern {
	dice := rand.New(rand.NewPCG(seed, 0))
	p := pattern{
		devices: pick(dice, 40, 1000, 30000), size: pick(dice, 0, 1, 2, 8, 15, 100, 256, 257, 30000),
		burst: pick(dice, 0, 1, 2, 33, 300), gap: pick(dice, time.Millisecond, 15*time.Millisecond, time.Second, 11*time.Second),
		window: pick(dice, 0, 1, 2, 256), ahead: pick(dice, 0, 0, 1, 7), stale: dice.IntN(4) == 0,
		cacheSize: pick(dice, 0, 256, 1000), lifetime: pick(dice, 0, time.Second, 10*time.Second),
		roundTrip: pick(dice, time.Millisecond, 100*time.Millisecond), fiveG: dice.IntN(4) == 0, update: dice.IntN(4) == 0,
	}
	n := pick(dice, 1, 9, 33, 100, 600)
	if dice.IntN(2) == 0 {
		p.order = every(pick(dice, 0, 1, p.size, 256), n, p.devices)
		return p
	}
	among := pick(dice, 3, p.devices, 2*p.devices)
	for range n {
		p.order = append(p.order, dice.IntN(among))
	}
	return p
}

func TestSoakPrefetchNeverLosesAtRandom(t *testing.T) {
	for seed := range uint64(testenv.Soak(100, 5000)) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { randomPattern(seed).checkBound(t) })
	}
}

// A device that misses waits for a round trip, so sharing requests must not crowd out the pages.
func TestPrefetchServesAFastStormFarFromTheHSS(t *testing.T) {
	const n = 10000
	for name, p := range map[string]pattern{
		"small groups, at random": {size: 100, order: shuffled(n, n), burst: 5},
		"one group, in order":     {size: n, order: every(1, n, n), burst: 2},
	} {
		p.devices, p.gap, p.roundTrip = n, time.Millisecond, 100*time.Millisecond
		if got := p.run(t, true); got.hits < n*2/3 {
			t.Errorf("%s: %d of %d were served from the cache", name, got.hits, n)
		}
	}
}

// The standard takes 40,000 messages for each of these.
func TestPrefetchPaysInAStorm(t *testing.T) {
	const n = 10000
	inOrder, atRandom := every(1, n, n), shuffled(n, n)
	for name, c := range map[string]struct {
		pattern
		messages int64
	}{
		"at once, one group":             {pattern{size: n, order: inOrder, window: 256}, 400},
		"at once, 100 groups":            {pattern{size: 100, order: inOrder, window: 256}, 400},
		"at once, at random":             {pattern{size: 100, order: atRandom, window: 256}, 400},
		"at once, with no window":        {pattern{size: 100, order: atRandom}, 400},
		"1,000 a second":                 {pattern{size: n, order: atRandom, burst: 1, gap: time.Millisecond}, 1600},
		"1,000 a second, to a far HSS":   {pattern{size: n, order: atRandom, burst: 1, gap: time.Millisecond, roundTrip: 100 * time.Millisecond}, 600},
		"100 a second":                   {pattern{size: n, order: atRandom, burst: 1, gap: 10 * time.Millisecond}, 4000},
		"100 a second, in groups of 100": {pattern{size: 100, order: atRandom, burst: 1, gap: 10 * time.Millisecond}, 4000},
	} {
		t.Run(name, func(t *testing.T) {
			c.devices, c.update, c.roundTrip = n, true, cmp.Or(c.roundTrip, 2*time.Millisecond)
			got := c.run(t, true)
			t.Logf("%+v", got)
			if got.messages > c.messages {
				t.Errorf("want at most %d messages", c.messages)
			}
		})
	}
}

func TestRoundUpdatesInOneMessageWithoutWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pattern{devices: s6a.MaxMembers, size: s6a.MaxMembers}
		machine := host.Machine{Simulation: &wire{dialled: make(chan sctp.Conn, 1), closed: make(chan struct{})}}
		server := check.Must(hss.Start(p.hssConfig(machine), &memoryStore{devices: p.devices, size: p.size}, trace.Hooks{}))
		defer server.Close()
		var sent atomic.Int64
		hooks := trace.Hooks{OnPacket: func(packet trace.Packet) {
			if packet.Sent {
				sent.Add(1)
			}
		}}
		mme := check.Must(hssclient.Start(p.clientConfig(machine, true), hssclient.Service{}, hooks))
		defer mme.Close()
		time.Sleep(time.Second)
		for _, members := range []int{100, 200, 1, s6a.MaxMembers} {
			var updated atomic.Int64
			sent.Store(0)
			for i := range members {
				mme.UpdateLocation(hssclient.Update{ULR: ulr(i), Batch: true, OfRound: true}, func(_ s6a.ULA, err error) {
					if err == nil {
						updated.Add(1)
					}
				})
			}
			time.Sleep(time.Millisecond)
			check.Is(t, "the members updated within a millisecond", updated.Load(), int64(members))
			check.Is(t, "the requests", sent.Load(), 1)
		}
	})
}
