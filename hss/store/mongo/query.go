package mongo

import (
	"context"
	"errors"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"

	"github.com/covey-epc/covey/eps"
)

var (
	everything = bson.M{}
	inAnyGroup = bson.M{"group": bson.M{"$exists": true}}
	// touch is the $currentDate of an update that every HSS must find in its change feed.
	touch = bson.M{"touched": bson.M{"$type": "timestamp"}}
)

func byID[T any](id T) bson.M { return bson.M{"_id": id} }

func among[T any](values []T) bson.M { return bson.M{"$in": values} }

func ascending(keys ...string) (d bson.D) {
	for _, key := range keys {
		d = append(d, bson.E{Key: key, Value: 1})
	}
	return d
}

// fields is the operand of $unset, or a projection.
func fields(names ...string) bson.M {
	m := bson.M{}
	for _, name := range names {
		m[name] = 1
	}
	return m
}

func updateOne(filter, update bson.M) *mongo.UpdateOneModel {
	return mongo.NewUpdateOneModel().SetFilter(filter).SetUpdate(update)
}

func updateMany(filter, update bson.M) mongo.WriteModel {
	return mongo.NewUpdateManyModel().SetFilter(filter).SetUpdate(update)
}

func deleteMany(filter bson.M) mongo.WriteModel { return mongo.NewDeleteManyModel().SetFilter(filter) }

func insert[T any](document T) mongo.WriteModel {
	return mongo.NewInsertOneModel().SetDocument(document)
}

// bulk writes in any order, and returns how many documents it matched or inserted.
func bulk(ctx context.Context, c *mongo.Collection, models []mongo.WriteModel) (int, error) {
	if len(models) == 0 {
		return 0, nil
	}
	r, err := c.BulkWrite(ctx, models, options.BulkWrite().SetOrdered(false))
	if err != nil {
		return 0, err
	}
	return int(r.MatchedCount + r.InsertedCount + r.UpsertedCount), nil
}

// unconfirmed is c without the wait for a majority, for writes that may be lost
// or that a later write makes durable.
func unconfirmed(c *mongo.Collection) *mongo.Collection {
	return c.Clone(options.Collection().SetWriteConcern(writeconcern.W1()))
}

// onlyDuplicates reports whether a bulk write is durable, but for some
// documents that another writer inserted first.
func onlyDuplicates(err error) bool {
	e, ok := errors.AsType[mongo.BulkWriteException](err)
	return ok && e.WriteConcernError == nil &&
		!slices.ContainsFunc(e.WriteErrors, func(w mongo.BulkWriteError) bool { return !mongo.IsDuplicateKeyError(w.WriteError) })
}

// find returns all that a query matches.
func find[T any](ctx context.Context, c *mongo.Collection, filter bson.M, opts *options.FindOptionsBuilder) (all []T, err error) {
	cursor, err := c.Find(ctx, filter, opts.SetBatchSize(1<<16))
	if err != nil {
		return nil, err
	}
	defer cursor.Close(ctx)
	for cursor.Next(ctx) { // Cursor.All would spend more on a decoder for each than on the decoding
		var v T
		if raw, ok := any(&v).(*bson.Raw); ok {
			*raw = slices.Clone(cursor.Current)
		} else if err := bson.Unmarshal(cursor.Current, &v); err != nil {
			return nil, err
		}
		all = append(all, v)
	}
	return all, cursor.Err()
}

// findIMSIs returns one field of what a query matches, where that is an IMSI.
func findIMSIs(ctx context.Context, c *mongo.Collection, field string, filter bson.M, opts *options.FindOptionsBuilder) ([]eps.IMSI, error) {
	projection := bson.M{"_id": 0}
	projection[field] = 1
	found, err := find[bson.Raw](ctx, c, filter, opts.SetProjection(projection))
	imsis := make([]eps.IMSI, 0, len(found))
	for _, raw := range found {
		if imsi, err := eps.ParseIMSI(text(raw.Lookup(field))); err == nil {
			imsis = append(imsis, imsi)
		}
	}
	return imsis, err
}

func names(imsis []eps.IMSI) []string {
	all := make([]string, len(imsis))
	for i, imsi := range imsis {
		all[i] = imsi.String()
	}
	return all
}

// distinct returns a sorted copy without repeats.
func distinct(imsis []eps.IMSI) []eps.IMSI {
	return slices.Compact(slices.Sorted(slices.Values(imsis)))
}
