package monitor

import (
	"maps"
	"sync"
	"sync/atomic"
)

// table is a map that is read without a lock, and copied to add a key.
type table[K comparable, V any] struct {
	mu      sync.Mutex
	current atomic.Pointer[map[K]V]
}

// all returns a map that must not be changed.
func (t *table[K, V]) all() map[K]V {
	if m := t.current.Load(); m != nil {
		return *m
	}
	return nil
}

// add returns the value that another goroutine added first, or else v.
func (t *table[K, V]) add(key K, v V) V {
	t.mu.Lock()
	defer t.mu.Unlock()
	if first, ok := t.all()[key]; ok {
		return first
	}
	next := map[K]V{key: v}
	maps.Copy(next, t.all())
	t.current.Store(&next)
	return v
}
