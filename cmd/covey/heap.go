package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// Go lets a heap grow to twice what is live in it. For a large fleet that is
// gigabytes of garbage, so a server allows less, and collects more often.
const (
	garbageBytes      = 256 << 20
	minGarbagePercent = 30
)

func garbagePercent(live uint64) int {
	return int(min(max(100*garbageBytes/max(live, 1), minGarbagePercent), 100))
}

// keepHeapTight follows the live heap until ctx ends, unless GOGC is set.
func keepHeapTight(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := 100; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
		metrics.Read(live)
		if percent := garbagePercent(live[0].Value.Uint64()); percent != current {
			debug.SetGCPercent(percent)
			current = percent
		}
	}
}
