package gateway

import (
	"time"

	"github.com/covey-epc/covey/internal/fifo"
)

const maxLinesAMinute = 16

// A throttle bounds the lines that peers can have logged: one a minute on each
// subject, and maxLinesAMinute in all.
type throttle[Subject comparable] struct{ logged fifo.Table[Subject, struct{}] }

// due reports whether a line may be logged now, and if so counts it.
func (t *throttle[Subject]) due(subject Subject) bool {
	now := time.Now()
	for range t.logged.Expired(now) {
	}
	if _, seen := t.logged.Get(subject); seen || t.logged.Len() >= maxLinesAMinute {
		return false
	}
	t.logged.Put(subject, struct{}{}, now.Add(time.Minute))
	return true
}
