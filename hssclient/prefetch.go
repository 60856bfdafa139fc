package hssclient

import (
	"maps"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
)

// A storm meets a cold cache with hundreds of misses, most of which the first
// one's answer will serve. So misses go to the HSS in rounds. The first goes at
// once, and those that come while it or the pages of its group are in flight
// are held, though no more in a row than one answer is likely to serve. When the
// round ends, as many of the rest go as there seem to be groups among them. A
// round that finds no group opens the lane: nothing is held until an answer
// names a group again.

const (
	maxHold        = time.Second // a held miss is sent after this, whatever is in flight
	maxHeld        = 4096        // for each lane
	maxLanes       = 256
	maxPageFetches = 64 // in flight, for each lane
	roundGrowth    = 4
)

// prefetcher decides what to ask the HSS. It does no I/O, and is not safe for concurrent use.
type prefetcher struct {
	cache                    cache
	lanes                    map[laneKey]*lane
	hits, misses, prefetched uint64
}

type laneKey struct {
	realm   diameter.Identity
	network s6a.Network
}

// lane is the traffic of one serving network with one realm.
type lane struct {
	laneKey
	open bool
	held []*miss // oldest first
	// run counts the misses held since the last was sent, and reach is how many
	// others the last group had.
	run, reach int

	asking, paging int // in flight
	wanted         []pageFetch
	groups         map[s6a.GroupID]time.Time // until when their pages need no fetching

	// The round so far.
	asked, served int
	foundGroup    bool
}

type pageFetch struct {
	lane   *lane
	group  s6a.GroupID
	number uint16
	began  epoch
}

// work is what an event leaves to be done.
type work struct {
	hits  []hit
	asks  []*miss
	pages []pageFetch
}

type hit struct {
	done   func(Vector, error)
	vector aka.Vector
}

func newPrefetcher(limit int, lifetime time.Duration) prefetcher {
	return prefetcher{
		cache: cache{limit: limit, lifetime: lifetime, networks: map[s6a.Network]map[eps.IMSI]cached{}, purged: map[eps.IMSI]epoch{}},
		lanes: map[laneKey]*lane{},
	}
}

func (l *lane) idle() bool { return l.asking+l.paging == 0 }

func (p *prefetcher) query(now time.Time, m *miss, w *work) {
	if p.serve(now, m, w) {
		return
	}
	m.lane = p.lane(laneKey{m.realm, m.Network})
	switch {
	case m.lane == nil:
		w.asks = append(w.asks, m)
	case m.lane.open || m.lane.idle() || m.lane.run >= m.lane.reach || len(m.lane.held) == maxHeld:
		p.ask(m, w)
	default:
		m.lane.run++
		m.since, m.lane.held = now, append(m.lane.held, m)
	}
}

// lane returns nil if there are too many.
func (p *prefetcher) lane(key laneKey) *lane {
	if l := p.lanes[key]; l != nil {
		return l
	}
	if len(p.lanes) == maxLanes {
		maps.DeleteFunc(p.lanes, func(_ laneKey, l *lane) bool { return l.idle() })
	}
	if len(p.lanes) < maxLanes {
		p.lanes[key] = &lane{laneKey: key, reach: maxHeld, groups: map[s6a.GroupID]time.Time{}}
	}
	return p.lanes[key]
}

func (p *prefetcher) serve(now time.Time, m *miss, w *work) bool {
	vector, ok := p.cache.take(now, m.Network, m.IMSI)
	if ok {
		p.hits, w.hits = p.hits+1, append(w.hits, hit{m.done, vector})
	}
	return ok
}

func (p *prefetcher) ask(m *miss, w *work) {
	p.misses++
	m.lane.asking++
	m.lane.asked++
	m.lane.run = 0
	m.began, w.asks = p.cache.begin(), append(w.asks, m)
}

