package mongo

import (
	"context"
	"maps"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// mme is a document of covey_mmes.
type mme struct {
	Host  string `bson:"_id"`
	Realm string `bson:"realm"`
	Via   string `bson:"via"`
}

func (s *session) MMEs(ctx context.Context) (nodes []store.Node, err error) {
	err = s.do(ctx, func(ctx context.Context) error {
		found, err := find[mme](ctx, s.db.mmes, everything, options.Find())
		for _, m := range found {
			nodes = append(nodes, store.Node(m))
		}
		return err
	})
	return nodes, err
}

func (db *DB) mmesNamed(ctx context.Context, hosts []string) (map[string]store.Node, error) {
	if len(hosts) == 0 {
		return nil, nil
	}
	slices.Sort(hosts)
	found, err := find[mme](ctx, db.mmes, byID(among(slices.Compact(hosts))), options.Find())
	nodes := map[string]store.Node{}
	for _, m := range found {
		nodes[m.Host] = store.Node(m)
	}
	return nodes, err
}

// findRoutes fills in the peer by which each entry's MME was last heard.
func (db *DB) findRoutes(ctx context.Context, entries []entry) error {
	var hosts []string
	for i := range entries {
		if host := entries[i].record.Location.MME.Host; host != "" {
			hosts = append(hosts, host)
		}
	}
	known, err := db.mmesNamed(ctx, hosts)
	for i := range entries {
		if at := &entries[i].record.Location.MME; known[at.Host].Via != "" {
			at.Via = known[at.Host].Via
		}
	}
	return err
}

// noteMMEs records the MMEs that are about to register subscribers.
func (db *DB) noteMMEs(ctx context.Context, moves []store.Move) error {
	nodes := map[string]store.Node{}
	for i := range moves {
		if m := &moves[i]; m.Kind == store.Register && m.Done {
			nodes[m.MME.Host] = m.MME
		}
	}
	return db.noteNodes(ctx, nodes)
}

// noteNodes puts nodes on record, by their hosts.
func (db *DB) noteNodes(ctx context.Context, nodes map[string]store.Node) error {
	known, err := db.mmesNamed(ctx, slices.Collect(maps.Keys(nodes)))
	if err != nil {
		return err
	}
	var writes []mongo.WriteModel
	for host, node := range nodes {
		if known[host] != node {
			writes = append(writes, mongo.NewReplaceOneModel().SetFilter(byID(host)).SetReplacement(mme(node)).SetUpsert(true))
		}
	}
	_, err = bulk(ctx, db.mmes, writes)
	return err
}

// pruneMMEs forgets the MMEs that have no subscriber in the mirror, if there are
// many. One that another HSS is registering meanwhile returns with its next update.
func (s *session) pruneMMEs(ctx context.Context) error {
	all, err := find[mme](ctx, s.db.mmes, everything, options.Find())
	if err != nil || len(all) <= store.ManyMMEs {
		return err
	}
	idle := map[string]bool{}
	for _, m := range all {
		idle[m.Host] = true
	}
	for _, k := range s.mirror.records {
		delete(idle, k.Location.MME.Host)
	}
	for hosts := range slices.Chunk(slices.Collect(maps.Keys(idle)), chunk) {
		if _, err := s.db.mmes.DeleteMany(ctx, byID(among(hosts))); err != nil {
			return err
		}
	}
	return nil
}

// Relocate writes a location only if it is still as it was read, so that of two
// HSSs that move one subscriber the second learns of the first's MME.
func (s *session) Relocate(ctx context.Context, moves []store.Move) error {
	places := placesOf(moves, func(m *store.Move) eps.IMSI { return m.IMSI })
	return s.do(ctx, func(ctx context.Context) error {
		for imsis := slices.Sorted(maps.Keys(places)); len(imsis) > 0; {
			entries, err := s.db.load(ctx, imsis, nil)
			if err != nil {
				return err
			}
			var moved []*entry
			for i := range entries {
				e, from := &entries[i], entries[i].record.Location
				for _, at := range places[e.imsi] {
					moves[at].Found, moves[at].Done = false, false
					if e.served() {
						e.record.Location = moves[at].Apply(&e.record)
					}
				}
				if e.record.Location != from {
					moved = append(moved, e)
				}
			}
			if err := s.db.noteMMEs(ctx, moves); err != nil {
				return err
			}
			imsis, err = s.db.writeLocations(ctx, moved)
			if err != nil {
				return err
			}
			s.hints.noteMoves(entries, imsis)
		}
		return nil
	})
}

// writeLocations returns the subscribers for which another writer came between.
func (db *DB) writeLocations(ctx context.Context, moved []*entry) (lost []eps.IMSI, err error) {
	type journey struct{ from, to store.Location }
	journeys, now := map[journey][]*entry{}, time.Now().UnixMicro()
	for _, e := range moved {
		j := journey{locationOf(e.raw), e.record.Location}
		journeys[j] = append(journeys[j], e)
	}
	var (
		writes []mongo.WriteModel
		all    []bson.RawValue
	)
	for j, entries := range journeys {
		first := len(all)
		for _, e := range entries {
			all = append(all, e.id())
		}
		filter := stillAt(j.from)
		filter["_id"] = among(all[first:])
		writes = append(writes, updateMany(filter, moveTo(j.to, now)))
	}
	n, err := bulk(ctx, db.subscribers, writes)
	if err != nil || n == len(moved) {
		return nil, err
	}
	return findIMSIs(ctx, db.subscribers, "imsi", bson.M{"_id": among(all), "mme_timestamp": bson.M{"$ne": now}}, options.Find())
}

// stillAt matches the documents of which locationOf gives l, in either form.
func stillAt(l store.Location) bson.M {
	first := func(field string) bson.M {
		return bson.M{"$cond": bson.A{bson.M{"$isArray": field}, bson.M{"$arrayElemAt": bson.A{field, 0}}, field}}
	}
	host := first("$mme_host")
	if l.MME.Host == "" {
		return bson.M{"$expr": bson.M{"$or": bson.A{
			bson.M{"$ne": bson.A{bson.M{"$type": host}, "string"}}, bson.M{"$eq": bson.A{host, ""}},
		}}}
	}
	return bson.M{"$expr": bson.M{"$and": bson.A{
		bson.M{"$eq": bson.A{host, bson.M{"$literal": l.MME.Host}}},
		bson.M{"$eq": bson.A{bson.M{"$eq": bson.A{first("$purge_flag"), true}}, l.Purged}},
	}}}
}

// moveTo writes the fields as Open5GS's HSS does, with the time in microseconds.
func moveTo(l store.Location, now int64) bson.M {
	if l.MME.Host == "" {
		return bson.M{"$set": bson.M{"mme_timestamp": now}, "$unset": fields("mme_host", "mme_realm", "purge_flag")}
	}
	return bson.M{"$set": bson.D{
		{Key: "mme_host", Value: l.MME.Host}, {Key: "mme_realm", Value: l.MME.Realm},
		{Key: "mme_timestamp", Value: now}, {Key: "purge_flag", Value: l.Purged},
	}}
}
