package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// Go lets a heap grow to twice what is live in it. For a large fleet that is
// gigabytes of garbage, and for a small one a collection every few thousand
// attaches. So we aim at a fixed amount, within these shares of the live heap.
const (
	garbageBytes                         = 256 << 20
	minGarbagePercent, maxGarbagePercent = 25, 400
)

func garbagePercent(live uint64) int {
	return int(min(max(100*garbageBytes/max(live, 1), minGarbagePercent), maxGarbagePercent))
}

// paceCollector follows the live heap until stop is called, unless GOGC is set.
func paceCollector() (stop func()) {
	ctx, stop := context.WithCancel(context.Background())
	if os.Getenv("GOGC") != "" {
		return stop
	}
	go func() {
		live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		for current := 100; ; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(250 * time.Millisecond):
			}
			metrics.Read(live)
			if percent := garbagePercent(live[0].Value.Uint64()); percent != current {
				debug.SetGCPercent(percent)
				current = percent
			}
		}
	}()
	return stop
}