// answered takes the page that came with the answer to m. It reports whether
// m's own subscriber was purged meanwhile, which voids that vector too.
func (p *prefetcher) answered(now time.Time, m *miss, page *s6a.Page, w *work) (void bool) {
	l, void := m.lane, p.cache.purgedSince(m.began, m.IMSI)
	if l == nil {
		p.cache.end()
		return void
	}
	l.asking--
	if page.Count > 0 {
		l.open, l.foundGroup = false, true
		if others := int(page.Count-1)*s6a.MaxMembers + len(page.Members); others > 0 {
			l.reach = others
		}
		if m.began >= p.cache.floor {
			p.wantOtherPages(now, l, page)
		}
	}
	p.receive(now, l, m.began, page.Members, w)
	return void
}

// wantOtherPages queues the pages after the given one, as far as the cache has room.
func (p *prefetcher) wantOtherPages(now time.Time, l *lane, page *s6a.Page) {
	room := p.cache.limit/s6a.MaxMembers - 1 - l.paging - len(l.wanted)
	if page.Count == 1 || room <= 0 || now.Before(l.groups[page.Group]) {
		return
	}
	if len(l.groups) >= p.cache.limit/s6a.MaxMembers {
		clear(l.groups)
	}
	l.groups[page.Group] = now.Add(p.cache.lifetime)
	for i := range min(int(page.Count)-1, room) {
		l.wanted = append(l.wanted, pageFetch{lane: l, group: page.Group, number: uint16((int(page.Number) + 1 + i) % int(page.Count))})
	}
}

func (p *prefetcher) fetched(now time.Time, f pageFetch, members []s6a.Member, err error, w *work) {
	l := f.lane
	l.paging--
	if err != nil {
		// Each of the others will come with the first miss in it.
		members, l.wanted = nil, slices.DeleteFunc(l.wanted, func(other pageFetch) bool { return other.group == f.group })
	}
	p.receive(now, l, f.began, members, w)
}

func (p *prefetcher) receive(now time.Time, l *lane, began epoch, members []s6a.Member, w *work) {
	stored := p.cache.store(now, began, l.network, members)
	p.cache.end()
	if stored > 0 {
		before := len(l.held)
		l.held = slices.DeleteFunc(l.held, func(m *miss) bool { return p.serve(now, m, w) })
		l.served += before - len(l.held)
		p.prefetched += uint64(stored)
	}
	for ; len(l.wanted) > 0 && l.paging < maxPageFetches; l.wanted = l.wanted[1:] {
		l.paging++
		l.wanted[0].began = p.cache.begin()
		w.pages = append(w.pages, l.wanted[0])
	}
	if l.idle() {
		p.nextRound(l, w)
	}
}

// nextRound sends one held miss for each group that the yield of the last round
// suggests, spread over the queue so that they fall in different groups.
func (p *prefetcher) nextRound(l *lane, w *work) {
	held, count := l.held, len(l.held)
	l.open = !l.foundGroup
	if !l.open {
		asked := max(l.asked, 1)
		count = min((count*asked+asked+l.served-1)/(asked+l.served), roundGrowth*asked)
	}
	l.held, l.asked, l.served, l.foundGroup = nil, 0, 0, false
	for i, m := range held {
		if l.asked < count && i == (2*l.asked+1)*len(held)/(2*count) {
			p.ask(m, w)
		} else {
			l.held = append(l.held, m)
		}
	}
}

// expire drops old vectors, and sends the misses that have waited too long.
func (p *prefetcher) expire(now time.Time, w *work) {
	p.cache.expire(now)
	for _, l := range p.lanes {
		for ; len(l.held) > 0 && now.Sub(l.held[0].since) >= maxHold; l.held = l.held[1:] {
			p.ask(l.held[0], w)
		}
	}
}

func (p *prefetcher) forgetAll() {
	p.cache.forgetAll()
	for _, l := range p.lanes {
		l.wanted = nil
		clear(l.groups)
	}
}

func (p *prefetcher) stats() Stats {
	s := Stats{Cached: p.cache.len(), Hits: p.hits, Misses: p.misses, Prefetched: p.prefetched}
	for _, l := range p.lanes {
		s.Held += len(l.held)
	}
	return s
}
