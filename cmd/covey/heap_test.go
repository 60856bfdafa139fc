package main

import "testing"

func TestGarbageIsAFixedAmountWithinBounds(t *testing.T) {
	for live, want := range map[uint64]int{0: 400, 10 << 20: 400, 128 << 20: 200, 512 << 20: 50, 8 << 30: 25} {
		if got := garbagePercent(live); got != want {
			t.Errorf("%d MiB live: %d%%, want %d%%", live>>20, got, want)
		}
	}
}
