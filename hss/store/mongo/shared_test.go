//go:build interop

package mongo

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
)

// race runs f in n goroutines, on two sessions.
func (r *rig) race(n int, f func(i int, s store.Session)) {
	var wg sync.WaitGroup
	sessions := []store.Session{r.serve(), r.serve()}
	for i := range n {
		wg.Go(func() { f(i, sessions[i%2]) })
	}
	wg.Wait()
}

func sharedSQNs(r *rig) {
	const subscribers, writers, rounds = 2 * stepBatch, 4, 10
	fleet := make([]store.Subscriber, subscribers)
	for i := range fleet {
		fleet[i] = storetest.Subscriber(i)
		fleet[i].SQN = aka.SQN(i % 2 * 1001) // neither is a SEQ that can be used
	}
	check.Must(r.db.Import(r.ctx, store.Stream(fleet...), store.ImportOptions{}))
	var issued sync.Map
	r.race(writers, func(w int, s store.Session) {
		for range rounds {
			draws := make([]store.Draw, subscribers)
			for i := range draws {
				draws[i] = store.Draw{IMSI: storetest.IMSI(i), Count: 1 + w/2}
			}
			if err := s.Reserve(r.ctx, draws); err != nil {
				r.Error(err)
			}
			for _, d := range draws {
				for n := range uint64(d.Count) {
					if _, twice := issued.LoadOrStore([2]uint64{uint64(d.IMSI), d.First + n}, true); twice || d.First == 0 {
						r.Errorf("subscriber %v got SEQ %d twice", d.IMSI, d.First+n)
					}
				}
			}
			if w == 0 {
				r.webSet("security.sqn", int64(0))
			}
		}
	})
	// Open5GS's HSS would go on from the documents, of which the web interface has damaged the first.
	for _, d := range check.Must(find[bson.Raw](r.ctx, r.db.subscribers, bson.M{"imsi": bson.M{"$ne": imsi.String()}}, options.Find())) {
		of, next := eps.MustIMSI(text(d.Lookup("imsi"))), aka.SQN(d.Lookup("security", "sqn").AsInt64())
		for key := range issued.Range {
			if used := key.([2]uint64); used[0] == uint64(of) && used[1] >= next.SEQ() {
				r.Errorf("subscriber %v has used SEQ %d, and its document says %d", of, used[1], next.SEQ())
			}
		}
	}
}

func sharedLocations(r *rig) {
	const n = 8
	r.webInsert()
	var previous sync.Map
	r.race(n, func(i int, s store.Session) {
		host := r.register(s, fmt.Sprint("mme", i)).Previous.MME.Host
		if _, twice := previous.LoadOrStore(host, true); twice {
			r.Errorf("two MMEs took over from %q, so one is never cancelled", host)
		}
	})
}

func sharedSlots(r *rig) {
	const n = 6
	r.race(n, func(i int, _ store.Session) {
		s := storetest.Subscriber(i)
		s.Group = "g"
		if err := r.db.Add(r.ctx, s); err != nil {
			r.Error(err)
		}
	})
	g, members, err := r.serve().Members(r.ctx, check.Must(r.db.Group(r.ctx, "g")).ID, 0)
	check.NoError(r, err)
	check.Is(r, "all have the first slots", g.Members == n && len(members) == n && members[n-1].Slot == n-1, true)
}

// sharedState has each save write its version to part 0 and to a part of its
// own, so a torn read or a loser's part shows.
func sharedState(r *rig) {
	const writers, saves = 3, 5
	g := store.NewGroup("g", store.HomeOf(imsi))
	check.NoError(r, r.db.CreateGroup(r.ctx, g))
	r.race(writers, func(_ int, s store.Session) {
		for saved := 0; saved < saves; {
			state := check.Must(s.LoadState(r.ctx, g.ID, 0))
			v := uint32(state.Version)
			if v > 0 && (len(state.Parts) != int(v)+1 || string(state.Parts[0]) != string(state.Parts[v])) {
				r.Errorf("version %d has the parts %v", v, state.Parts)
			}
			mark := []byte(rand.Text())
			state.Parts = map[uint32][]byte{0: mark, v + 1: mark}
			if err := s.SaveState(r.ctx, g.ID, state); err == nil {
				saved++
			} else if !errors.Is(err, store.ErrConflict) {
				r.Error(err)
				return
			}
		}
	})
	check.Is(r, "the version", check.Must(r.serve().LoadState(r.ctx, g.ID, 0)).Version, writers*saves)
	check.Is(r, "the number of parts", check.Must(r.db.parts.CountDocuments(r.ctx, everything)), writers*saves+1)
}

// faultDuringImport has the server refuse a subscriber of the second chunk.
func faultDuringImport(r *rig) {
	const n = chunk + 10
	trap := mongo.IndexModel{Keys: ascending("schema_version"), Options: options.Index().SetUnique(true).
		SetPartialFilterExpression(bson.M{"imsi": bson.M{"$gte": storetest.IMSI(n - 2).String()}})}
	name := check.Must(r.db.subscribers.Indexes().CreateOne(r.ctx, trap))
	_, err := r.db.Import(r.ctx, storetest.Fleet(n), store.ImportOptions{Group: "g"})
	check.Is(r, "the failure", err != nil, true)
	check.Is(r, "the warning of a partial edit", strings.Contains(err.Error(), "partly"), !r.db.replicated)
	check.Is(r, "nothing left", check.Must(r.db.Count(r.ctx)) == 0 && len(check.Must(r.db.Groups(r.ctx))) == 0, r.db.replicated)

	check.NoError(r, r.db.subscribers.Indexes().DropOne(r.ctx, name))
	check.Must(r.db.Import(r.ctx, storetest.Fleet(n), store.ImportOptions{Group: "g"}))
	check.Is(r, "the number of members after a second try", check.Must(r.db.Group(r.ctx, "g")).Members, n)
}

func deadEditor(r *rig) {
	check.Must(r.db.meta.InsertOne(r.ctx, bson.M{"_id": "editor", "owner": "dead", "until": time.Now().Add(-time.Second)}))
	check.NoError(r, r.db.Add(r.ctx, storetest.Subscriber(0)))
}
