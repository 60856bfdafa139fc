package nf

import (
	"sync"
	"time"
)

// patience is how long a function or the database may take to tell its state.
const patience = 2 * time.Second

// probe asks something that may be stuck. Callers share one question at a
// time, so what is stuck holds one goroutine, however often it is asked.
type probe[T any] struct {
	question func() T

	mu       sync.Mutex
	last     T
	answered chan struct{} // nil while no question is open
	deadline time.Time
}

// ask returns at once. Its result waits for the answer, and if that is late
// gives the one before and false.
func (p *probe[T]) ask() func() (T, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.answered == nil {
		p.answered, p.deadline = make(chan struct{}), time.Now().Add(patience)
		go p.answer()
	}
	answered, deadline := p.answered, p.deadline
	return func() (T, bool) {
		select {
		case <-answered:
		case <-time.After(time.Until(deadline)):
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.last, p.answered != answered
	}
}

func (p *probe[T]) answer() {
	v := p.question()
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.answered)
	p.last, p.answered = v, nil
}
