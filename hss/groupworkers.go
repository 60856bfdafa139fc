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
	// busyGroupWorkers is how many group workers may be in a turn at once.
	busyGroupWorkers = 64
	// checkedAtOnce is how many of those turns may serve only to catch up.
	checkedAtOnce = 4
	// idleGroupWorkers is how many small groups keep their state in memory between turns.
	idleGroupWorkers = 1024
)

// groupWorkers gives the groups their turns, on a fixed pool of goroutines. Of an
// idle group it keeps the state only if the group is large, since that is then
// slow to load and small beside the members, or if it was lately used.
type groupWorkers struct {
	wake     chan struct{}
	waiting  atomic.Int64 // jobs
	loggedAt atomic.Int64 // the Unix time of the last failure in the log

	mu        sync.Mutex
	byID      map[group.ID]*groupWorker
	due       []*groupWorker
	idle      fifo.Table[group.ID, *groupWorker]
	unchecked fifo.Table[group.ID, struct{}] // may have missed changes
	checking  int
	// held outlives a group worker, since deleting a group deletes the store's record of its holders.
	held   map[group.ID][]heldKeys
	pruned time.Time // when held last was
}

// schedule is the part of a group worker that is under groupWorkers.mu.
type schedule struct {
	backlog  backlog
	active   bool // due, or in a turn
	checking bool // counted in groupWorkers.checking
	retrying bool // a timer will give it a turn
}

// heldKeys is what REVOKE needs to know of a holder.
type heldKeys struct {
	node  unique.Handle[store.Node]
	until int64 // Unix time
}

// tell adds to a group's backlog, and sees that a turn follows. It never blocks.
func (s *Server) tell(gid group.ID, add func(*backlog)) {
	s.groupWorkers.mu.Lock()
	defer s.groupWorkers.mu.Unlock()
	add(&s.wakeWorker(gid).backlog)
}

// wakeWorker makes a turn due. It needs groupWorkers.mu.
func (s *Server) wakeWorker(gid group.ID) *groupWorker {
	ks := &s.groupWorkers
	k := ks.byID[gid]
	if k == nil {
		k = &groupWorker{Server: s, gid: gid}
		ks.byID[gid] = k
	}
	ks.idle.Take(gid)
	ks.recall(k)
	_, missed := ks.unchecked.Take(gid)
	k.backlog.wantsTurn = true
	k.backlog.missedChanges = k.backlog.missedChanges || missed
	if !k.active {
		k.active, ks.due = true, append(ks.due, k)
		signal(ks.wake)
	}
	return k
}

// submit queues a job, which also fails if the peer may not serve the group.
func (s *Server) submit(gid group.ID, job groupJob, touched ...group.Page) {
	if s.groupWorkers.waiting.Add(1) > int64(s.cfg.Queue) {
		s.groupWorkers.waiting.Add(-1)
		s.counts.shed.Add(1)
		job.fail(errQueueFull)
		return
	}
	s.tell(gid, func(b *backlog) {
		b.jobs = append(b.jobs, job)
		for _, p := range touched {
			b.AddPage(p)
		}
	})
}

// check has each group compared with its members: a few at a time, and any
// group before it serves a request.
func (ks *groupWorkers) check(groups []store.Group) {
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
			case <-s.groupWorkers.wake:
			case <-s.ctx.Done():
			}
			continue
		}
		err := k.takeTurn(&work)
		s.groupWorkers.waiting.Add(-int64(len(work.jobs)))
		failed := err != nil && s.ctx.Err() == nil
		if failed && len(work.jobs) == 0 { // else their outcomes tell
			k.logFailure(err)
		}
		k.endTurn(&work, failed)
	}
}

// nextTurn returns nil if none is due.
func (s *Server) nextTurn() (k *groupWorker, work backlog) {
	ks := &s.groupWorkers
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
	ks := &s.groupWorkers
	for gid := range ks.unchecked.All() {
		if ks.checking == checkedAtOnce {
			return
		}
		if k := s.wakeWorker(gid); !k.checking {
			k.checking = true
			ks.checking++
		}
	}
	ks.unchecked = fifo.Table[group.ID, struct{}]{} // a map never shrinks
}

// logFailure writes at most a line a second, as a failing store fails every group.
func (k *groupWorker) logFailure(err error) {
	if now := time.Now().Unix(); k.groupWorkers.loggedAt.Swap(now) != now {
		k.log.Error("cannot update a group; will keep trying", "group", k.gid, "error", err)
	}
}

func (k *groupWorker) endTurn(work *backlog, failed bool) {
	ks := &k.groupWorkers
	ks.mu.Lock()
	defer ks.mu.Unlock()
	if k.checking {
		k.checking = false
		ks.checking--
	}
	if failed {
		k.retry(work)
	}
	k.active = k.backlog.wantsTurn
	if k.active {
		ks.due = append(ks.due, k)
	} else {
		ks.rest(k)
	}
}

// retry keeps the changes of a failed turn for the next, which follows a request or a pause.
func (k *groupWorker) retry(work *backlog) {
	work.addTo(&k.backlog)
	if !k.retrying {
		k.retrying = true
		time.AfterFunc(retryPause, func() { k.tell(k.gid, func(*backlog) { k.retrying = false }) })
	}
}

func (ks *groupWorkers) rest(k *groupWorker) {
	switch {
	case k.tree == nil: // peers can name any number of groups
		ks.unload(k)
	case k.members <= group.PageSize:
		ks.idle.Put(k.gid, k, time.Time{})
	}
	for _, oldest := range ks.idle.All() {
		if ks.idle.Len() <= idleGroupWorkers {
			break
		}
		ks.idle.Take(oldest.gid)
		ks.unload(oldest)
	}
}

// unload drops an idle group worker's state, and the group worker too unless it has a turn to repeat.
func (ks *groupWorkers) unload(k *groupWorker) {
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

// recall gives a group worker the holders that it had when it was unloaded. Loading replaces them.
func (ks *groupWorkers) recall(k *groupWorker) {
	for _, h := range ks.held[k.gid] {
		k.Holders = append(k.Holders, holder{Node: h.node.Value(), Keys: time.Unix(h.until, 0)})
	}
	delete(ks.held, k.gid)
}

func (ks *groupWorkers) prune(now time.Time) {
	ks.pruned = now
	maps.DeleteFunc(ks.held, func(_ group.ID, held []heldKeys) bool {
		return !slices.ContainsFunc(held, func(h heldKeys) bool { return h.until > now.Unix() })
	})
}
