package mongo

import (
	"context"
	"fmt"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/covey-epc/covey/hss/store"
)

// part is a document of covey_group_state. A state can outgrow one document,
// and a lone mongod has no transactions. So a save inserts its parts beside the
// old ones, and then makes them count by naming itself in the group's document.
// The next save marks them as kept before it takes that place.
type part struct {
	Group   store.GroupID `bson:"group"`
	Number  uint32        `bson:"part"`
	Version int64         `bson:"version"`
	Save    bson.ObjectID `bson:"save"`
	Kept    bool          `bson:"kept"`
	Body    []byte        `bson:"body"`
}

func (s *session) LoadState(ctx context.Context, id store.GroupID, since uint64) (state store.State, err error) {
	err = s.do(ctx, func(ctx context.Context) error {
		var parts []part
		// Until the version holds still, as a later save deletes parts of this one.
		for read := int64(since); ; {
			g, err := s.db.groupByID(ctx, id)
			if err != nil {
				return err
			}
			if g.Version == read {
				state = store.State{Version: uint64(g.Version), Epoch: g.Epoch, Parts: map[uint32][]byte{}}
				for _, p := range parts {
					if p.Kept || p.Save == g.Save {
						state.Parts[p.Number] = p.Body
					}
				}
				return nil
			}
			read = g.Version
			parts, err = find[part](ctx, s.db.parts, bson.M{"group": id, "version": bson.M{"$gt": int64(since), "$lte": read}},
				options.Find().SetSort(ascending("version")))
			if err != nil {
				return err
			}
		}
	})
	return state, err
}

func (s *session) SaveState(ctx context.Context, id store.GroupID, state store.State) error {
	return s.do(ctx, func(ctx context.Context) error {
		g, err := s.db.groupByID(ctx, id)
		if err != nil {
			return err
		}
		conflict := fmt.Errorf("group %q: %w", g.Name, store.ErrConflict)
		if g.Version != int64(state.Version) {
			return conflict
		}
		relayed := map[string]store.Node{}
		for _, n := range state.Relayed {
			relayed[n.Host] = n
		}
		if err := s.db.noteNodes(ctx, relayed); err != nil {
			return err
		}
		save, version, numbers := bson.NewObjectID(), g.Version+1, []uint32{}
		writes := []mongo.WriteModel{updateMany(bson.M{"group": id, "version": g.Version, "save": g.Save}, bson.M{"$set": bson.M{"kept": true}})}
		for number, body := range state.Parts {
			writes, numbers = append(writes, insert(part{id, number, version, save, false, body})), append(numbers, number)
		}
		if _, err := bulk(ctx, s.db.parts, writes); err != nil {
			return err
		}
		r, err := s.db.groups.UpdateOne(ctx, bson.M{"_id": id, "version": g.Version},
			bson.M{"$set": bson.M{"version": version, "epoch": state.Epoch, "save": save}})
		if err != nil {
			return err
		}
		// Parts that are left behind never count, and go when theirs is next saved.
		if r.MatchedCount == 0 {
			_, _ = unconfirmed(s.db.parts).DeleteMany(ctx, bson.M{"group": id, "version": version, "save": save})
			return conflict
		}
		_, _ = unconfirmed(s.db.parts).DeleteMany(ctx, bson.M{"group": id, "part": among(numbers), "version": bson.M{"$lt": version}})
		return nil
	})
}
