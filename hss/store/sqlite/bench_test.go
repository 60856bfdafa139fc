package sqlite

import (
	"database/sql"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
)

const million = 1_000_000

// bulkInsert is the reference: plain rows, one statement, one transaction.
func bulkInsert(b *testing.B) {
	pool := check.Must(sql.Open("sqlite", uri(tempPath(b), "rwc")+"&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)"))
	defer pool.Close()
	check.Must(pool.Exec("CREATE TABLE s (imsi INTEGER PRIMARY KEY, k BLOB, opc BLOB, amf INTEGER, sqn INTEGER)"))
	tx := check.Must(pool.Begin())
	insert := check.Must(tx.Prepare("INSERT INTO s VALUES (?, ?, ?, ?, ?)"))
	for i := range million {
		s := storetest.Subscriber(i)
		check.Must(insert.Exec(int64(s.IMSI), s.Credentials.K[:], s.Credentials.OPc[:], 0x8000, 0))
	}
	check.NoError(b, tx.Commit())
}

func timed(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}

// BenchmarkImport imports a million subscribers, against SQLite's own bulk insert.
func BenchmarkImport(b *testing.B) {
	for name, group := range map[string]string{"plain": "", "group": "g"} {
		b.Run(name, func(b *testing.B) {
			var bulk, ours time.Duration
			for b.Loop() {
				bulk += timed(func() { bulkInsert(b) })
				db := openAt(b, tempPath(b), nil)
				ours += timed(func() {
					check.Must(db.Import(b.Context(), storetest.Fleet(million), store.ImportOptions{Group: group}))
				})
			}
			var usage syscall.Rusage
			check.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
			b.ReportMetric(float64(ours)/float64(bulk), "x-bulk")
			b.ReportMetric(float64(b.N)*million/ours.Seconds(), "rows/s")
			if runtime.GOOS == "linux" {
				b.ReportMetric(float64(usage.Maxrss)/1024, "peak-MB")
			}
		})
	}
}

// BenchmarkServeBesideImport reports the longest that an SQN waits during an
// import of a million, and what it then costs to load them.
func BenchmarkServeBesideImport(b *testing.B) {
	for b.Loop() {
		db := withFleet(b, 1, nil)
		s := serve(b, db)
		var wg sync.WaitGroup
		wg.Go(func() {
			check.Must(openAt(b, db.path, nil).Import(b.Context(), storetest.Fleet(million), store.ImportOptions{}))
		})
		var worst time.Duration
		for found := false; !found; time.Sleep(time.Millisecond) {
			worst = max(worst, timed(func() { draw(b, s, 0, 1) }), timed(func() { found = draw(b, s, million-1, 1) != 0 }))
		}
		wg.Wait()
		check.NoError(b, s.Close())
		b.ReportMetric(worst.Seconds()*1e3, "worst-ms")

		before := heap()
		b.ReportMetric(timed(func() { serve(b, db) }).Seconds(), "load-s")
		b.ReportMetric((heap()-before)/million, "B/subscriber")
	}
}

func heap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}
