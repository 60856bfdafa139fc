package faults

import (
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// file is a journal.File, for one life of its owner.
type file struct {
	dice    *rand.Rand
	slowest time.Duration
	writing chan<- struct{}

	mu      sync.Mutex
	data    []byte
	durable int
}

// crash returns what the owner's next life finds: all that was synced, and any
// part of the rest. The old life may write on, to no effect.
func (f *file) crash(r *rand.Rand) *file {
	f.mu.Lock()
	defer f.mu.Unlock()
	kept := pick(r, f.durable, len(f.data), f.durable+r.IntN(len(f.data)-f.durable+1))
	return &file{dice: fork(r), slowest: f.slowest, writing: f.writing, data: slices.Clone(f.data[:kept]), durable: kept}
}

func (f *file) ReadAt(b []byte, at int64) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n = copy(b, f.data[min(int(at), len(f.data)):])
	if n < len(b) {
		err = io.EOF
	}
	return n, err
}

// WriteAt only appends, as a journal does.
func (f *file) WriteAt(b []byte, at int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.data = append(f.data[:at], b...)
	signal(f.writing)
	return len(b), nil
}

func (f *file) Truncate(size int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.data, f.durable = f.data[:size], int(size)
	return nil
}

func (f *file) Sync() error {
	time.Sleep(between(f.dice, f.slowest/10, f.slowest))
	f.mu.Lock()
	defer f.mu.Unlock()
	f.durable = len(f.data)
	return nil
}

func (f *file) Close() error { return nil }
