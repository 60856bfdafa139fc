package session

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/upf/tft"
)

// Rule describes a dedicated bearer. With no ARP it has that of the default bearer.
type Rule struct {
	QoS     eps.QoS
	Filters []tft.Filter
	// OnRequest makes no bearer until a device asks for one within the rule.
	OnRequest bool
}

// A treatment is what a dedicated bearer gives, and to which packets.
type treatment struct {
	qos     eps.QoS
	filters []tft.Filter
}

// covers reports whether a bearer has the rule's QCI, and takes only packets that the rule does.
func (r Rule) covers(t treatment) bool {
	if t.qos.QCI != r.QoS.QCI {
		return false
	}
	return !slices.ContainsFunc(t.filters, func(f tft.Filter) bool { return !slices.ContainsFunc(r.Filters, f.Within) })
}

// made reports whether a bearer is the one that the rule gives a session unasked.
func (r Rule) made(b *Bearer) bool {
	qos := r.QoS
	qos.ARP = cmp.Or(qos.ARP, b.QoS.ARP)
	same := func(f, g tft.Filter) bool { return bytes.Equal(f.Components, g.Components) }
	return !r.OnRequest && !b.IsDefault() && b.QoS == qos && slices.EqualFunc(b.Filters(), r.Filters, same)
}

// keepsRule reports whether the APN's rules, as they are now, give a bearer what it has.
func (b *Bearer) keepsRule() bool {
	s := b.Session
	return slices.ContainsFunc(s.policy.Rules, func(r Rule) bool {
		return r.made(b) || r.OnRequest && s.hasRoom(r, b, treatment{b.QoS, b.Filters()})
	})
}

// Grant returns the QoS of a new bearer that a device asks for, if a rule of its APN has room for it.
func (s *Session) Grant(qos eps.QoS, filters []tft.Filter) (eps.QoS, error) {
	qos, ok := s.grant(nil, treatment{qos, filters})
	if !ok {
		return qos, errNoRule
	}
	return qos, nil
}

// grant returns the QoS for what a device asks, if a rule of its APN has room
// for it. That is for a new bearer, or else takes the place of b's.
func (s *Session) grant(b *Bearer, asked treatment) (eps.QoS, bool) {
	qos := &asked.qos
	// A device need name only the guaranteed rate (TS 23.401 5.4.5).
	qos.MBR = eps.BitRates{Uplink: max(qos.MBR.Uplink, qos.GBR.Uplink), Downlink: max(qos.MBR.Downlink, qos.GBR.Downlink)}
	for _, r := range s.policy.Rules {
		if s.hasRoom(r, b, asked) {
			qos.ARP = cmp.Or(r.QoS.ARP, s.Default.QoS.ARP)
			return *qos, true
		}
	}
	return eps.QoS{}, false
}

func (s *Session) hasRoom(r Rule, b *Bearer, t treatment) bool {
	return r.covers(t) && s.used(r, b).plus(ratesOf(t.qos)).within(ratesOf(r.QoS))
}

// used adds up the bearers under a rule, in all of the device's sessions to
// the APN, except one. A bearer that is being changed counts as it is and as it will be.
func (s *Session) used(r Rule, except *Bearer) (sum rates) {
	for _, b := range s.Device.bearers {
		if b == except || b.IsDefault() || b.Session.policy != s.policy {
			continue
		}
		if r.covers(treatment{b.QoS, b.Filters()}) {
			sum = sum.plus(ratesOf(b.QoS))
		}
		if b.next != nil && r.covers(*b.next) {
			sum = sum.plus(ratesOf(b.next.qos))
		}
	}
	return sum
}

// grantChange is grant for a change to b. To give something up needs no rule.
func (b *Bearer) grantChange(asked treatment, op tft.Operation) (eps.QoS, bool) {
	if qos, ok := b.Session.grant(b, asked); ok {
		return qos, true
	}
	asked.qos.ARP = b.QoS.ARP
	narrower := op == tft.DeleteFilters || op == tft.NoOperation
	return asked.qos, narrower && asked.qos.QCI == b.QoS.QCI && ratesOf(asked.qos).within(ratesOf(b.QoS))
}

// rates are the maximum and the guaranteed bit rate, in each direction.
type rates [4]eps.BitRate

func ratesOf(q eps.QoS) rates {
	return rates{q.MBR.Uplink, q.MBR.Downlink, q.GBR.Uplink, q.GBR.Downlink}
}

func (a rates) plus(b rates) rates {
	return rates{a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]}
}

func (a rates) within(b rates) bool {
	return a[0] <= b[0] && a[1] <= b[1] && a[2] <= b[2] && a[3] <= b[3]
}
