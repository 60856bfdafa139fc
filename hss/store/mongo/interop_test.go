//go:build interop

package mongo

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/mongotest"
)

func TestInteropLone(t *testing.T)       { runAll(t, mongotest.Lone(t)) }
func TestInteropReplicaSet(t *testing.T) { runAll(t, mongotest.ReplicaSet(t, 1)) }

var databases atomic.Int32

func freshURL(server *mongotest.Server) string {
	return server.URL(fmt.Sprint("test", databases.Add(1)))
}

func runAll(t *testing.T, server *mongotest.Server) {
	storetest.Run(t, func(t *testing.T) func() (store.Store, error) {
		url := freshURL(server)
		return func() (store.Store, error) { return Open(t.Context(), url) }
	})
}
