package mongo

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

const (
	// poll is how often a lone mongod is asked for covey's own edits.
	poll = 100 * time.Millisecond
	// streamRetry is the wait before a broken change stream is opened again.
	streamRetry = 500 * time.Millisecond
	// maxHints bounds a list of hints. Past it, a sweep stands for them.
	maxHints = 1 << 20
)

// hints says where to look for changes. A hint that is lost delays a change
// until the next sweep, and a needless one costs a read.
type hints struct {
	ready chan struct{}

	mu sync.Mutex
	pending
	given map[eps.IMSI]known // as Relocate gave them to MMEs
}

type pending struct {
	imsis     []eps.IMSI
	documents []bson.RawValue // by _id, which is all that a change stream gives
	groups    bool
	sweep     bool
}

func (h *hints) add(f func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f()
	if len(h.imsis)+len(h.documents) > maxHints {
		h.pending = pending{sweep: true}
	}
	select {
	case h.ready <- struct{}{}:
	default:
	}
}

func (h *hints) take() (p pending) {
	h.mu.Lock()
	defer h.mu.Unlock()
	p, h.pending = h.pending, p
	return p
}

// noteMoves records the subscriptions that Relocate gave to MMEs, but for the moves that another writer overtook.
func (h *hints) noteMoves(entries []entry, lost []eps.IMSI) {
	h.add(func() {
		if h.given == nil {
			h.given = map[eps.IMSI]known{}
		}
		for i := range entries {
			if e := &entries[i]; e.record.Location.Active() && store.Admits(&e.record.Subscription, 0) && !slices.Contains(lost, e.imsi) {
				h.given[e.imsi], h.imsis = knownOf(e), append(h.imsis, e.imsi)
			}
		}
	})
}

func (h *hints) takeGiven() (given map[eps.IMSI]known) {
	h.mu.Lock()
	defer h.mu.Unlock()
	given, h.given = h.given, nil
	return given
}

// startStreaming follows a replica set, where every program's edits are announced.
func (s *session) startStreaming(ctx context.Context) error {
	stream, err := s.db.watch(ctx)
	if err != nil {
		return err
	}
	s.running.Go(func() {
		s.drain(stream)
		for sleep(s.life, streamRetry) == nil {
			stream, err := s.db.watch(s.life)
			if err == nil {
				s.hints.add(func() { s.hints.sweep = true })
				s.drain(stream)
			}
		}
	})
	return nil
}

// watch leaves out the updates that only move an SQN.
func (db *DB) watch(ctx context.Context) (*mongo.ChangeStream, error) {
	const updated = "updateDescription.updatedFields"
	keys := bson.M{"$map": bson.M{"input": bson.M{"$objectToArray": "$" + updated}, "in": "$$this.k"}}
	return db.database.Watch(ctx, bson.A{
		bson.M{"$match": bson.M{"ns.coll": among([]string{db.subscribers.Name(), db.coveyDocs.Name(), db.groups.Name()})}},
		bson.M{"$match": bson.M{"$or": bson.A{
			bson.M{"operationType": bson.M{"$ne": "update"}},
			bson.M{updated + ".touched": bson.M{"$exists": true}},
			bson.M{"ns.coll": db.subscribers.Name(), "$expr": bson.M{"$or": bson.A{
				bson.M{"$ne": bson.A{keys, bson.A{"security.sqn"}}},
				bson.M{"$gt": bson.A{"$updateDescription.removedFields", bson.A{}}},
				bson.M{"$gt": bson.A{"$updateDescription.truncatedArrays", bson.A{}}},
			}}},
		}}},
		bson.M{"$project": fields("ns", "documentKey")},
	})
}

func (s *session) drain(stream *mongo.ChangeStream) {
	for h := &s.hints; stream.Next(s.life); {
		collection, id := text(stream.Current.Lookup("ns", "coll")), stream.Current.Lookup("documentKey", "_id")
		h.add(func() {
			switch imsi, err := eps.ParseIMSI(text(id)); {
			case id.IsZero(): // a collection was dropped or renamed
				h.sweep = true
			case collection == s.db.groups.Name():
				h.groups = true
			case collection == s.db.subscribers.Name():
				h.documents = append(h.documents, bson.RawValue{Type: id.Type, Value: slices.Clone(id.Value)})
			case err == nil:
				h.imsis = append(h.imsis, imsi)
			}
		})
	}
	ctx, cancel := context.WithTimeout(context.Background(), streamRetry)
	defer cancel()
	_ = stream.Close(ctx) // or the server drops the cursor in time
}

// startPolling follows a lone mongod, where covey's edits leave a timestamp and
// those of other programs are left to the sweep.
func (s *session) startPolling(ctx context.Context) error {
	coveyDocs, errA := lastTouched(ctx, s.db.coveyDocs)
	groups, errG := lastTouched(ctx, s.db.groups)
	if err := errors.Join(errA, errG); err != nil {
		return err
	}
	s.running.Go(func() {
		// The sweep reports a database that fails.
		for h := &s.hints; sleep(s.life, poll) == nil; {
			if last, err := lastTouched(s.life, s.db.groups); err == nil && last != groups {
				groups = last
				h.add(func() { h.groups = true })
			}
			last, err := lastTouched(s.life, s.db.coveyDocs)
			if err != nil || !last.After(coveyDocs) {
				continue
			}
			if imsis, err := findIMSIs(s.life, s.db.coveyDocs, "_id", bson.M{"touched": bson.M{"$gt": coveyDocs}}, options.Find()); err == nil {
				coveyDocs = last
				h.add(func() { h.imsis = append(h.imsis, imsis...) })
			}
		}
	})
	return nil
}

func lastTouched(ctx context.Context, c *mongo.Collection) (last bson.Timestamp, err error) {
	found, err := find[bson.Raw](ctx, c, bson.M{"touched": bson.M{"$gt": last}},
		options.Find().SetSort(bson.M{"touched": -1}).SetLimit(1).SetProjection(fields("touched")))
	for _, raw := range found {
		last.T, last.I, _ = raw.Lookup("touched").TimestampOK()
	}
	return last, err
}
