package serving

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/home"
)

var net = group.EAP("example.org")

// fixture is a cache in front of one group's HSS. A waiter's name is its slot, or -1 for junk.
type fixture struct {
	*GrantCache[int]
	t       *testing.T
	now     time.Time
	members []home.Member
}

func newFixture(t *testing.T, members, grants int) *fixture {
	f := &fixture{GrantCache: NewGrantCache[int](Limits{Grants: grants, Members: 300, Requests: 64}), t: t, now: time.Unix(1e9, 0)}
	for i := range members {
		f.members = append(f.members, home.Member{Slot: group.Slot(i), IMSI: eps.MustIMSI("001010").Add(i), KD: group.RootKey{1, byte(i), byte(i >> 8)}})
	}
	return f
}

func (f *fixture) resolve(slot int) (Lookup, bool) {
	e := group.Entry{Nd: group.NewNonce(nil)}
	if slot >= 0 {
		e = group.NewEntry(group.DerivePseudonym(f.members[slot].KD, net, group.ID{}), group.Slot(slot), e.Nd)
	}
	return f.Resolve(f.now, group.ID{}, net, e, slot)
}

// expect resolves a slot and checks the outcome: "hit", "miss" or "wait".
func (f *fixture) expect(slot int, want string) {
	f.t.Helper()
	got := "wait"
	if l, done := f.resolve(slot); done && l.Err != nil {
		got = "miss"
	} else if done && l.Grant.IMSI == f.members[slot].IMSI {
		got = "hit"
	}
	if got != want {
		f.t.Fatalf("slot %d: %s, want %s", slot, got, want)
	}
}

func (f *fixture) grants(request group.GrantRequest) (group.Grants, error) {
	pages := slices.Collect(slices.Chunk(f.members, group.PageSize))
	roster := home.NewRoster(group.ID{}, net, func(n group.Page) []home.Member { return pages[n] })
	return roster.Grants(request, len(pages), group.ExpiryAt(f.now.Add(time.Hour)))
}

// serve answers fetches, and returns the pages asked for and the waiters that were found.
func (f *fixture) serve(fetches []*Fetch) (pages, found []int) {
	for _, fetch := range fetches {
		var body group.Body
		request, err := group.ParseGrantRequest(fetch.Request.Append(nil))
		if err != nil {
			f.t.Fatal(err)
		}
		body, err = f.grants(request)
		if err != nil {
			body = home.Refusal(err)
		}
		pages = append(pages, int(request.Page))
		for _, s := range f.Answer(f.now, fetch, body.Type(), body.Append(nil)) {
			if s.Err == nil {
				found = append(found, s.Waiter)
			}
		}
	}
	return pages, found
}

func (f *fixture) expectServed(wantPages []int, wantFound ...int) {
	f.t.Helper()
	if pages, found := f.serve(f.Fetches()); !slices.Equal(pages, wantPages) || !slices.Equal(found, wantFound) {
		f.t.Fatalf("fetched pages %v and found %v, want %v and %v", pages, found, wantPages, wantFound)
	}
}

func TestCallersPageFirstThenTheRest(t *testing.T) {
	f := newFixture(t, 7*256, 1<<20)
	f.expect(600, "wait")
	f.expect(601, "wait")
	f.expectServed([]int{2}, 600, 601)
	f.expect(5, "wait")
	f.expectServed([]int{0, 1, 3, 4}, 5)
	f.expectServed([]int{5, 6})
	f.expectServed(nil)
	f.expect(7*256-1, "hit")
}

func TestJunkCannotBlockAFetch(t *testing.T) {
	f := newFixture(t, 10, 1000)
	for range 280 {
		f.expect(-1, "wait")
	}
	first := f.Fetches()
	f.expect(3, "wait")
	if len(first) != 1 || len(f.Fetches()) != 0 {
		t.Fatal("two requests in flight for one page")
	}
	f.serve(first)
	if f.waiters != 26 {
		t.Fatalf("%d still wait", f.waiters)
	}
	f.expectServed([]int{0}, 3)
}

