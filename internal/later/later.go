// Package later has a mutex whose holder can leave work until it has unlocked:
// a line for the log, a hook, or anything else that may block.
package later

import "sync"

// Mutex is a sync.Mutex with a list of such work. The zero value is unlocked.
type Mutex struct {
	mu   sync.Mutex
	work []func()
}

// Lock locks m.
func (m *Mutex) Lock() { m.mu.Lock() }

// AfterUnlock has the next Unlock call f. The caller holds m.
func (m *Mutex) AfterUnlock(f func()) { m.work = append(m.work, f) }

// Unlock unlocks m, and then does the work that was left, in order.
func (m *Mutex) Unlock() {
	if m.work == nil {
		m.mu.Unlock()
		return
	}
	work := m.work
	m.work = nil
	m.mu.Unlock()
	for _, f := range work {
		f()
	}
}
