//go:build interop

package hss

import (
	"math/rand/v2"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/mongo"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/mongotest"
)

// BenchmarkAIROnMongoDB asks once an iteration for each of a fleet whose SQNs
// all differ, in their INDs too, one vector a request, over TCP.
func BenchmarkAIROnMongoDB(b *testing.B) {
	const fleet, inFlight = 20_000, 1024
	for name, start := range map[string]func(testing.TB) *mongotest.Server{
		"lone":        mongotest.Lone,
		"replica set": func(t testing.TB) *mongotest.Server { return mongotest.ReplicaSet(t, 3) },
	} {
		b.Run(name, func(b *testing.B) {
			server := start(b)
			db := check.Must(mongo.Open(b.Context(), server.URL("open5gs")))
			b.Cleanup(func() { check.NoError(b, db.Close()) })
			subscribers := make([]store.Subscriber, fleet)
			for i := range subscribers {
				subscribers[i] = storetest.Subscriber(i)
				subscribers[i].SQN = aka.SQN(i * (aka.INDCount + 1))
			}
			check.Must(db.Import(b.Context(), store.Stream(subscribers...), store.ImportOptions{}))
			r := newRig(b, 0, "")
			r.wrap = func(store.Store) store.Store { return db }
			mme, order := r.start().peer("mme.localdomain"), rand.Perm(fleet)
			ours, theirs := cpuTime(), server.CPU()
			for b.Loop() {
				mme.flood(fleet, inFlight, func(i int) diameter.RequestBody { return &s6a.AIR{IMSI: imsi(order[i]), VisitedPLMN: plmn} })
			}
			check.Is(b, "the number of vectors", r.hss.Stats().Vectors, uint64(b.N*fleet))
			b.ReportMetric(float64(b.N*fleet)/b.Elapsed().Seconds(), "vectors/s")
			b.ReportMetric(float64((cpuTime()-ours).Microseconds())/float64(b.N*fleet), "covey-µs/vector")
			b.ReportMetric(float64((server.CPU()-theirs).Microseconds())/float64(b.N*fleet), "mongod-µs/vector")
		})
	}
}
