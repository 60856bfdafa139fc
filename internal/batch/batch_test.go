package batch

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// TestRule drives a queue as its owner would. An item is the time of its arrival and its size.
func TestRule(t *testing.T) {
	type item struct {
		at   time.Time
		size int
	}
	rapid.Check(t, func(t *rapid.T) {
		var q Queue[item]
		var in, out []item
		now, last := time.Unix(1, 0), time.Time{}
		send := func(batch []item, pushedBy int) {
			if len(batch) == 0 {
				return
			}
			bytes := 0
			for _, i := range batch {
				bytes += i.size
			}
			full := len(batch) == MaxItems || bytes+pushedBy >= MaxBytes
			if len(batch) > MaxItems || bytes > MaxBytes || now.Sub(batch[0].at) > Window || now.Sub(last) < Window && !full {
				t.Fatalf("%d items of %d octets, after a wait of %v, %v after the last", len(batch), bytes, now.Sub(batch[0].at), now.Sub(last))
			}
			out, last = append(out, batch...), now
		}
		advance := func(to time.Time) {
			if due, waiting := q.Due(); waiting && !due.After(to) {
				now = due
				send(q.Flush(now), 0)
			}
			now = to
		}
		for range rapid.IntRange(1, 20).Draw(t, "bursts") {
			advance(now.Add(time.Duration(rapid.IntRange(0, 25).Draw(t, "pause")) * time.Millisecond))
			size := rapid.IntRange(1, 2000).Draw(t, "size")
			for range rapid.IntRange(1, 600).Draw(t, "items") {
				lone := now.Sub(last) >= Window
				in = append(in, item{now, size})
				send(q.Add(now, item{now, size}, size), size)
				if lone && len(out) != len(in) {
					t.Fatal("a lone item was delayed")
				}
			}
		}
		advance(now.Add(Window))
		if !slices.Equal(in, out) {
			t.Fatalf("%d items went in, and %d came out", len(in), len(out))
		}
	})
}
