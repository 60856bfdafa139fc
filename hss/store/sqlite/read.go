package sqlite

import (
	"context"
	"fmt"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

func noSubscriber(imsi eps.IMSI) error {
	return fmt.Errorf("subscriber %v %w", imsi, store.ErrNotFound)
}

// Get implements [store.Store].
func (db *DB) Get(ctx context.Context, imsi eps.IMSI) (store.Record, error) {
	var records []store.Record
	err := db.read(ctx, func(c *conn) (err error) {
		records, err = db.records(c, "WHERE s.imsi = ? AND keys NOT NULL", int64(imsi))
		return err
	})
	if err != nil {
		return store.Record{}, err
	}
	if len(records) == 0 {
		return store.Record{}, noSubscriber(imsi)
	}
	return records[0], nil
}

// List implements [store.Store]. The order is that of [eps.IMSI].
func (db *DB) List(ctx context.Context, q store.Query) (records []store.Record, err error) {
	err = db.read(ctx, func(c *conn) error {
		const page = " s.imsi > ? AND keys NOT NULL ORDER BY s.imsi LIMIT ?"
		if q.Group == "" {
			records, err = db.records(c, "WHERE"+page, int64(q.After), q.PageSize())
			return err
		}
		g, err := groupNamed(c, q.Group)
		if err != nil {
			return err
		}
		filter := "WHERE gid = ? AND gid != 0 AND" // by the index, and then a sort
		if g.Members > store.MaxLimit {
			filter = "WHERE +gid = ? AND" // by a walk that ends with the page
		}
		records, err = db.records(c, filter+page, gidNumber(g.ID), int64(q.After), q.PageSize())
		return err
	})
	return records, err
}

// records returns whole subscribers. The clause must yield them in order.
func (db *DB) records(c *conn, clause string, args ...any) ([]store.Record, error) {
	var rows []namedRow
	err := db.newReader().scan(c, func(r *namedRow) error {
		rows = append(rows, *r)
		return nil
	}, clause, args...)
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	log, _, err := readLog(c, rows[0].imsi, rows[len(rows)-1].imsi)
	if err != nil {
		return nil, err
	}
	known, err := loadMMEs(c)
	if err != nil {
		return nil, err
	}
	names := map[store.GroupID]string{{}: ""}
	records := make([]store.Record, len(rows))
	for i, r := range rows {
		group, ok := names[r.gid]
		if !ok {
			if err := c.row("SELECT name FROM groups WHERE gid = ?", gidNumber(r.gid)).Scan(&group); err != nil {
				return nil, fmt.Errorf("the group of subscriber %v: %w", r.imsi, err)
			}
			names[r.gid] = group
		}
		log.apply(&r.row)
		r.fill(&records[i], group, known)
		records[i].Name, records[i].Subscription.APNs = r.name, slices.Clone(records[i].Subscription.APNs)
	}
	return records, nil
}

// Count implements [store.Store].
func (db *DB) Count(ctx context.Context) (n int, err error) {
	err = db.read(ctx, func(c *conn) error { return c.row("SELECT subscribers FROM meta").Scan(&n) })
	return n, err
}
