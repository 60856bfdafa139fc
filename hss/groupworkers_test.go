package hss

import (
	"context"
	"fmt"
	"testing"

	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
)

// addLoneGroups adds subscribers, from the first on, each in a group of its own.
func (r *rig) addLoneGroups(first, n int) {
	subscribers := make([]store.Subscriber, n)
	for i := range subscribers {
		subscribers[i] = storetest.Subscriber(first + i)
		subscribers[i].Group = fmt.Sprint("lone", i)
	}
	check.Must(r.db.Import(r.Context(), store.Stream(subscribers...), store.ImportOptions{}))
}

// settled waits until no group worker has work, and returns how many there are and whether a group has one.
func (r *rig) settled(gid group.ID) (n int, kept bool) {
	ks := &r.hss.groupWorkers
	eventually(r, "the group workers to rest", func() bool {
		ks.mu.Lock()
		defer ks.mu.Unlock()
		for _, k := range ks.byID {
			if k.active {
				return false
			}
		}
		n, kept = len(ks.byID), ks.byID[gid] != nil
		return ks.unchecked.Len() == 0
	})
	return n, kept
}

func TestIdleGroupsAreUnloadedAndTheirHoldersStillRevoked(t *testing.T) {
	const others = idleGroupWorkers + 50
	r := newRig(t, 1, "g")
	r.addLoneGroups(1, others)
	mme := r.start().peer("mme.localdomain")
	n, _ := r.settled(group.ID{})
	check.Is(t, "the group workers after the start", n, idleGroupWorkers)

	m := mme.enrolAll(1)[0]
	mme.grants(m)
	crowdOut := func() {
		r.settled(m.Group)
		storm(others, func(i int) { check.Must(mme.air(s6a.AIR{IMSI: imsi(1 + i), Support: s6a.SupportPrefetch})) })
		n, kept := r.settled(m.Group)
		check.Is(t, "the group workers after all were active", n, idleGroupWorkers)
		check.Is(t, "the first group is loaded", kept, false)
	}
	crowdOut()
	check.Is(t, "the key of the reloaded tree", mme.filter(m.Group).GF, group.DeriveFilter(m.path.Keys[0]))
	crowdOut()
	check.NoError(t, r.db.DeleteGroup(t.Context(), "g"))
	check.Is(t, "the REVOKE", check.Must(group.ParseRevoke(mme.receiveBlock(group.TypeRevoke))), group.Revoke{Group: m.Group, IMSI: imsi(0)})
}

func TestGroupCatchesUpBeforeItServes(t *testing.T) {
	r := newRig(t, 2, "g").start()
	members := r.peer("mme.localdomain").enrolAll(2)
	check.NoError(t, r.hss.Close())
	check.NoError(t, store.Leave(t.Context(), r.db, "g", imsis(1)))
	before, gid := r.group().Epoch, members[0].Group
	r.wrap = func(s store.Store) store.Store { return hiddenGroups{s} }
	mme := r.start().peer("mme.localdomain")
	check.Is(t, "the epoch before any check", mme.filter(gid).Epoch, before)

	r.hss.groupWorkers.mu.Lock()
	r.hss.groupWorkers.checking = checkedAtOnce // as if other groups took for ever
	r.hss.groupWorkers.mu.Unlock()
	r.hss.groupWorkers.check([]store.Group{{ID: gid}})
	check.Is(t, "the epoch of the first answer", mme.filter(gid).Epoch, before+1)
}

// hiddenGroups is a store whose session lists no groups.
type hiddenGroups struct{ store.Store }

type hiddenGroupsSession struct{ store.Session }

func (h hiddenGroups) Serve(ctx context.Context) (store.Session, error) {
	s, err := h.Store.Serve(ctx)
	return hiddenGroupsSession{s}, err
}

func (hiddenGroupsSession) Groups(context.Context) ([]store.Group, error) { return nil, nil }
