package agent

import (
	"testing"

	"github.com/covey-epc/covey/eps"
)

func TestRecentIsBounded(t *testing.T) {
	const added = 3*maxRecent + 1
	var r recent
	first := eps.MustIMSI("001010000000000")
	for i := range added {
		r.add(first.Add(i))
	}
	if n := len(r.young) + len(r.old); n > 2*maxRecent {
		t.Errorf("%d subscribers are remembered", n)
	}
	if kept := first.Add(added - maxRecent); r.take(first) || !r.take(kept) || r.take(kept) {
		t.Error("want the oldest forgotten, and each of the last generation found once")
	}
}
