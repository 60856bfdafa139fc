package agent

import (
	"sync"

	"github.com/covey-epc/covey/eps"
)

const maxRecent = 1 << 16

// recent remembers, from an AIR to its ULR, which subscribers are in a group. It
// holds two generations of maxRecent. One that it forgets costs an ordinary ULR.
type recent struct {
	mu         sync.Mutex
	young, old map[eps.IMSI]bool
}

func (r *recent) add(imsi eps.IMSI) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.young == nil || len(r.young) == maxRecent {
		r.old, r.young = r.young, map[eps.IMSI]bool{}
	}
	r.young[imsi] = true
}

func (r *recent) take(imsi eps.IMSI) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	found := r.young[imsi] || r.old[imsi]
	delete(r.young, imsi)
	delete(r.old, imsi)
	return found
}
