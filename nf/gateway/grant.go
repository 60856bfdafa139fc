package gateway

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/upf/tft"
)

// bearerQoS is what a dedicated bearer gives, and to which packets.
type bearerQoS struct {
	qos     eps.QoS
	filters []tft.Filter
}

// covers reports whether a bearer has the rule's QCI, and takes only packets that the rule does.
func (r Rule) covers(t bearerQoS) bool {
	if t.qos.QCI != r.QCI {
		return false
	}
	allowed := r.filters()
	return !slices.ContainsFunc(t.filters, func(f tft.Filter) bool { return !slices.ContainsFunc(allowed, f.Within) })
}

// made reports whether a bearer is the one that the rule gives a connection unasked.
func (r Rule) made(b *bearer) bool {
	qos := r.qos()
	qos.ARP = cmp.Or(qos.ARP, b.qos.ARP)
	same := func(f, g tft.Filter) bool { return bytes.Equal(f.Components, g.Components) }
	return !r.OnRequest && !b.isDefault() && b.qos == qos && slices.EqualFunc(b.filters, r.filters(), same)
}

// keepsRule reports whether the APN's rules, as they are now, give a bearer what it has.
func (b *bearer) keepsRule() bool {
	s := b.session
	return slices.ContainsFunc(s.network.Bearers, func(r Rule) bool {
		return r.made(b) || r.OnRequest && s.hasRoom(r, b, bearerQoS{b.qos, b.filters})
	})
}

// grant returns the QoS for what a device asks, if a rule of its APN has room
// for it. That is for a new bearer, or else takes the place of b's.
func (s *session) grant(b *bearer, asked bearerQoS) (eps.QoS, bool) {
	qos := &asked.qos
	// A device need name only the guaranteed rate (TS 23.401 5.4.5).
	qos.MBR = eps.BitRates{Uplink: max(qos.MBR.Uplink, qos.GBR.Uplink), Downlink: max(qos.MBR.Downlink, qos.GBR.Downlink)}
	for _, r := range s.network.Bearers {
		if s.hasRoom(r, b, asked) {
			qos.ARP = cmp.Or(r.ARP, s.main.qos.ARP)
			return *qos, true
		}
	}
	return eps.QoS{}, false
}

func (s *session) hasRoom(r Rule, b *bearer, t bearerQoS) bool {
	return r.covers(t) && s.used(r, b).plus(ratesOf(t.qos)).within(ratesOf(r.qos()))
}

// used adds up the bearers under a rule, in all of the device's connections to
// the APN, but for one. A bearer that is being changed counts as it is and as it will be.
func (s *session) used(r Rule, but *bearer) (sum rates) {
	for _, b := range s.device.bearers {
		if b == but || b.isDefault() || b.session.network != s.network {
			continue
		}
		if r.covers(bearerQoS{b.qos, b.filters}) {
			sum = sum.plus(ratesOf(b.qos))
		}
		if b.next != nil && r.covers(*b.next) {
			sum = sum.plus(ratesOf(b.next.qos))
		}
	}
	return sum
}

// regrant is grant for a change to b. To give something up needs no rule.
func (b *bearer) regrant(asked bearerQoS, op tft.Operation) (eps.QoS, bool) {
	if qos, ok := b.session.grant(b, asked); ok {
		return qos, true
	}
	asked.qos.ARP = b.qos.ARP
	narrower := op == tft.DeleteFilters || op == tft.NoOperation
	return asked.qos, narrower && asked.qos.QCI == b.qos.QCI && ratesOf(asked.qos).within(ratesOf(b.qos))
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
