package hss

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/fifo"
)

const (
	// busyKeepers is how many keepers may be in a turn at once.
	busyKeepers = 64
	// checkedAtOnce is how many of those turns may serve only to catch up.
	checkedAtOnce = 4
	// idleKeepers is how many small groups keep their state in memory between turns.
	idleKeepers = 1024
)

// keepers gives the groups their turns, on a fixed pool of goroutines. Of an
// idle group it keeps the state only if the group is large, since that is then
// slow to load and small beside the members, or if it was lately used.
type keepers struct {
	wake     chan struct{}
	waiting  atomic.Int64 // jobs
	loggedAt atomic.Int64 // the Unix time of the last failure in the log

	mu        sync.Mutex
	byID      map[group.ID]*keeper
	due       []*keeper
	idle      fifo.Table[group.ID, *keeper]
	unchecked fifo.Table[group.ID, struct{}] // may have missed changes
	checking  int
	// held outlives a keeper, since deleting a group deletes the store's record of its holders.
	held   map[group.ID][]heldKeys
	pruned time.Time // when held last was
}

// schedule is the part of a keeper that is under keepers.mu.
type schedule struct {
	backlog  backlog
	active   bool // due, or in a turn
	checking bool // counted in keepers.checking
	retrying bool // a timer will give it a turn
}

// heldKeys is what REVOKE needs to know of a holder.
type heldKeys struct {
	node  unique.Handle[store.Node]
	until int64 // Unix time
}

// tell adds to a group's backlog, and sees that a turn follows. It never blocks.
func (s *Server) tell(gid group.ID, add func(*backlog)) {
	s.keepers.mu.Lock()
	defer s.keepers.mu.Unlock()
	add(&s.summon(gid).backlog)
}

// summon makes a turn due. It needs keepers.mu.
func (s *Server) summon(gid group.ID) *keeper {
	ks := &s.keepers
	k := ks.byID[gid]
	if k == nil {
		k = &keeper{Server: s, gid: gid}
		ks.byID[gid] = k
	}
	ks.idle.Take(gid)
	ks.recall(k)
	_, missed := ks.unchecked.Take(gid)
	k.backlog.due, k.backlog.everything = true, k.backlog.everything || missed
	if !k.active {
		k.active, ks.due = true, append(ks.due, k)
		signal(ks.wake)
	}
	return k
}

// submit queues a job, which also fails if the peer may not serve the group.
func (s *Server) submit(gid group.ID, job groupJob, touched ...group.Page) {
	if s.keepers.waiting.Add(1) > int64(s.cfg.Queue) {
		s.keepers.waiting.Add(-1)
		s.counts.shed.Add(1)
		job.fail(errQueueFull)
		return
	}
	s.tell(gid, func(b *backlog) {
		b.jobs = append(b.jobs, job)
		for _, p := range touched {
			b.touch(p)
		}
	})
}

// check has each group compared with its members: a few at a time, and any
// group before it serves a request.
func (ks *keepers) check(groups []store.Group) {
	ks.mu.Lock()
	defer ks.mu.Unlock()
	for _, g := range groups {
		ks.unchecked.Put(g.ID, struct{}{}, time.Time{})
	}
	signal(ks.wake)
}

// takeTurns is one goroutine of the pool.
func (s *Server) takeTurns() {
	for s.ctx.Err() == nil {
		k, work := s.nextTurn()
		if k == nil {
			select {
			case <-s.keepers.wake:
			case <-s.ctx.Done():
			}
			continue
		}
		err := k.takeTurn(&work)
		s.keepers.waiting.Add(-int64(len(work.jobs)))
		failed := err != nil && s.ctx.Err() == nil
		if failed && len(work.jobs) == 0 { // else their outcomes tell
			k.logFailure(err)
		}
		k.endTurn(&work, failed)
	}
}

// nextTurn returns nil if none is due.
func (s *Server) nextTurn() (k *keeper, work backlog) {
	ks := &s.keepers
	ks.mu.Lock()
	defer ks.mu.Unlock()
	s.startChecks()
	if len(ks.due) == 0 {
		return nil, work
	}
	k, ks.due[0] = ks.due[0], nil
	ks.due = ks.due[1:]
	if len(ks.due) > 0 {
		signal(ks.wake)
	}
	work, k.backlog = k.backlog, work
	return k, work
}

func (s *Server) startChecks() {
	ks := &s.keepers
	for gid := range ks.unchecked.All() {
		if ks.checking == checkedAtOnce {
			return
		}
		if k := s.summon(gid); !k.checking {
			k.checking = true
			ks.checking++
		}
	}
	ks.unchecked = fifo.Table[group.ID, struct{}]{} // a map never shrinks
}

// logFailure writes at most a line a second, as a failing store fails every group.
func (k *keeper) logFailure(err error) {
	if now := time.Now().Unix(); k.keepers.loggedAt.Swap(now) != now {
		k.log.Error("cannot update a group; will keep trying", "group", k.gid, "error", err)
	}
}

func (k *keeper) endTurn(work *backlog, failed bool) {
	ks := &k.keepers
	ks.mu.Lock()
	defer ks.mu.Unlock()
	if k.checking {
		k.checking = false
		ks.checking--
	}
	if failed {
		k.retry(work)
	}
	k.active = k.backlog.due
	if k.active {
		ks.due = append(ks.due, k)
	} else {
		ks.rest(k)
	}
}

// retry keeps the changes of a failed turn for the next, which follows a request or a pause.
func (k *keeper) retry(work *backlog) {
	work.addTo(&k.backlog)
	if !k.retrying {
		k.retrying = true
		time.AfterFunc(retryPause, func() { k.tell(k.gid, func(*backlog) { k.retrying = false }) })
	}
}

func (ks *keepers) rest(k *keeper) {
	switch {
	case k.tree == nil: // peers can name any number of groups
		ks.unload(k)
	case k.members <= group.PageSize:
		ks.idle.Put(k.gid, k, time.Time{})
	}
	for _, oldest := range ks.idle.All() {
		if ks.idle.Len() <= idleKeepers {
			break
		}
		ks.idle.Take(oldest.gid)
		ks.unload(oldest)
	}
}

// unload drops an idle keeper's state, and the keeper too unless it has a turn to repeat.
func (ks *keepers) unload(k *keeper) {
	now := time.Now()
	for _, h := range k.Holders {
		if h.Keys.After(now) {
			ks.held[k.gid] = append(ks.held[k.gid], heldKeys{unique.Make(h.Node), h.Keys.Unix()})
		}
	}
	k.state, k.given = state{}, nil
	if !k.retrying {
		delete(ks.byID, k.gid)
	}
	if now.Sub(ks.pruned) > cacheLifetime {
		ks.prune(now)
	}
}

// recall gives a keeper the holders that it had when it was unloaded. Loading replaces them.
func (ks *keepers) recall(k *keeper) {
	for _, h := range ks.held[k.gid] {
		k.Holders = append(k.Holders, holder{Node: h.node.Value(), Keys: time.Unix(h.until, 0)})
	}
	delete(ks.held, k.gid)
}

func (ks *keepers) prune(now time.Time) {
	ks.pruned = now
	maps.DeleteFunc(ks.held, func(_ group.ID, held []heldKeys) bool {
		return !slices.ContainsFunc(held, func(h heldKeys) bool { return h.until > now.Unix() })
	})
}
