package hss

import (
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
)

const benchFleet = 400 * group.PageSize

func cpuTime() time.Duration {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u)
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}

// flood sends n requests, and waits for their results.
func (p *peer) flood(n, inFlight int, request func(i int) diameter.RequestBody) {
	var wg sync.WaitGroup
	slots := make(chan struct{}, inFlight)
	done := diameter.Into(nil, func(err error) {
		if err != nil {
			p.Error(err)
		}
		<-slots
		wg.Done()
	})
	wg.Add(n)
	for i := range n {
		slots <- struct{}{}
		p.node.Send(p.route, request(i), done)
	}
	wg.Wait()
}

// measure asks a fresh HSS for each subscriber once an iteration, over TCP with
// durable SQNs. The CPU time includes that of the client, which reads no answer
// beyond its result.
func measure(b *testing.B, requests, inFlight int, request func(gid group.ID, i int) diameter.RequestBody) (cpu time.Duration) {
	r := newRig(b, 0, "")
	check.Must(r.db.Import(b.Context(), storetest.Fleet(benchFleet), store.ImportOptions{Group: "g"}))
	gid := r.group().ID
	for b.Loop() {
		b.StopTimer()
		mme := r.start().peer("mme.localdomain")
		mme.expect(group.FilterRequest{Group: gid}, group.TypeFilter) // waits for the check of the tree
		b.StartTimer()
		cpu -= cpuTime()
		mme.flood(requests, inFlight, func(i int) diameter.RequestBody { return request(gid, i) })
		cpu += cpuTime()
		b.StopTimer()
		check.Is(b, "the number of vectors", r.hss.Stats().Vectors, benchFleet)
		mme.close()
		check.NoError(b, r.hss.Close())
		b.StartTimer()
	}
	vectors := b.N * benchFleet
	b.ReportMetric(float64(vectors)/b.Elapsed().Seconds(), "vectors/s")
	b.ReportMetric(float64(cpu)/float64(vectors), "cpu-ns/vector")
	return cpu / time.Duration(vectors)
}

func BenchmarkAIR(b *testing.B) {
	measure(b, benchFleet, 2048, func(_ group.ID, i int) diameter.RequestBody { return &s6a.AIR{IMSI: imsi(i), VisitedPLMN: plmn} })
}

// BenchmarkPage also reports its cost as a multiple of a vector's bare arithmetic.
func BenchmarkPage(b *testing.B) {
	cpu := measure(b, benchFleet/group.PageSize, 16, func(gid group.ID, i int) diameter.RequestBody {
		return &s6a.PageRequest{Group: gid, Network: s6a.Network{PLMN: plmn}, Number: uint16(i)}
	})
	credentials, start := storetest.Subscriber(0).Credentials, cpuTime()
	var v aka.Vector
	for i := range benchFleet {
		v = credentials.Vector(aka.RAND(v.AUTN), aka.SQN(i), 0, plmn)
	}
	b.ReportMetric(float64(cpu)*benchFleet/float64(cpuTime()-start), "x-bare")
}

// BenchmarkEnrolment is a storm of 10,000, each of which then asks for its keys.
func BenchmarkEnrolment(b *testing.B) {
	const n = 10_000
	for b.Loop() {
		b.StopTimer()
		mme := newRig(b, n, "g").start().peer("mme.localdomain")
		b.StartTimer()
		mme.enrolAll(n)
	}
	b.ReportMetric(float64(b.N)*n/b.Elapsed().Seconds(), "members/s")
}
