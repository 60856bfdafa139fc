// Package throttle bounds the lines that peers can cause to be logged.
package throttle

import (
	"time"

	"github.com/covey-epc/covey/internal/fifo"
)

const maxLinesAMinute = 16

// Lines allows one line a minute on each subject, and maxLinesAMinute in all.
// The zero value is ready. It is not safe for concurrent use.
type Lines[Subject comparable] struct{ logged fifo.Table[Subject, struct{}] }

// Take counts a line, and reports false if it must not be logged.
func (l *Lines[Subject]) Take(subject Subject) bool {
	now := time.Now()
	for range l.logged.Expired(now) {
	}
	if _, seen := l.logged.Get(subject); seen || l.logged.Len() >= maxLinesAMinute {
		return false
	}
	l.logged.Put(subject, struct{}{}, now.Add(time.Minute))
	return true
}
