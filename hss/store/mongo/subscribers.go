package mongo

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// maxImport is the most subscribers in one import, which holds them in memory.
const maxImport = 1_000_000

// gather reads a whole stream, before any lock is taken. It also returns the names
// of the groups, in the order of the stream.
func gather(ctx context.Context, from iter.Seq2[store.Subscriber, error], group string) (all map[eps.IMSI]*store.Subscriber, groups []string, _ error) {
	all = map[eps.IMSI]*store.Subscriber{}
	for s, err := range from {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, nil, err
		}
		s.Group = cmp.Or(group, s.Group)
		if err := new(store.Merge(nil, s)).Validate(); err != nil {
			return nil, nil, err
		}
		if first := all[s.IMSI]; first != nil && (!first.Equal(&s) || first.Stated != s.Stated) {
			return nil, nil, fmt.Errorf("the import is %w: it has subscriber %v twice", store.ErrInvalid, s.IMSI)
		}
		s.Subscription.APNs = slices.Clone(s.Subscription.APNs)
		all[s.IMSI], groups = &s, append(groups, s.Group)
		if len(all) > maxImport {
			return nil, nil, fmt.Errorf("the import is %w: on MongoDB the limit is %d subscribers", store.ErrInvalid, maxImport)
		}
	}
	return all, slices.Compact(groups), nil
}

// Import implements [store.Store]. It also mends a document that cannot be served.
func (db *DB) Import(ctx context.Context, from iter.Seq2[store.Subscriber, error], opts store.ImportOptions) (store.Imported, error) {
	var n store.Imported
	all, groups, err := gather(ctx, from, opts.Group)
	if err != nil {
		return n, err
	}
	total := len(all)
	err = db.edit(ctx, opts.DryRun, func(e *editor) error {
		defer func() { n.NewGroups = e.newGroups }()
		if err := e.loadNames(); err != nil {
			return err
		}
		e.names.Introduce(groups)
		var refused store.KeysError
		err := db.visit(e.ctx, slices.Sorted(maps.Keys(all)), func(old *entry) error {
			in := all[old.imsi]
			delete(all, old.imsi)
			if opts.Progress != nil && len(all)%chunk == 0 {
				opts.Progress(total-len(all), total)
			}
			if !opts.ReplaceKeys && old.losesKeys(in.Credentials) {
				refused.Add(old.imsi)
			}
			if refused.Count > 0 { // only the count is left to finish
				return nil
			}
			return e.merge(old, *in, &n)
		})
		return cmp.Or(err, refused.Err())
	})
	if err != nil {
		return store.Imported{}, err
	}
	return n, nil
}

func (e *editor) merge(old *entry, in store.Subscriber, n *store.Imported) error {
	var before *store.Subscriber
	if old.served() {
		before = &old.record.Subscriber
	}
	if err := store.CheckNewKey(before, &in); err != nil {
		return err
	}
	if err := e.place(old, &in); err != nil {
		return err
	}
	s := store.Merge(before, in)
	switch {
	case old.raw == nil:
		n.Added++
	case before != nil && before.Equal(&s):
		n.Unchanged++
		return nil
	default:
		n.Updated++
	}
	if err := s.Validate(); err != nil {
		return err
	}
	return e.put(old, &s)
}

// Add implements [store.Store].
func (db *DB) Add(ctx context.Context, in store.Subscriber) error {
	if err := new(store.Merge(nil, in)).Validate(); err != nil {
		return err
	}
	return db.editEach(ctx, []eps.IMSI{in.IMSI}, func(e *editor, old *entry) error {
		if old.raw != nil {
			return fmt.Errorf("subscriber %v %w", in.IMSI, store.ErrExists)
		}
		if err := e.place(old, &in); err != nil {
			return err
		}
		return e.put(old, new(store.Merge(nil, in)))
	})
}

// Update implements [store.Store].
func (db *DB) Update(ctx context.Context, imsis []eps.IMSI, edit func(*store.Subscriber) error) error {
	return db.editEach(ctx, imsis, func(e *editor, old *entry) error {
		if err := old.usable(); err != nil {
			return err
		}
		s, err := store.Edited(old.record.Subscriber, edit)
		if err == nil {
			err = e.place(old, &s)
		}
		if err != nil || old.record.Equal(&s) {
			return err
		}
		return e.put(old, &s)
	})
}

// Delete implements [store.Store].
func (db *DB) Delete(ctx context.Context, imsis []eps.IMSI) error {
	return db.editEach(ctx, imsis, func(e *editor, old *entry) error {
		if old.raw == nil {
			return old.usable()
		}
		return e.remove(old)
	})
}

func (db *DB) editEach(ctx context.Context, imsis []eps.IMSI, f func(*editor, *entry) error) error {
	return db.edit(ctx, false, func(e *editor) error {
		return db.visit(e.ctx, distinct(imsis), func(old *entry) error { return f(e, old) })
	})
}
