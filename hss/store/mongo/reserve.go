package mongo

import (
	"context"
	"maps"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

const (
	// From stepBatch subscribers up, shared statements are worth the reading back.
	stepBatch = 8
	// maxStep bounds what a step can skip if two HSSs take it at once.
	maxStep = 64 * aka.INDCount
)

// forVectors are the fields of a document that a draw needs.
var forVectors = fields("imsi", "security", "subscriber_status", "covey")

// Reserve owns the numbers between two values of an annex's SQN once it has
// moved that SQN from the one to the other. If another writer came between, it
// drops them and tries again: numbers may be skipped, but never shared.
func (s *session) Reserve(ctx context.Context, draws []store.Draw) error {
	places := placesOf(draws, func(d *store.Draw) eps.IMSI { return d.IMSI })
	return s.do(ctx, func(ctx context.Context) error {
		imsis := slices.Sorted(maps.Keys(places))
		for stepping := len(imsis) >= stepBatch; len(imsis) > 0; stepping = false {
			entries, err := s.db.load(ctx, imsis, forVectors)
			if err != nil {
				return err
			}
			r := reservation{id: bson.NewObjectID(), claims: map[string]int64{}, steps: map[int64][]*entry{}}
			for i := range entries {
				e := &entries[i]
				for _, at := range places[e.imsi] {
					if draws[at].Found = false; e.served() {
						e.record.SQN = draws[at].Apply(&e.record)
					}
				}
				r.claim(e, stepping)
			}
			if imsis, err = r.commit(ctx, s.db); err != nil {
				return err
			}
		}
		return nil
	})
}

// reservation is one attempt at a batch.
type reservation struct {
	id                 bson.ObjectID
	claims             map[string]int64   // the SQN that each annex is to have
	steps              map[int64][]*entry // by how much theirs rise
	documents, annexes []mongo.WriteModel
}

// claim moves an entry's stored SQNs to that of its record: by a step, which one
// statement takes for many at a fraction of the cost, or by compare-and-swap.
func (r *reservation) claim(e *entry, stepping bool) {
	if !e.served() || e.record.SQN == e.sqn() {
		return
	}
	imsi, from, to := e.imsi.String(), e.annex.SQN, int64(e.record.SQN)
	r.claims[imsi] = to
	theirs, isLong := e.raw.Lookup("security", "sqn").Int64OK()
	if stepping && e.annex.IMSI != "" && isLong && theirs == from && to-from <= maxStep && to+maxStep < int64(aka.MaxSQN) {
		r.steps[to-from] = append(r.steps[to-from], e)
		return
	}
	r.documents = append(r.documents, raiseDocument(e, to))
	if e.annex.IMSI == "" {
		r.annexes = append(r.annexes, insert(bson.M{"_id": imsi, "sqn": to, "by": r.id}))
	} else {
		r.annexes = append(r.annexes, updateOne(bson.M{"_id": imsi, "sqn": from}, bson.M{"$set": bson.M{"sqn": to, "by": r.id}}))
	}
}

func raiseDocument(e *entry, sqn int64) mongo.WriteModel {
	return updateOne(byID(e.id()), bson.M{"$max": bson.M{"security.sqn": sqn}})
}

// commit returns the subscribers for which another writer came between.
func (r *reservation) commit(ctx context.Context, db *DB) ([]eps.IMSI, error) {
	for step, entries := range r.steps {
		ids, imsis := make([]bson.RawValue, len(entries)), make([]string, len(entries))
		for i, e := range entries {
			ids[i], imsis[i] = e.id(), e.annex.IMSI
		}
		r.documents = append(r.documents, updateMany(byID(among(ids)), bson.M{"$inc": bson.M{"security.sqn": step}}))
		r.annexes = append(r.annexes, updateMany(byID(among(imsis)), bson.M{"$inc": bson.M{"sqn": step}, "$set": bson.M{"by": r.id}}))
	}
	// The server's log is in order, so the second write makes the first durable.
	if _, err := bulk(ctx, hasty(db.subscribers), r.documents); err != nil {
		return nil, err
	}
	n, err := bulk(ctx, db.annexes, r.annexes)
	if err != nil && !onlyDuplicates(err) || len(r.steps) == 0 && n == len(r.claims) {
		return nil, err
	}
	return r.lost(ctx, db)
}

// lost reads the annexes back. An SQN only rises, so if it includes our step
// and is just that much above the durable value that we read, it includes no other.
func (r *reservation) lost(ctx context.Context, db *DB) (imsis []eps.IMSI, err error) {
	ours, err := find[annex](ctx, db.annexes, bson.M{"_id": among(slices.Collect(maps.Keys(r.claims))), "by": r.id},
		options.Find().SetProjection(fields("sqn")))
	for _, a := range ours {
		if a.SQN == r.claims[a.IMSI] {
			delete(r.claims, a.IMSI)
		}
	}
	for imsi := range r.claims {
		imsis = append(imsis, eps.MustIMSI(imsi))
	}
	return imsis, err
}

// reconcile raises the lower of each entry's two SQNs, and frees the slots of
// subscribers that another program has deleted.
func (db *DB) reconcile(ctx context.Context, entries []entry) error {
	var documents, annexes []mongo.WriteModel
	left := map[store.GroupID]bool{}
	for i := range entries {
		e := &entries[i]
		switch theirs := e.theirSQN(); {
		case !e.served():
		case theirs < e.annex.SQN:
			documents = append(documents, raiseDocument(e, int64(e.sqn())))
		case e.annex.IMSI == "":
			annexes = append(annexes, insert(bson.M{"_id": e.imsi.String(), "sqn": theirs}))
		case theirs > e.annex.SQN:
			annexes = append(annexes, updateOne(byID(e.annex.IMSI), bson.M{"$max": bson.M{"sqn": theirs}}))
		}
		if e.orphaned() {
			annexes = append(annexes, updateOne(bson.M{"_id": e.annex.IMSI, "document": e.annex.Document}, bson.M{"$unset": provisions}))
			left[e.annex.Group] = true
		}
	}
	if _, err := bulk(ctx, hasty(db.subscribers), documents); err != nil {
		return err
	}
	if _, err := bulk(ctx, db.annexes, annexes); err != nil && !onlyDuplicates(err) {
		return err
	}
	for gid := range left {
		if err := db.recount(ctx, gid); err != nil {
			return err
		}
	}
	return nil
}
