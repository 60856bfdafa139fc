package s1gw

import (
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/batch"
)

// packed checks how many blocks were in each message since the last look.
func (r *rig) packed(want ...int) {
	r.t.Helper()
	var got []int
	for _, m := range r.sent {
		got = append(got, len(m.Blocks))
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("messages of %v blocks, want %v", got, want)
	}
	r.sent = nil
}

func TestALoneOrLargeBlockLeavesAtOnceAndOthersArePacked(t *testing.T) {
	r := newRig(t)
	for rid := range byte(70) {
		r.from(rid%2+1, 1, hello(rid%2+1, rid+1, 37))
	}
	r.pass(batch.Window - 1)
	r.packed(1, 60) // the next would pass 60,000 bytes
	r.pass(1)
	r.packed(9)
	r.from(1, 1, hello(1, 100, 1))
	r.from(1, 1, hello(1, 101, 100))
	r.packed(2)
}

func TestASlowMMEGetsFewerMessages(t *testing.T) {
	r, rid := newRig(t), byte(0)
	for _, c := range []struct{ delay, window time.Duration }{{time.Second, 500 * time.Millisecond}, {4 * time.Second, time.Second}, {0, batch.Window}} {
		for range 30 {
			rid++
			r.pass(time.Second)
			r.from(1, 1, hello(1, rid, 1))
			r.pass(c.delay)
			r.fromMME(r.now, group.Encode(scheme, ridOf(1, rid), group.Busy))
		}
		r.pass(time.Second)
		r.sent = nil
		for range 3 {
			rid++
			r.from(1, 1, hello(1, rid, 1))
		}
		r.pass(c.window * 9 / 10)
		r.packed(1)
		r.pass(c.window / 10)
		r.packed(2)
	}
}

func TestARepeatGoesUpOnlyIfTheMMEMayNeedIt(t *testing.T) {
	r := newRig(t)
	repeat := func(want ...int) {
		t.Helper()
		r.from(1, 1, hello(1, 1, 100))
		r.packed(want...)
	}
	repeat(1)
	r.pass(repeatAfter - 1)
	repeat()
	r.pass(1)
	repeat(1)
	r.fromMME(r.now, group.Encode(scheme, ridOf(1, 1), group.Busy)) // which may be lost on its way down
	repeat(1)
	repeat()
	r.setConnected(r.now, false)
	r.setConnected(r.now, true)
	repeat(1)
}