func TestJunkLeavesNoTrace(t *testing.T) {
	f := newFixture(t, 10, 1000)
	for i := range 400 {
		if l, _ := f.resolve(-1); errors.Is(l.Err, ErrBusy) != (i >= 300) {
			t.Fatalf("waiter %d: %v", i, l.Err)
		}
	}
	f.Resolve(f.now, group.ID{1}, net, group.Entry{}, -1)
	f.expectServed([]int{0})
	f.expectServed([]int{0})
	if _, done := f.Resolve(f.now, group.ID{}, net, group.Entry{Page: group.MaxPages}, -1); !done || len(f.groups)+f.waiters+f.fetches != 0 {
		t.Errorf("%d groups, %d waiters, %d fetches", len(f.groups), f.waiters, f.fetches)
	}
}

func TestRefetchLimit(t *testing.T) {
	f := newFixture(t, 10, 1000)
	f.expect(0, "wait")
	f.expectServed([]int{0}, 0)
	f.expect(-1, "wait")
	f.expect(1, "hit") // a refetch holds nobody up
	f.expectServed([]int{0})
	f.members[2].KD[9]++
	f.now = f.now.Add(refetchInterval - 1)
	f.expect(2, "miss")
	f.now = f.now.Add(1)
	f.expect(2, "wait")
	f.expectServed([]int{0}, 2)

	// A device that enrols here, or whose old KD is revoked, earns one refetch.
	for _, earn := range []func(){f.Welcomed, func() { f.Revoke(group.Revoke{IMSI: f.members[3].IMSI}) }} {
		f.members[3].KD[9]++
		f.expect(3, "miss")
		earn()
		f.expect(3, "wait")
		f.expectServed([]int{0}, 3)
		f.expect(-1, "miss")
	}
}

// Or else a suspended member that keeps asking could keep out one whose KD is new.
func TestAFailedRefetchDoesNotCount(t *testing.T) {
	for _, fail := range []func(*fixture){
		func(f *fixture) { f.expectServed([]int{0}) }, // refused, since the witness is revoked
		func(f *fixture) { f.Fail(f.Fetches()[0], ErrTimeout) },
	} {
		f := newFixture(t, 10, 1000)
		f.expect(0, "wait")
		f.expectServed([]int{0}, 0)
		f.members[0].KD[9]++
		f.Revoke(group.Revoke{IMSI: f.members[0].IMSI})
		f.expect(-1, "wait")
		fail(f)
		f.expect(0, "wait")
		f.expectServed([]int{0}, 0)
		f.expect(-1, "miss")
	}
}

func TestExpiryAndEviction(t *testing.T) {
	f := newFixture(t, 4*256, 600)
	f.expect(0, "wait")
	f.expectServed([]int{0}, 0)
	f.expectServed([]int{1}) // and no more in the background, which must not evict
	f.expectServed(nil)
	f.expect(1000, "wait")
	f.expectServed([]int{3}, 1000)
	f.expect(300, "hit")
	if f.Len() != 512 {
		t.Fatalf("%d grants", f.Len())
	}
	f.now = f.now.Add(expandedTime)
	f.Expire(f.now)
	if f.expanded.Len() != 0 {
		t.Fatal("idle pages keep their AES keys")
	}
	f.expect(300, "hit")
	f.now = f.now.Add(time.Hour - expandedTime - group.RoundLifetime)
	f.expect(300, "wait") // though no timer has run
	f.Fail(f.Fetches()[0], ErrTimeout)
	f.Expire(f.now)
	if f.Len() != 0 || len(f.groups) != 0 {
		t.Errorf("%d grants in %d groups", f.Len(), len(f.groups))
	}
}

func TestAnswersThatAreDiscarded(t *testing.T) {
	for name, spoil := range map[string]func(*fixture, *group.Grants){
		"another group": func(_ *fixture, m *group.Grants) { m.Group[7]++ },
		"expired":       func(f *fixture, m *group.Grants) { m.Expiry = group.ExpiryAt(f.now) },
		"purged":        func(f *fixture, _ *group.Grants) { f.Purge() },
		"many revoked": func(f *fixture, _ *group.Grants) {
			for i := range 300 {
				f.Revoke(group.Revoke{IMSI: eps.MustIMSI("999990").Add(-i)})
			}
		},
	} {
		f := newFixture(t, 2, 1000)
		f.expect(0, "wait")
		fetch := f.Fetches()[0]
		m, _ := f.grants(fetch.Request)
		spoil(f, &m)
		if settled := f.Answer(f.now, fetch, m.Type(), m.Append(nil)); settled[0].Err == nil || f.Len() != 0 {
			t.Errorf("%s: %d grants were kept", name, f.Len())
		}
	}
}
