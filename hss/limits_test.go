package hss

import (
	"testing"

	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/hss/store"
)

func TestOneResetStandsForTooManyNotices(t *testing.T) {
	s, absent := newRig(t, 1, "").start().hss, store.Node{Host: "gone.example", Realm: "example"}
	for range maxNotices + window + 1 {
		s.queueRequest(absent, cancellation(imsi(0), s6a.SubscriptionWithdrawal, s6a.ReattachRequired))
	}
	s.outbox.mu.Lock()
	defer s.outbox.mu.Unlock()
	if n := s.outbox.waiting.Load(); n > 2*window+1 {
		t.Errorf("%d notices wait", n)
	}
}
