package hssclient

import (
	"time"

	"github.com/covey-epc/covey/diameter/s6a"
)

// A batch of Update Locations leaves when it is full, when its first has waited maxGather, or
// after a lull, unless a crowd is still on its way. A fixed window that is short enough for a
// few devices would gather next to nothing from a storm that is paced.
const (
	fullBatch = 128
	maxGather = 100 * time.Millisecond
	lull      = 20 * time.Millisecond
	crowd     = 8
	// roundLull is the lull after a round's member. The others come in the same turn of the MME, or not soon.
	roundLull = 500 * time.Microsecond
)

// underway estimates the members of groups that have had a vector and are yet to update their location.
type underway struct {
	devices int
	recent  int // that have had one since the second began
	second  time.Time
}

func (u *underway) add(now time.Time, devices int) {
	u.age(now)
	u.devices += devices
	u.recent += devices
}

// updated reports whether a crowd is still to come.
func (u *underway) updated(now time.Time) bool {
	u.age(now)
	u.devices = max(u.devices-1, 0)
	return u.devices >= crowd
}

// age gives up on those that had theirs over a second ago, as many never update.
func (u *underway) age(now time.Time) {
	switch since := now.Sub(u.second); {
	case since >= 2*time.Second:
		*u = underway{second: now}
	case since >= time.Second:
		*u = underway{devices: min(u.devices, u.recent), second: now}
	}
}

// gatherer makes batches without delaying an update that comes alone. It has no clock:
// its owner sends what it returns, and calls flush at the time that due names.
type gatherer struct {
	updates []update
	first   time.Time // when the oldest that waits came
	quiet   time.Time // when it counts as a lull if no other has come
}

// add returns the batch to send now, if there is one.
func (g *gatherer) add(now time.Time, u update, crowded bool) []update {
	alone := !crowded && !now.Before(g.quiet)
	if crowded {
		g.push(now, u, maxGather)
	} else {
		g.push(now, u, lull)
	}
	if alone || len(g.updates) >= fullBatch {
		return g.drain()
	}
	return g.flush(now)
}

// addOfRound is add for a member of a round, which is never alone. A batch has room for a whole round.
func (g *gatherer) addOfRound(now time.Time, u update) []update {
	g.push(now, u, roundLull)
	if len(g.updates) == s6a.MaxMembers {
		return g.drain()
	}
	return g.flush(now)
}

func (g *gatherer) push(now time.Time, u update, quietAfter time.Duration) {
	if len(g.updates) == 0 {
		g.first = now
	}
	g.updates, g.quiet = append(g.updates, u), now.Add(quietAfter)
}

// due returns when what waits must leave or, if nothing does, when the next would be alone.
func (g *gatherer) due() time.Time {
	if latest := g.first.Add(maxGather); len(g.updates) > 0 && latest.Before(g.quiet) {
		return latest
	}
	return g.quiet
}

func (g *gatherer) flush(now time.Time) []update {
	if now.Before(g.due()) {
		return nil
	}
	return g.drain()
}

func (g *gatherer) drain() []update {
	updates := g.updates
	g.updates = nil
	return updates
}
