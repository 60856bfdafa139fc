package mongo

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

const (
	// lease is how long an editor that died keeps others waiting.
	lease     = 20 * time.Second
	lockRetry = 50 * time.Millisecond
)

// hold is an editor's turn.
type hold struct {
	ctx context.Context // ends with the caller's, or if the lease is lost
	// persist keeps the caller from ending ctx, or fails if it has done so already.
	persist func() error
}

// locked runs f while no other covey edits the database. Only the server's clock counts.
func (db *DB) locked(ctx context.Context, f func(hold) error) error {
	mine := bson.M{"_id": "editor", "owner": bson.NewObjectID()}
	if err := db.acquire(ctx, mine); err != nil {
		return err
	}
	held, end := context.WithCancelCause(context.WithoutCancel(ctx))
	detach := context.AfterFunc(ctx, func() { end(ctx.Err()) })
	defer detach()
	persist := sync.OnceValue(func() error {
		detach()
		return ctx.Err()
	})
	var renewing sync.WaitGroup
	renewing.Go(func() { end(db.renew(held, mine)) })
	err := f(hold{held, persist})
	if err != nil && held.Err() != nil {
		err = errors.Join(err, context.Cause(held))
	}
	end(nil)
	renewing.Wait()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	_, _ = unconfirmed(db.meta).DeleteOne(ctx, mine) // or it runs out
	return err
}

var extendLease = bson.A{bson.M{"$set": bson.M{"until": bson.M{"$add": bson.A{"$$NOW", lease.Milliseconds()}}}}}

func (db *DB) acquire(ctx context.Context, mine bson.M) error {
	expired := bson.M{"_id": mine["_id"], "$expr": bson.M{"$lt": bson.A{"$until", "$$NOW"}}}
	for {
		_, err := db.meta.UpdateOne(ctx, mine, extendLease, options.UpdateOne().SetUpsert(true))
		if !mongo.IsDuplicateKeyError(err) {
			return err
		}
		if _, err := db.meta.DeleteOne(ctx, expired); err != nil {
			return err
		}
		if err := sleep(ctx, lockRetry); err != nil {
			return err
		}
	}
}

func (db *DB) renew(ctx context.Context, mine bson.M) error {
	for sleep(ctx, lease/4) == nil {
		attempt, cancel := context.WithTimeout(ctx, lease/2)
		err := db.meta.FindOneAndUpdate(attempt, mine, extendLease).Err()
		cancel()
		if err != nil {
			return fmt.Errorf("the editor's lease was lost: %w", err)
		}
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
