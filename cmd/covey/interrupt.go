package main

import (
	"context"
	"io"
	"iter"

	"github.com/covey-epc/covey/hss/store"
)

// unlessInterrupted waits for open, which cannot be cancelled, only until ctx
// ends. What it opens after that is closed.
func unlessInterrupted[T io.Closer](ctx context.Context, open func() (T, error)) (T, error) {
	type result struct {
		opened T
		err    error
	}
	done := make(chan result)
	go func() {
		opened, err := open()
		select {
		case done <- result{opened, err}:
		case <-ctx.Done():
			if err == nil {
				_ = opened.Close() // nobody has used it
			}
		}
	}()
	select {
	case r := <-done:
		return r.opened, r.err
	case <-ctx.Done():
		var none T
		return none, ctx.Err()
	}
}

// streamed is one item of a stream of subscribers.
type streamed struct {
	subscriber store.Subscriber
	err        error
}

// readAhead is how many items a reader may be ahead of the import.
const readAhead = 1024

// interruptible reads a stream in a goroutine, and ends with ctx's error without
// waiting for it: a reader may be stuck on a pipe, or deep in a workbook.
func interruptible(ctx context.Context, from iter.Seq2[store.Subscriber, error]) iter.Seq2[store.Subscriber, error] {
	return func(yield func(store.Subscriber, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		items := make(chan streamed, readAhead)
		go sendAll(ctx, from, items)
		for {
			item, more := nextItem(ctx, items)
			if !more {
				break
			}
			if !yield(item.subscriber, item.err) {
				return
			}
		}
		if err := ctx.Err(); err != nil { // also if the same signal ended the pipe's writer, halfway
			yield(store.Subscriber{}, err)
		}
	}
}

func nextItem(ctx context.Context, items <-chan streamed) (item streamed, more bool) {
	select {
	case item, more = <-items:
	case <-ctx.Done():
	}
	return item, more
}

func sendAll(ctx context.Context, from iter.Seq2[store.Subscriber, error], items chan<- streamed) {
	defer close(items)
	for s, err := range from {
		select {
		case items <- streamed{s, err}:
		case <-ctx.Done():
			return
		}
	}
}
