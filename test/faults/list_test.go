package faults

import (
	"context"
	"slices"

	"github.com/covey-epc/covey/hss/store"
)

// List gives the first page, by which an HSS learns whether there are subscribers.
func (db *database) List(_ context.Context, q store.Query) (records []store.Record, _ error) {
	db.locked(func() { records = slices.Clone(db.records[:min(q.PageSize(), len(db.records))]) })
	return records, nil
}
