// Package batch gathers requests into batches without delaying one that comes
// alone. If nothing was sent in the last Window, an item leaves at once.
// Otherwise it leaves when that Window ends, or when the batch is full. No batch
// waits for the answer to an earlier one.
//
// A Queue has no clock and does no I/O: its owner says what time it is, sends
// what it returns, and calls Flush at the time that Due names.
package batch

import "time"

// The limits of a batch.
const (
	Window   = 10 * time.Millisecond
	MaxItems = 256
	MaxBytes = 60000
)

// Queue holds the items for one peer and one type of request. The zero value is
// empty. It never holds more than one batch, and is not safe for concurrent use.
type Queue[T any] struct {
	// Stretch, if it is longer than Window, takes its place from the next batch on.
	Stretch time.Duration

	items []T
	bytes int
	quiet time.Time // the end of the Window that the last batch began
}

// Add takes an item that will take size octets, and returns the batch to send
// now, if there is one. The batch is the caller's to keep.
func (q *Queue[T]) Add(now time.Time, item T, size int) []T {
	if len(q.items) > 0 && q.bytes+size > MaxBytes {
		full := q.Take(now)
		q.items, q.bytes = []T{item}, size
		return full
	}
	q.items, q.bytes = append(q.items, item), q.bytes+size
	if len(q.items) == MaxItems || q.bytes >= MaxBytes {
		return q.Take(now)
	}
	return q.Flush(now)
}

// Due returns when the Window ends, and whether any item waits for that.
func (q *Queue[T]) Due() (at time.Time, waiting bool) { return q.quiet, len(q.items) > 0 }

// Flush returns the waiting items if their time has come.
func (q *Queue[T]) Flush(now time.Time) []T {
	if len(q.items) == 0 || now.Before(q.quiet) {
		return nil
	}
	return q.Take(now)
}

// Take returns the waiting items, whatever the time, and begins a Window.
func (q *Queue[T]) Take(now time.Time) []T {
	items := q.items
	*q = Queue[T]{Stretch: q.Stretch, quiet: now.Add(max(Window, q.Stretch))}
	return items
}
