package ausf

import (
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/fifo"
)

// challenge is an authentication that awaits its confirmation.
type challenge struct {
	imsi    eps.IMSI
	network string
	began   tick
	vector  hssclient.Vector
}

// tick orders challenges and withdrawals.
type tick uint64

// challenges holds the open ones. In LTE, Update Location keeps out a subscriber
// that was barred after its vector was made. 5G-AKA has no such step, so what
// the HSS withdraws from the cache is void here too.
type challenges struct {
	limit    int
	lifetime time.Duration

	mu          sync.Mutex
	byID        fifo.Table[uuid.UUID, *challenge]
	subscribers map[eps.IMSI]subscriberState
	now         tick
	cacheVoid   tick // when all cached vectors were last withdrawn
}

// subscriberState is kept for a subscriber while it has open challenges.
type subscriberState struct {
	open      int
	withdrawn tick
}

func newChallenges(limit int, lifetime time.Duration) *challenges {
	return &challenges{limit: limit, lifetime: lifetime, subscribers: map[eps.IMSI]subscriberState{}}
}

// open comes before the request for a vector, so that no withdrawal slips between.
func (t *challenges) open(now time.Time, imsi eps.IMSI, network string) (uuid.UUID, error) {
	id := uuid.New()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire(now)
	if t.byID.Len() >= t.limit {
		return uuid.Nil, congestion.because("%d authentications await confirmation, which is max_challenges", t.limit)
	}
	s := t.subscribers[imsi]
	t.subscribers[imsi] = subscriberState{s.open + 1, s.withdrawn}
	t.byID.Put(id, &challenge{imsi: imsi, network: network, began: t.now}, now.Add(t.lifetime))
	return id, nil
}

func (t *challenges) setVector(id uuid.UUID, v hssclient.Vector) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c, ok := t.byID.Get(id); ok {
		c.vector = v
	}
}

// take ends a challenge, so each has one try. It returns a void one beside an error.
func (t *challenges) take(now time.Time, id uuid.UUID) (challenge, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire(now)
	c, ok := t.byID.Take(id)
	if !ok {
		return challenge{}, contextGone.because("the challenge has expired or been answered, or the AUSF has restarted")
	}
	void := t.subscribers[c.imsi].withdrawn > c.began || c.vector.Cached && t.cacheVoid > c.began
	t.release(c.imsi)
	if void {
		return *c, networkFailure.because("the vector has been withdrawn since the challenge")
	}
	return *c, nil
}

// withdraw voids a subscriber's challenges, or with no IMSI all that have cached vectors.
func (t *challenges) withdraw(imsi eps.IMSI) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.now++
	if imsi == 0 {
		t.cacheVoid = t.now
	} else if s, ok := t.subscribers[imsi]; ok {
		t.subscribers[imsi] = subscriberState{s.open, t.now}
	}
}

func (t *challenges) count(now time.Time) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire(now)
	return t.byID.Len()
}

func (t *challenges) expire(now time.Time) {
	for _, c := range t.byID.Expired(now) {
		t.release(c.imsi)
	}
}

func (t *challenges) release(imsi eps.IMSI) {
	if s := t.subscribers[imsi]; s.open > 1 {
		t.subscribers[imsi] = subscriberState{s.open - 1, s.withdrawn}
	} else {
		delete(t.subscribers, imsi)
	}
}
