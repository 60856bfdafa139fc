package hss

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/group/home"
)

// busyKeepers is how many keepers may be in a turn at once.
const busyKeepers = 64

var errNoGroup = fmt.Errorf("%w: there is no such group or page", diameter.UserUnknown)

type keepers struct {
	turns   chan struct{}
	waiting atomic.Int64 // jobs

	mu   sync.Mutex
	byID map[group.ID]*keeper
}

// keeper owns one group's state. It has a goroutine only while it has work,
// which it does in turns. A turn reads the members that it needs afresh, once,
// for all the requests that were waiting: so nothing is served from a stale
// copy, and a storm shares both that cost and its epochs.
type keeper struct {
	*Server
	gid group.ID

	// Under keepers.mu.
	backlog backlog
	active  bool
	wake    chan struct{}

	state
	given  map[givenPage]time.Time
	pruned time.Time // when given last was
}

// backlog is the work for a keeper's next turn.
type backlog struct {
	due        bool
	jobs       []groupJob
	revoked    []eps.IMSI
	pages      map[group.Page]bool // whose members may differ from the tree
	everything bool                // changes were missed
}

func (b *backlog) touch(p group.Page) {
	if b.pages == nil {
		b.pages = map[group.Page]bool{}
	}
	b.pages[p] = true
}

// addTo adds all but the jobs to another backlog.
func (b *backlog) addTo(o *backlog) {
	o.revoked, o.everything = append(o.revoked, b.revoked...), o.everything || b.everything
	for p := range b.pages {
		o.touch(p)
	}
}

// groupJob is a request, or one block of it, that concerns a group.
type groupJob struct {
	rights *rights
	// run sees that it is answered, or returns an error for fail.
	run  func(*turn) error
	fail func(error)
}

// tell adds to a group's backlog, and sees that a turn follows. It never blocks.
func (s *Server) tell(gid group.ID, add func(*backlog)) {
	s.keepers.mu.Lock()
	defer s.keepers.mu.Unlock()
	k := s.keepers.byID[gid]
	if k == nil {
		k = &keeper{Server: s, gid: gid, wake: make(chan struct{}, 1)}
		s.keepers.byID[gid] = k
	}
	add(&k.backlog)
	k.backlog.due = true
	if signal(k.wake); !k.active {
		k.active = true
		s.running.Go(k.run)
	}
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

func (k *keeper) run() {
	for k.ctx.Err() == nil {
		k.keepers.turns <- struct{}{}
		work := k.take()
		var err error
		if work.due {
			err = k.takeTurn(&work)
			k.keepers.waiting.Add(-int64(len(work.jobs)))
		}
		if <-k.keepers.turns; !work.due {
			return
		}
		if err != nil && k.ctx.Err() == nil {
			k.retry(&work, err)
		}
	}
}

// take empties the backlog. If nothing is due, the keeper's goroutine must end.
func (k *keeper) take() (work backlog) {
	k.keepers.mu.Lock()
	defer k.keepers.mu.Unlock()
	work, k.backlog = k.backlog, work
	if k.active = work.due; !k.active && k.tree == nil && len(k.Holders) == 0 {
		delete(k.keepers.byID, k.gid) // peers can name any number of groups
	}
	return work
}

// retry keeps the changes of a failed turn, and waits for a request or a pause.
func (k *keeper) retry(work *backlog, err error) {
	if len(work.jobs) == 0 { // else their outcomes tell
		k.log.Error("cannot update a group; will keep trying", "group", k.gid, "error", err)
	}
	k.keepers.mu.Lock()
	work.addTo(&k.backlog)
	k.backlog.due = true
	k.keepers.mu.Unlock()
	select {
	case <-k.wake:
	case <-time.After(retryPause):
	case <-k.ctx.Done():
	}
}

// turn is a keeper's view of its group for one batch of work.
type turn struct {
	*keeper
	now     time.Time
	group   store.Group
	pages   map[group.Page][]store.Record
	rosters map[group.Net]*home.Roster
	err     error // from reading a page
}

func (k *keeper) takeTurn(work *backlog) error {
	t := &turn{keeper: k, now: time.Now(), pages: map[group.Page][]store.Record{}, rosters: map[group.Net]*home.Roster{}}
	err := t.keepUp(work)
	refusal := errNoGroup
	if errors.Is(err, store.ErrNotFound) {
		// The holders stay, since news of the members may be yet to come.
		t.revoke(work)
		k.tree, err = nil, nil
	} else {
		refusal = k.fault(err)
	}
	for _, job := range work.jobs {
		failure := refusal
		if failure == nil {
			failure = job.rights.checkGroup(t.group.Name)
		}
		if failure == nil {
			failure = job.run(t)
		}
		if failure != nil {
			job.fail(failure)
		}
	}
	return err
}

// keepUp sends the revocations and makes the rekey that are due.
func (t *turn) keepUp(work *backlog) (err error) {
	if t.group, err = t.describe(t.gid); err != nil {
		return err
	}
	if err := t.load(); err != nil {
		return err
	}
	t.revoke(work)
	return t.persist(func() error { return t.rekey(work) })
}

// describe returns a group without its members.
func (s *Server) describe(gid group.ID) (store.Group, error) {
	g, _, err := s.session.Members(s.ctx, gid, group.MaxPages)
	return g, err
}

// maxPagesKept bounds what a turn remembers of the pages that it has read.
const maxPagesKept = 256

// page returns the members of a page. After an error it returns none, and sets t.err.
func (t *turn) page(p group.Page) []store.Record {
	records, ok := t.pages[p]
	if !ok && t.err == nil && int(p) < t.group.Pages {
		if len(t.pages) == maxPagesKept {
			clear(t.pages)
			clear(t.rosters)
		}
		_, records, t.err = t.session.Members(t.ctx, t.gid, p)
		t.pages[p] = records
	}
	return records
}

// rootKey returns a member's KD, or zero if it has none that counts.
func rootKey(r *store.Record, now time.Time) group.RootKey {
	if !r.Enrolment.IsValid() || r.Subscription.Barred || now.Sub(r.Enrolment.At) >= group.RootLifetime {
		return group.RootKey{}
	}
	return r.Enrolment.KD
}

func (t *turn) roster(net group.Net) *home.Roster {
	if t.rosters[net] == nil {
		t.rosters[net] = home.NewRoster(t.gid, net, func(p group.Page) []home.Member {
			records := t.page(p)
			members := make([]home.Member, 0, len(records))
			for i := range records {
				if r := &records[i]; !r.Suspended && !rootKey(r, t.now).IsZero() {
					members = append(members, home.Member{Slot: r.Slot, IMSI: r.IMSI, KD: r.Enrolment.KD})
				}
			}
			return members
		})
	}
	return t.rosters[net]
}

// revoke tells all holders of the members that have lost their standing, or
// resets them if that is not known.
func (t *turn) revoke(work *backlog) {
	t.Holders = slices.DeleteFunc(t.Holders, func(h holder) bool { return h.expired(t.now) })
	for node, until := range t.holding(func(h *holder) time.Time { return h.Keys }) {
		if work.everything {
			t.resetOnce(node)
		}
		for _, imsi := range work.revoked {
			t.post(node, enveloped("revoke", imsi, group.Revoke{Group: t.gid, IMSI: imsi}, until))
		}
	}
	work.revoked = nil
}
