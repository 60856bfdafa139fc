package sqlite

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// maxImport is the most subscribers in one import, which holds them in memory.
const maxImport = 10_000_000

// incoming is a subscriber of an import.
type incoming struct {
	namedRow
	group  *string // shared
	stated store.Fields
}

func (in *incoming) subscriber() store.Subscriber {
	s := in.row.subscriber()
	s.Name, s.Group, s.Stated = in.name, *in.group, in.stated
	return s
}

// batch is a whole import.
type batch struct {
	subscribers []*incoming // in the order of their IMSIs
	groups      []string    // in the order of the stream
}

// gather reads a whole stream, before any lock is taken.
func gather(ctx context.Context, from iter.Seq2[store.Subscriber, error], group string) (b batch, err error) {
	profiles, groups := profileSet{}, map[string]*string{}
	for s, err := range from {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return b, err
		}
		if len(b.subscribers) == maxImport {
			return b, fmt.Errorf("the import is %w: the limit is %d subscribers", store.ErrInvalid, maxImport)
		}
		// Checked now, as the compact form cannot hold every wrong value.
		s.Group = cmp.Or(group, s.Group)
		merged := store.Merge(nil, s)
		if err := merged.Validate(); err != nil {
			return b, err
		}
		if groups[s.Group] == nil {
			groups[s.Group], b.groups = new(s.Group), append(b.groups, s.Group)
		}
		b.subscribers = append(b.subscribers, &incoming{namedRow{newRow(&s, profiles), s.Name}, groups[s.Group], s.Stated})
	}
	b.subscribers, err = sortByIMSI(ctx, b.subscribers)
	return b, err
}

// sortByIMSI also drops exact repeats. SQLite writes rows in order many times faster.
func sortByIMSI(ctx context.Context, all []*incoming) ([]*incoming, error) {
	slices.SortFunc(all, func(a, b *incoming) int {
		if ctx.Err() != nil {
			return 0 // which ends the sort at once
		}
		return cmp.Compare(a.imsi, b.imsi)
	})
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	for i := 1; i < len(all); i++ {
		if all[i].imsi == all[i-1].imsi && *all[i] != *all[i-1] {
			return nil, fmt.Errorf("the import is %w: it has subscriber %v twice", store.ErrInvalid, all[i].imsi)
		}
	}
	return slices.CompactFunc(all, func(a, b *incoming) bool { return a.imsi == b.imsi }), nil
}

// Import implements [store.Store].
func (db *DB) Import(ctx context.Context, from iter.Seq2[store.Subscriber, error], opts store.ImportOptions) (store.Imported, error) {
	b, err := gather(ctx, from, opts.Group)
	if err != nil {
		return store.Imported{}, err
	}
	return db.importAll(ctx, b, opts)
}

// Import is [Open] and then [DB.Import], but opens the file only when it has
// accepted the whole stream. So one that it refuses leaves no new file behind.
func Import(ctx context.Context, path string, opts Options, from iter.Seq2[store.Subscriber, error], how store.ImportOptions) (store.Imported, error) {
	b, err := gather(ctx, from, how.Group)
	if err != nil {
		return store.Imported{}, err
	}
	db, err := Open(path, opts)
	if err != nil {
		return store.Imported{}, err
	}
	n, err := db.importAll(ctx, b, how)
	return n, errors.Join(err, db.Close())
}

func (db *DB) importAll(ctx context.Context, b batch, opts store.ImportOptions) (store.Imported, error) {
	all := b.subscribers
	imsis := make([]eps.IMSI, len(all))
	for i, in := range all {
		imsis[i] = in.imsi
	}
	var (
		n       store.Imported
		refused store.KeysError
	)
	err := db.edit(ctx, opts.DryRun, func(e *editor) error {
		defer func() { n.NewGroups = e.newGroups }()
		e.names.Introduce(b.groups)
		err := e.visit(imsis, func(i int, old *namedRow) error {
			if opts.Progress != nil && (i%chunk == 0 || i == len(all)-1) {
				opts.Progress(i+1, len(all))
			}
			in := all[i].subscriber()
			all[i] = nil
			if old.exists() && old.credentials != in.Credentials && !opts.ReplaceKeys {
				refused.Add(in.IMSI)
			}
			if refused.Count > 0 { // the rest is only counted
				return nil
			}
			return e.merge(old, in, &n)
		})
		return cmp.Or(err, refused.Err())
	})
	if err != nil {
		return store.Imported{}, err
	}
	return n, nil
}

func (e *editor) merge(old *namedRow, in store.Subscriber, n *store.Imported) error {
	before := e.subscriber(old)
	if err := store.CheckNewKey(before, &in); err != nil {
		return err
	}
	if err := e.names.Place(&in); err != nil {
		return err
	}
	s := store.Merge(before, in)
	switch {
	case before == nil:
		n.Added++
		return e.put(old, &s)
	case before.Equal(&s):
		n.Unchanged++
		return nil
	}
	if err := s.Validate(); err != nil {
		return err
	}
	n.Updated++
	return e.put(old, &s)
}

// Add implements [store.Store].
func (db *DB) Add(ctx context.Context, in store.Subscriber) error {
	s := store.Merge(nil, in)
	if err := s.Validate(); err != nil {
		return err
	}
	return db.edit(ctx, false, func(e *editor) error {
		return e.visit([]eps.IMSI{s.IMSI}, func(_ int, old *namedRow) error {
			if old.exists() {
				return fmt.Errorf("subscriber %v %w", s.IMSI, store.ErrExists)
			}
			if err := e.names.Place(&s); err != nil {
				return err
			}
			return e.put(old, &s)
		})
	})
}

// Update implements [store.Store].
func (db *DB) Update(ctx context.Context, imsis []eps.IMSI, edit func(*store.Subscriber) error) error {
	return db.edit(ctx, false, func(e *editor) error { return e.update(imsis, edit) })
}

func (e *editor) update(imsis []eps.IMSI, edit func(*store.Subscriber) error) error {
	return e.visitExisting(imsis, func(old *namedRow) error {
		before := e.subscriber(old)
		s, err := store.Edited(*before, edit)
		if err == nil {
			err = e.names.Place(&s)
		}
		if err != nil || before.Equal(&s) {
			return err
		}
		return e.put(old, &s)
	})
}

// Delete implements [store.Store].
func (db *DB) Delete(ctx context.Context, imsis []eps.IMSI) error {
	return db.edit(ctx, false, func(e *editor) error {
		return e.visitExisting(imsis, func(old *namedRow) error {
			e.remove(old)
			return nil
		})
	})
}

func (e *editor) visitExisting(imsis []eps.IMSI, f func(*namedRow) error) error {
	imsis = ordered(slices.Clone(imsis))
	return e.visit(imsis, func(i int, old *namedRow) error {
		if !old.exists() {
			return noSubscriber(imsis[i])
		}
		return f(old)
	})
}

// ordered sorts in place, and drops repeats.
func ordered(imsis []eps.IMSI) []eps.IMSI {
	slices.Sort(imsis)
	return slices.Compact(imsis)
}
