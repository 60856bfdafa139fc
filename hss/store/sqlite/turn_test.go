package sqlite

import (
	"math/rand/v2"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
)

func TestTallyBoundsEverySubscribersDraws(t *testing.T) {
	random, first := rand.New(rand.NewPCG(1, 2)), eps.MustIMSI("001010000000001")
	var sum tally
	drawn := map[eps.IMSI]uint64{}
	for range 100_000 {
		imsi, n := first.Add(random.IntN(3*tallySlots)), 1+random.IntN(32)
		sum.add(imsi, n)
		drawn[imsi] += uint64(n)
		if sum.total() < drawn[imsi] {
			t.Fatalf("the tally is %d, and %v has drawn %d", sum.total(), imsi, drawn[imsi])
		}
		if sum.full() {
			sum.restart()
		}
	}
}

// A restore skips as many sequence numbers as the tally has risen.
func TestAFleetsAttachBarelyRaisesTheTally(t *testing.T) {
	var sum tally
	for i := range 1_000_000 {
		sum.add(eps.MustIMSI("001010000000001").Add(i), 1)
	}
	check.Equal(t, sum.total(), 1_000_000/tallySlots+1)
}
