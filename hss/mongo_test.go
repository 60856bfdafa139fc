//go:build interop

package hss

import (
	"testing"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/mongo"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/mongotest"
)

func TestInteropEmptyAndLostMongoDB(t *testing.T) {
	server := mongotest.ReplicaSet(t, 1)
	db := check.Must(mongo.Open(t.Context(), server.URL("open5gs")))
	t.Cleanup(func() { _ = db.Close() })
	r := newRig(t, 0, "")
	r.wrap = func(store.Store) store.Store { return db }
	checkEmptyDatabase(t, r, db)

	r.start()
	server.Primary().Stop()
	r.awaitProblem("the database")
}
