package mongo

import (
	"context"
	"errors"
	"fmt"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// hasIMSI leaves out the documents that nobody could ask for.
func hasIMSI(after string) bson.M {
	return bson.M{"imsi": bson.M{"$gt": after, "$regex": `^[0-9]{6,15}\z`}}
}

// Get implements [store.Store]. A document that cannot be served is an ErrInvalid.
func (db *DB) Get(ctx context.Context, imsi eps.IMSI) (r store.Record, err error) {
	err = db.visit(ctx, []eps.IMSI{imsi}, func(e *entry) error {
		r = e.record
		return e.usable()
	})
	return r, err
}

// List implements [store.Store]. The order is that of the IMSIs as text. It
// fails at a document that cannot be served, so that no export lacks one.
func (db *DB) List(ctx context.Context, q store.Query) (records []store.Record, err error) {
	var g store.Group
	if q.Group != "" {
		g, err = db.Group(ctx, q.Group)
		if err != nil {
			return nil, err
		}
	}
	for after := q.After; len(records) < q.PageSize(); {
		imsis, err := db.following(ctx, g.ID, after, q.PageSize()-len(records))
		if err != nil || len(imsis) == 0 {
			return records, err
		}
		err = db.visit(ctx, imsis, func(e *entry) error {
			if e.served() && (q.Group == "" || e.record.GroupID == g.ID) {
				records = append(records, e.record)
			}
			return e.fault
		})
		if err != nil {
			return nil, err
		}
		after = imsis[len(imsis)-1]
	}
	return records, nil
}

// following returns the next IMSIs of a group, or of all for the zero ID. A limit of 0 is none.
func (db *DB) following(ctx context.Context, gid store.GroupID, after eps.IMSI, limit int) ([]eps.IMSI, error) {
	from, opts := "", options.Find().SetLimit(int64(limit))
	if after != 0 {
		from = after.String()
	}
	if gid == (store.GroupID{}) {
		return findIMSIs(ctx, db.subscribers, "imsi", hasIMSI(from), opts.SetSort(ascending("imsi")))
	}
	return findIMSIs(ctx, db.coveyDocs, "_id", bson.M{"group": gid, "_id": bson.M{"$gt": from}}, opts.SetSort(ascending("_id")))
}

// maxCounted is how many subscribers Count walks over.
const maxCounted = 10_000

// Count implements [store.Store]. Past maxCounted it takes the server's own
// figure, which costs nothing and may be a little off after a crash.
func (db *DB) Count(ctx context.Context) (int, error) {
	n, err := db.subscribers.CountDocuments(ctx, everything, options.Count().SetHint("_id_").SetLimit(maxCounted))
	if err != nil || n < maxCounted {
		return int(n), err
	}
	n, err = db.subscribers.EstimatedDocumentCount(ctx)
	return max(int(n), maxCounted), err
}

// maxFaults is how many faults Check names.
const maxFaults = 20

// Check reads every subscriber as the HSS would, and names those that it could not serve.
func (db *DB) Check(ctx context.Context) (store.Summary, error) {
	sum := store.Summary{Format: format}
	groups, err := db.groupsByID(ctx)
	if err != nil {
		return sum, err
	}
	sum.Groups = len(groups)
	strays, err := find[bson.Raw](ctx, db.subscribers, bson.M{"$nor": bson.A{hasIMSI("")}}, options.Find().SetLimit(maxFaults))
	if err != nil {
		return sum, err
	}
	var faults []error
	for _, raw := range strays {
		faults = append(faults, fmt.Errorf("document %v is %w: its imsi is not a string of 6 to 15 digits", raw.Lookup("_id"), store.ErrInvalid))
	}
	imsis, err := db.following(ctx, store.GroupID{}, 0, 0)
	if err != nil {
		return sum, err
	}
	var addresses store.AddressCheck
	err = db.visit(ctx, distinct(imsis), func(e *entry) error {
		err := addresses.Change(e.imsi, nil, e.record.Subscription.APNs)
		if err != nil && sum.Warning == "" {
			sum.Warning = err.Error()
		}
		if r := &e.record; r.Group != groups[r.GroupID].Name {
			e.fault = fmt.Errorf("subscriber %v is in group %q, which is %w", e.imsi, r.Group, store.ErrNotFound)
		}
		if e.fault != nil && len(faults) < maxFaults {
			faults = append(faults, e.fault)
		}
		sum.Subscribers++
		if e.record.Enrolment.IsValid() {
			sum.Enrolled++
		}
		return nil
	})
	return sum, errors.Join(append(faults, err)...)
}
