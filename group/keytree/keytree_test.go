package keytree

import (
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
)

var signer = NewSigner(group.SigningKey{1})

// fixture is a tree, and what a database would hold of it.
type fixture struct {
	*Tree
	stored map[group.Node]group.NodeKey
}

func newFixture(depth uint8, members int) *fixture {
	f := &fixture{check.Must(New(group.ID{1}, depth)), map[group.Node]group.NodeKey{}}
	changes := make([]Change, members)
	for i := range changes {
		changes[i] = join(group.Slot(i))
	}
	f.apply(changes...)
	return f
}

func join(slot group.Slot) Change {
	return Change{Slot: slot, KD: group.RootKey{1, byte(slot), byte(slot >> 8), byte(slot >> 16)}}
}

func (f *fixture) store(u *Update) {
	maps.Copy(f.stored, u.Set)
	for _, v := range u.Deleted {
		delete(f.stored, v)
	}
}

func (f *fixture) apply(changes ...Change) *Update {
	u := check.Must(f.Plan(nil, signer, changes...))
	f.store(u)
	check.Must(0, f.Commit(u))
	return u
}

type member struct {
	group.Membership
	kd   group.RootKey
	path Path
}

func (f *fixture) member(c Change) *member {
	m := &member{Membership: group.Membership{Group: f.gid, Slot: c.Slot, Depth: f.depth, HSS: signer.Public()}, kd: c.KD}
	f.catchUp(m)
	return m
}

func (f *fixture) catchUp(m *member) {
	m.path = check.Must(m.path.CatchUp(m.Membership, m.kd, group.Nonce{1}, check.Must(f.Path(nil, m.Slot, m.kd, group.Nonce{1})).Append(nil)))
}

func (m *member) apply(rekey *group.Rekey) (err error) {
	m.path, err = m.path.Apply(m.Membership, m.kd, check.Must(group.ParseRekey(rekey.Append(nil))))
	return err
}

// opens reports whether any key that the member holds opens any wrap.
func (m *member) opens(rekey *group.Rekey) bool {
	for _, key := range append([]group.NodeKey{leafKey(m.kd, m.Group, m.Slot)}, m.path.Keys...) {
		for _, w := range rekey.Wraps {
			if _, err := group.Open(wrapKey(key), wrapAAD(rekey, w.Child), w.Box[:]); err == nil {
				return true
			}
		}
	}
	return false
}

func TestGroupOfTenThousand(t *testing.T) {
	f := newFixture(14, 10000)
	leaver, neighbour, sleeper := f.member(join(4242)), f.member(join(4243)), f.member(join(9999))
	leave := f.apply(Change{Slot: leaver.Slot}).Rekey
	if len(leave.Wraps) != 27 || leaver.opens(leave) || !errors.Is(leaver.apply(leave), ErrNotMember) {
		t.Errorf("a leave has %d wraps; the leaver opens one: %v", len(leave.Wraps), leaver.opens(leave))
	}
	if _, err := f.Path(nil, leaver.Slot, leaver.kd, group.Nonce{}); !errors.Is(err, ErrNotMember) {
		t.Errorf("PATH for the leaver: %v", err)
	}
	if err := neighbour.apply(leave); err != nil || neighbour.path.Keys[0] != f.keys[root] {
		t.Errorf("the neighbour lacks the new key: %v", err)
	}

	successor := Change{Slot: leaver.Slot, KD: group.RootKey{2}}
	joined := f.apply(successor).Rekey
	if joiner := f.member(successor); len(joined.Wraps) != 28 || joiner.opens(leave) || leaver.opens(joined) {
		t.Errorf("a join has %d wraps; the joiner opens an earlier one: %v", len(joined.Wraps), joiner.opens(leave))
	}
	if _, err := f.Path(nil, leaver.Slot, leaver.kd, group.Nonce{}); !errors.Is(err, ErrNotMember) {
		t.Errorf("PATH for the slot's last holder: %v", err)
	}
	if forced := f.apply(); len(forced.Set) != 1 || len(forced.Rekey.Wraps) != 2 {
		t.Errorf("a forced update sets %d nodes", len(forced.Set))
	}

	for slot := range group.Slot(1000) {
		if n := len(f.apply(Change{Slot: slot * 7}).Rekey.Wraps); n > 27 {
			t.Fatalf("a leave has %d wraps", n)
		}
	}
	f.catchUp(sleeper)
	if err := sleeper.apply(f.apply(Change{Slot: 9998}).Rekey); err != nil || sleeper.path.Keys[0] != f.keys[root] {
		t.Errorf("the sleeper has not caught up: %v", err)
	}
}

