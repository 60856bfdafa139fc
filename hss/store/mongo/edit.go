package mongo

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readconcern"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/hss/open5gs"
)

// maxTransaction is the most subscribers that one edit changes on a replica
// set, whose transactions must fit its cache and end within a minute.
const maxTransaction = 100_000

var errOvertaken = errors.New("another program changed one of the subscribers meanwhile")

// editor plans one edit, and checks all of it before it writes any. So a
// transaction is short, and without one only a fault can stop it halfway.
type editor struct {
	ctx     context.Context
	db      *DB
	rosters map[string]*roster
	recount map[store.GroupID]bool

	changes   []change
	newGroups int
}

// change is the writes for one subscriber.
type change struct {
	document, annex mongo.WriteModel
	deletes         bool
}

func (db *DB) edit(ctx context.Context, dryRun bool, plan func(*editor) error) error {
	return db.locked(ctx, func(ctx context.Context) error {
		e := &editor{ctx: ctx, db: db, rosters: map[string]*roster{}, recount: map[store.GroupID]bool{}}
		if err := plan(e); err != nil || dryRun || len(e.changes) == 0 {
			return err
		}
		return db.atomically(ctx, e.write)
	})
}

// atomically runs write in a transaction, if the server has them.
func (db *DB) atomically(ctx context.Context, write func(context.Context) error) error {
	if !db.replicated {
		if err := write(ctx); err != nil {
			return fmt.Errorf("the edit may be partly made, as a lone mongod has no transactions; repeat it to finish it: %w", err)
		}
		return nil
	}
	return db.client.UseSession(ctx, func(ctx context.Context) error {
		_, err := mongo.SessionFromContext(ctx).WithTransaction(ctx, func(ctx context.Context) (any, error) { return nil, write(ctx) },
			options.Transaction().SetReadConcern(readconcern.Local()))
		return err
	})
}

func (e *editor) write(ctx context.Context) error {
	for _, r := range e.rosters {
		if _, err := e.db.groups.UpdateOne(ctx, byID(r.ID), r.update(), options.UpdateOne().SetUpsert(true)); err != nil {
			return err
		}
	}
	for some := range slices.Chunk(e.changes, chunk) {
		if err := e.writeChanges(ctx, some); err != nil {
			return err
		}
	}
	for gid := range e.recount {
		if err := e.db.recount(ctx, gid); err != nil {
			return err
		}
	}
	return nil
}

// writeChanges keeps an order in which no annex names a document that is yet to
// come, and no document goes before its SQN is safe.
func (e *editor) writeChanges(ctx context.Context, changes []change) error {
	var documents, annexes, deletions []mongo.WriteModel
	for _, c := range changes {
		if annexes = append(annexes, c.annex); c.deletes {
			deletions = append(deletions, c.document)
		} else {
			documents = append(documents, c.document)
		}
	}
	n, err := bulk(ctx, e.db.subscribers, documents)
	if onlyDuplicates(err) || err == nil && n < len(documents) {
		return errOvertaken
	}
	if err == nil {
		_, err = bulk(ctx, e.db.annexes, annexes)
	}
	if err == nil {
		_, err = bulk(ctx, e.db.subscribers, deletions)
	}
	return err
}

func (e *editor) add(c change) error {
	if e.changes = append(e.changes, c); e.db.replicated && len(e.changes) > maxTransaction {
		return fmt.Errorf("the edit is %w: on a replica set the limit is %d changed subscribers", store.ErrInvalid, maxTransaction)
	}
	return nil
}

// put replaces old with s.
func (e *editor) put(old *entry, s *store.Subscriber) error {
	s.SQN = max(s.SQN, old.sqn())
	d := open5gs.New(s)
	extension := d.Covey
	set, unset := bson.M{"extension": extension, "contexts": contextsOf(s)}, bson.M{}
	var c change
	if old.raw == nil {
		id := bson.NewObjectID()
		d.Covey = nil
		raw, err := bson.Marshal(struct {
			ID               bson.ObjectID `bson:"_id"`
			open5gs.Document `bson:",inline"`
		}{id, *d})
		if err != nil {
			return err
		}
		set["document"], c.document = id, insert(bson.Raw(raw))
	} else {
		p := newPatch(old, s)
		set["document"], extension.Sessions, c.document = old.id(), p.extra, updateOne(p.filter, p.update(int64(s.SQN)))
	}
	stays := old.served() && old.record.Group == s.Group && !old.orphaned()
	if !stays || old.record.Credentials != s.Credentials {
		unset["enrolment"] = 1
	}
	if !stays {
		if e.leave(old); s.Group == "" {
			unset["group"], unset["slot"] = 1, 1
		} else if err := e.join(s, set); err != nil {
			return err
		}
	}
	c.annex = writeAnnex(old, int64(s.SQN), set, unset)
	return e.add(c)
}

func contextsOf(s *store.Subscriber) []apnContext {
	contexts := make([]apnContext, len(s.Subscription.APNs))
	for i, apn := range s.Subscription.APNs {
		contexts[i] = apnContext{apn.Name, apn.ContextID}
	}
	return contexts
}

func writeAnnex(old *entry, sqn int64, set, unset bson.M) mongo.WriteModel {
	update := withOperands(bson.M{"$max": bson.M{"sqn": sqn}, "$currentDate": touch}, set, unset)
	return updateOne(byID(old.imsi.String()), update).SetUpsert(true)
}

// remove leaves an annex that keeps the SQN.
func (e *editor) remove(old *entry) error {
	e.leave(old)
	return e.add(change{deleteMany(byID(old.id())), writeAnnex(old, int64(old.sqn()), nil, provisions), true})
}
