package monitor

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxQueuedBytes of log may wait, behind as much that is being written.
	maxQueuedBytes = 2 << 20
	flushTime      = 2 * time.Second
)

// LogQueue stands between a log's handler and its output, which may stall or
// fail. Its Write never waits: a line that finds no room is dropped and counted.
type LogQueue struct {
	out     io.Writer
	direct  slog.Handler // writes to out
	dropped atomic.Uint64
	told    uint64 // of dropped, in the log; only drain uses it

	mu      sync.Mutex
	lines   [][]byte
	size    int
	drained chan struct{} // nil unless drain runs
}

// NewLogQueue returns a queue before out. format gives a handler for its own lines.
func NewLogQueue(out io.Writer, format func(io.Writer) slog.Handler) *LogQueue {
	return &LogQueue{out: out, direct: format(out)}
}

// Write takes one line.
func (q *LogQueue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size+len(line) > maxQueuedBytes {
		q.dropped.Add(1)
	} else {
		q.lines, q.size = append(q.lines, bytes.Clone(line)), q.size+len(line)
	}
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
	return len(line), nil
}

// Dropped counts the lines that found no room, or could not be written.
func (q *LogQueue) Dropped() uint64 { return q.dropped.Load() }

// Flush waits until all is written, but not for a reader that has stopped.
func (q *LogQueue) Flush() {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	if drained != nil {
		select {
		case <-drained:
		case <-time.After(flushTime):
		}
	}
}

func (q *LogQueue) drain() {
	for more := true; more; more = q.continueDraining() {
		lines, dropped := q.take()
		for _, line := range lines { // one by one, so that others who share a pipe do not split them
			if _, err := q.out.Write(line); err != nil {
				q.dropped.Add(1)
			}
		}
		q.logDropped(dropped)
	}
}

// take empties the queue. It also returns the count of dropped lines, so that a gap is logged where it is.
func (q *LogQueue) take() (lines [][]byte, dropped uint64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	lines, q.lines, q.size = q.lines, nil, 0
	return lines, q.dropped.Load()
}

// continueDraining reports whether lines wait. If none do, drain has ended.
func (q *LogQueue) continueDraining() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) > 0 {
		return true
	}
	close(q.drained)
	q.drained = nil
	return false
}

// logDropped writes its line at any level of the log.
func (q *LogQueue) logDropped(dropped uint64) {
	if dropped == q.told {
		return
	}
	record := slog.NewRecord(time.Now(), slog.LevelWarn, "lines were dropped while the log could not be written", 0)
	record.AddAttrs(slog.Uint64("dropped", dropped-q.told))
	if err := q.direct.Handle(context.Background(), record); err == nil {
		q.told = dropped
	}
}
