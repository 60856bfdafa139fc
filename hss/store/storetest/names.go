package storetest

import (
	"strings"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
)

// spellings are all of one name.
var spellings = []string{
	"Zähler Straße", "zähler straße", "ZÄHLER STRASSE", " Zähler  Straße\t", "Zähler\u00a0Straße", "Za\u0308hler Straße", "Ｚähler Straße",
}

func member(i int, group string) store.Subscriber {
	s := Subscriber(i)
	s.Group = group
	return s
}

func (r *rig) setGroup(i int, name string) error {
	return r.db.Update(r.ctx, IMSIs(i), func(s *store.Subscriber) error {
		s.Group = name
		return nil
	})
}

func importUnitesSpellings(r *rig) {
	var file []store.Subscriber
	for i, name := range spellings {
		file = append(file, member(len(spellings)-i, name)) // the first spelling has the highest IMSI
	}
	file = append(file, member(20, "Zahler Straße"), member(21, "ZählerStraße"))
	check.Is(r, "the result", r.merge(file...), store.Imported{Added: len(file), NewGroups: 3})
	check.Is(r, "the number of members", r.group(spellings[0]).Members, len(spellings))
	check.Is(r, "the group of the lowest IMSI", r.get(1).Group, spellings[0])
	check.Is(r, "the result of a second import", r.merge(file...), store.Imported{Unchanged: len(file)})
	check.Is(r, "the result with a group for all", r.fleet(2, spellings[2]), store.Imported{Added: 1, Unchanged: 1})
	check.Is(r, "the group of a new subscriber", r.get(0).Group, spellings[0])
}

func anySpellingNamesAGroup(r *rig) {
	name, home := spellings[0], eps.MustPLMN("001/01")
	check.NoError(r, r.db.CreateGroup(r.ctx, store.NewGroup(name, home)))
	for i, other := range spellings[1:] {
		r.fails(r.db.CreateGroup(r.ctx, store.NewGroup(other, home)), store.ErrExists)
		check.NoError(r, r.db.Add(r.ctx, member(i, other)))
		check.Is(r, "the group after Add", r.get(i).Group, name)
		check.NoError(r, store.Suspend(r.ctx, r.db, other, IMSIs(i), true))
		check.NoError(r, store.Leave(r.ctx, r.db, other, IMSIs(i)))
		check.NoError(r, r.setGroup(i, other))
		check.Is(r, "the group after Update", r.get(i).Group, name)
		check.NoError(r, store.Join(r.ctx, r.db, other, IMSIs(i)))
		members, err := r.db.List(r.ctx, store.Query{Group: other})
		check.NoError(r, err)
		check.Is(r, "the number listed", len(members), i+1)
		check.NoError(r, r.db.Rekey(r.ctx, other))
		check.Is(r, "the number of rekeys", r.group(other).Rekeys, uint32(i+1))
		r.fails(r.db.DeleteGroup(r.ctx, other), store.ErrNotFound)
	}
	check.NoError(r, r.db.DeleteGroup(r.ctx, name))
}

// RunLikeNames runs the part of the contract for a database that an older release
// left with two groups whose names differ only in case. No method makes such a
// pair, so rename must change a group's name behind the store's back.
func RunLikeNames(t *testing.T, database Database, rename func(db store.Store, from, to string) error) {
	run(t, database, map[string]func(*rig){"LikeNamesStayApart": func(r *rig) {
		r.merge(member(0, "meters"), member(1, "other"))
		check.NoError(r, rename(r.db, "other", "Meters"))
		likeNamesStayApart(r)
	}})
}

func likeNamesStayApart(r *rig) {
	sum, err := r.db.Check(r.ctx)
	check.NoError(r, err)
	check.Is(r, "the number of groups", sum.Groups, 2)
	check.Is(r, "the result for an export", r.merge(r.get(0).Subscriber, r.get(1).Subscriber), store.Imported{Unchanged: 2})
	check.Is(r, "the result for exact names", r.merge(member(2, "Meters"), member(3, "meters")), store.Imported{Added: 2})
	check.Is(r, "the groups", r.get(2).Group+" "+r.get(3).Group, "Meters meters")

	_, imported := r.db.Import(r.ctx, store.Stream(member(4, "meters"), member(5, "METERS")), store.ImportOptions{})
	_, found := r.db.Group(r.ctx, "METERS")
	for _, err := range []error{imported, found, r.db.Add(r.ctx, member(5, "METERS")), r.setGroup(0, "METERS"), r.db.Rekey(r.ctx, "METERS")} {
		r.fails(err, store.ErrInvalid)
		check.Is(r, "both are named in "+err.Error(), strings.Contains(err.Error(), `"Meters" "meters"`), true)
	}
	check.Is(r, "the count", r.count(), 4)

	check.NoError(r, r.db.DeleteGroup(r.ctx, "Meters"))
	r.fails(r.db.DeleteGroup(r.ctx, "Meters"), store.ErrNotFound)
	check.Is(r, "the members of the one that is left", r.group("METERS").Members, 2)
}
