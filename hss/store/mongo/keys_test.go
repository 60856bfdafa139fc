//go:build interop

package mongo

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
)

const far = storetest.FarSEQ

// webCard gives the subscriber its n-th key, as another program would.
func (r *rig) webCard(n byte) {
	k := storetest.Card(0, n, 0).Credentials.K
	r.webSet("security.k", fmt.Sprintf("%x", k[:]))
}

func (r *rig) replace(s store.Subscriber) {
	check.Must(r.db.Import(r.ctx, store.Stream(s), store.ImportOptions{ReplaceKeys: true}))
}

func (r *rig) seq(i int) uint64 { return check.Must(r.db.Get(r.ctx, storetest.IMSI(i))).SQN.SEQ() }

func foreignKeyChanges(r *rig) {
	r.replace(storetest.Card(0, 0, far))
	s := r.serve()
	r.draw(s)
	r.webCard(1)
	check.Is(r, "the SEQ that is shown", r.seq(0), 0)
	check.Is(r, "the SEQ of a new key", r.draw(s).First, 1)
	r.has(map[string]string{"security.sqn": `{"$numberLong":"64"}`})

	r.webSet("security.sqn", int64(aka.NewSQN(far, 0)))
	check.Is(r, "the SEQ after a stale page is saved", r.draw(s).First, 2)
	r.webCard(0)
	check.Is(r, "the SEQ of the old key", r.draw(s).First, far+1)

	r.webCard(2)
	r.serve() // its sweep is the first to see the key
	r.has(map[string]string{"security.sqn": `{"$numberLong":"0"}`})
	r.webCard(3)
	r.webSet("security.sqn", int64(aka.NewSQN(far/2, 0)))
	check.Is(r, "the SEQ that came with a key", r.draw(s).First, far/2)

	check.Must(r.db.subscribers.DeleteMany(r.ctx, everything))
	r.webInsert()
	check.Is(r, "the SEQ of a new document", r.draw(s).First, 1)
	r.webCard(1)
	check.Is(r, "the SEQ of a key that returns to it", r.draw(s).First, 3)
}

// Open5GS's HSS has served a key, which is then changed before covey looks.
func foreignHSSBeforeAKeyChange(r *rig) {
	for n, seq := range []uint64{100, far} {
		old := storetest.Card(0, byte(10*n), seq)
		for i, change := range []func(){
			func() { r.webCard(byte(10*n + 1)); r.draw(r.serve()) },
			func() { r.replace(storetest.Card(0, byte(10*n+2), 0)) },
			func() { r.webSet("security.k", "not hex") },
		} {
			r.replace(old)
			reached := seq + uint64(50*(i+1))
			r.webSet("security.sqn", int64(aka.NewSQN(reached, 0)))
			change()
			r.replace(old)
			check.Is(r, "the SEQ of the old key", r.seq(0), reached)
		}
	}
}

func faultyDocumentKeepsItsKeys(r *rig) {
	r.replace(storetest.Card(0, 0, 500))
	r.webSet("security.amf", "wrong")
	_, err := r.db.Import(r.ctx, store.Stream(storetest.Card(0, 1, 0)), store.ImportOptions{})
	_, refused := errors.AsType[*store.KeysError](err)
	check.Is(r, "the refusal", refused, true)
	check.Must(r.db.Import(r.ctx, storetest.Fleet(1), store.ImportOptions{}))
	check.Is(r, "the SEQ once it is mended", r.seq(0), 500)
}

func foreignAddresses(r *rig) {
	r.replace(storetest.Addressed(1, "internet", "10.45.0.7"))
	r.webInsert() // with the same address
	check.Is(r, "the warning", strings.Contains(check.Must(r.db.Check(r.ctx)).Warning, "10.45.0.7"), true)
	check.NoError(r, store.Bar(r.ctx, r.db, storetest.IMSIs(0, 1), true))
	check.NoError(r, r.db.Delete(r.ctx, storetest.IMSIs(1)))
	r.webSet("slice.1.session.0.ue", bson.M{"addr6": "2001:DB8:0:0007::1"})
	for _, address := range []string{"10.45.0.7", "2001:db8:0:7::2"} {
		check.Is(r, "the refusal of "+address, errors.Is(r.db.Add(r.ctx, storetest.Addressed(2, "iot", address)), store.ErrExists), true)
	}
	many := []store.Subscriber{storetest.Addressed(2, "iot", "10.45.0.7")}
	for i := range chunk {
		many = append(many, storetest.Addressed(3+i, "iot", fmt.Sprintf("10.46.%d.%d", i/256, i%256)))
	}
	_, err := r.db.Import(r.ctx, store.Stream(many...), store.ImportOptions{})
	check.Is(r, "the refusal of one among many", errors.Is(err, store.ErrExists), true)
}

func interruptedEditIsWhole(r *rig) {
	ctx, interrupt := context.WithCancel(r.ctx)
	defer interrupt()
	err := r.db.locked(ctx, func(h hold) error {
		return r.db.atomically(h, func(ctx context.Context) error {
			if _, err := r.db.mmes.InsertOne(ctx, byID("first")); err != nil {
				return err
			}
			interrupt()
			_, err := r.db.mmes.InsertOne(ctx, byID("second"))
			return err
		})
	})
	want := int64(2)
	if r.db.replicated {
		want = 0
	}
	check.Is(r, "the number written", check.Must(r.db.mmes.CountDocuments(r.ctx, everything)), want)
	check.Is(r, "the cancellation", errors.Is(err, context.Canceled), r.db.replicated)

	ctx, interrupt = context.WithCancel(r.ctx)
	defer interrupt()
	_, err = r.db.Import(ctx, storetest.Fleet(1), store.ImportOptions{Progress: func(int, int) { interrupt() }})
	check.Is(r, "the cancellation before the first write", errors.Is(err, context.Canceled), true)
	check.Is(r, "the count", check.Must(r.db.Count(r.ctx)), 0)
}

func interruptedWaitForAnEditor(r *rig) {
	check.Must(r.db.meta.InsertOne(r.ctx, bson.M{"_id": "editor", "owner": "other", "until": time.Now().Add(time.Hour)}))
	ctx, interrupt := context.WithCancel(r.ctx)
	defer time.AfterFunc(3*lockRetry, interrupt).Stop()
	check.Is(r, "the cancellation", errors.Is(r.db.Add(ctx, storetest.Subscriber(0)), context.Canceled), true)
}

func countOfMany(r *rig) {
	documents := make([]bson.M, maxCounted+7)
	for i := range documents {
		documents[i] = bson.M{"imsi": storetest.IMSI(i).String()}
	}
	check.Must(r.db.subscribers.InsertMany(r.ctx, documents))
	check.Is(r, "the count", check.Must(r.db.Count(r.ctx)), len(documents))
}
