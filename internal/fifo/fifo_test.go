package fifo

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestAgainstASlice(t *testing.T) {
	type entry struct{ key, due int }
	var (
		table  Table[int, int]
		model  []entry
		random = rand.New(rand.NewPCG(1, 2))
		at     = func(n int) time.Time { return time.Unix(int64(n), 0) }
	)
	for now := range 3000 {
		key := random.IntN(20)
		model = slices.DeleteFunc(model, func(e entry) bool { return e.key == key })
		if random.IntN(3) == 0 {
			table.Take(key)
		} else {
			table.Put(key, now+15, at(now+15))
			model = append(model, entry{key, now + 15})
		}
		for key, due := range table.Expired(at(now)) {
			if model[0] != (entry{key, due}) || due != now {
				t.Fatalf("at %d, %d expired that is due at %d", now, key, due)
			}
			model = model[1:]
		}
		var got []entry
		for key := range table.All() {
			due, _ := table.Get(key)
			got = append(got, entry{key, due})
		}
		if !slices.Equal(got, model) || table.Len() != len(model) || len(model) > 0 && !table.Deadline().After(at(now)) {
			t.Fatalf("at %d: got %v, want %v", now, got, model)
		}
	}
}