func TestRandomBatchesKeepEveryoneInStep(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, depth := range []uint8{1, 2, 4, 20} {
		f, members := newFixture(depth, 0), map[group.Slot]*member{}
		for step := range 60 {
			var changes []Change
			gone, last := map[*member]bool{}, map[group.Slot]Change{}
			for i := range random.IntN(5) {
				c := Change{Slot: group.Slot(random.IntN(12)*87381) % (1 << depth)}
				if random.IntN(2) == 0 {
					c.KD = group.RootKey{1, byte(step), byte(i)}
				}
				if m := members[c.Slot]; m != nil {
					gone[m] = true
				}
				delete(members, c.Slot)
				changes, last[c.Slot] = append(changes, c), c
			}
			before := f.keys[root]
			rekey := f.apply(changes...).Rekey
			for _, m := range members {
				if err := m.apply(rekey); err != nil || m.path.Keys[0] != f.keys[root] || before == f.keys[root] {
					t.Fatalf("depth %d, step %d, slot %d: %v", depth, step, m.Slot, err)
				}
			}
			for m := range gone {
				if m.opens(rekey) || m.apply(rekey) == nil {
					t.Fatalf("depth %d, step %d: the leaver of slot %d reads on", depth, step, m.Slot)
				}
			}
			for slot, c := range last {
				if !c.KD.IsZero() {
					members[slot] = f.member(c)
				}
			}
			restored, err := Restore(f.gid, depth, f.Epoch(), maps.Clone(f.stored))
			if err != nil || !maps.Equal(maps.Collect(restored.Nodes()), f.keys) || len(f.keys) > 1+len(members)*int(depth) {
				t.Fatalf("depth %d, step %d: %d nodes for %d members, %v", depth, step, len(f.keys), len(members), err)
			}
		}
	}
}

// An HSS that is killed before or after the store commits comes back to a tree that its members can follow.
func TestCrashInMidRekey(t *testing.T) {
	for _, stored := range []bool{false, true} {
		f := newFixture(4, 10)
		m, before := f.member(join(3)), maps.Clone(f.keys)
		u, epoch := check.Must(f.Plan(nil, signer, Change{Slot: 2})), f.Epoch()
		if !maps.Equal(before, f.keys) {
			t.Fatal("Plan changed the tree")
		}
		if stored {
			f.store(u)
			epoch = u.Epoch
		}
		f.Tree = check.Must(Restore(f.gid, 4, epoch, maps.Clone(f.stored)))
		if err := m.apply(f.apply().Rekey); stored != errors.Is(err, ErrBehind) {
			t.Errorf("stored %v: %v", stored, err)
		}
		f.catchUp(m)
		if m.path.Keys[0] != f.keys[root] || f.Holds(2, join(2).KD) == stored {
			t.Errorf("stored %v: the member and the tree disagree", stored)
		}
		if f.Commit(u) == nil {
			t.Error("a stale Update was committed")
		}
	}
}

func TestLimits(t *testing.T) {
	f := newFixture(10, 0)
	var crowd []Change
	for slot := range group.Slot(600) {
		crowd = append(crowd, join(slot))
	}
	if u := check.Must(f.Plan(nil, signer, crowd[:460]...)); len(u.Rekey.Append(nil)) > group.MaxPacked {
		t.Error("a REKEY is too long")
	}
	if u := check.Must(f.Plan(nil, signer, crowd...)); u.Rekey != nil {
		t.Errorf("a REKEY of %d wraps", len(u.Rekey.Wraps))
	}
	if _, err := f.Plan(nil, signer, join(1024)); err == nil {
		t.Error("a slot beyond the tree")
	}
	f.epoch = math.MaxUint32
	if _, err := f.Plan(nil, signer); err == nil {
		t.Error("the epoch wrapped")
	}
	type nodes = map[group.Node]group.NodeKey
	for name, keys := range map[string]nodes{
		"no root": {}, "an orphan": {1: {}, 4: {}}, "a dead end": {1: {}, 2: {}},
		"too deep": {1: {}, 2: {}, 4: {}, 8: {}}, "node 0": {0: {}, 1: {}},
	} {
		if _, err := Restore(group.ID{}, 2, 1, keys); err == nil {
			t.Errorf("%s was restored", name)
		}
	}
	for _, depth := range []uint8{0, 21} {
		if _, err := New(group.ID{}, depth); err == nil {
			t.Errorf("a tree of depth %d", depth)
		}
	}
}

func BenchmarkLeave(b *testing.B) {
	f := newFixture(14, 10000)
	for b.Loop() {
		check.Must(f.Plan(nil, signer, Change{Slot: 4242}))
	}
}
