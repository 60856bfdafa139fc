package mme

import (
	"slices"

	"github.com/covey-epc/covey/eps"
)

// profiles remembers recent subscriptions. A fleet has few, so its devices can share them.
type profiles struct {
	recent [16]*eps.Subscription
	next   int
}

// share returns a subscription equal to s, with as little memory of its own as can be.
func (p *profiles) share(s *eps.Subscription) *eps.Subscription {
	for _, known := range p.recent {
		switch {
		case known == nil || !slices.Equal(known.APNs, s.APNs):
		case known.Equal(s):
			return known
		default: // such as by its MSISDN
			own := *s
			own.APNs = known.APNs
			return &own
		}
	}
	p.recent[p.next], p.next = s, (p.next+1)%len(p.recent)
	return s
}
