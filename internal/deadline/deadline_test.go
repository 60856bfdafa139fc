package deadline

import (
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTimersFireOnceInOrderUnlessStopped(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			q      Queue
			all    [8]Timer
			fired  []int
			model  = map[int]int{}
			origin = time.Unix(1e9, 0)
		)
		for range rapid.IntRange(0, 40).Draw(t, "steps") {
			i, at := rapid.IntRange(0, len(all)-1).Draw(t, "timer"), rapid.IntRange(-20, 100).Draw(t, "at")
			if at < 0 {
				q.Stop(&all[i])
				delete(model, i)
				continue
			}
			q.Set(&all[i], origin.Add(time.Duration(at)), func() { fired = append(fired, at) })
			model[i] = at
		}
		q.Fire(origin.Add(50), len(all))
		want := slices.DeleteFunc(slices.Sorted(maps.Values(model)), func(at int) bool { return at > 50 })
		if !slices.Equal(fired, want) || q.Len() != len(model)-len(want) {
			t.Fatalf("fired %v with %d left, want %v of %d", fired, q.Len(), want, len(model))
		}
	})
}
