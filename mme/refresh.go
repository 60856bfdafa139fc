package mme

import (
	"errors"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/serving"
)

// A member of a grant-based scheme has its NAS key replaced from its grant, with no HSS. In an
// attach its HELLO sees to that. In an update or a service request it is a group.Refresh, and the
// grant is found by the member's witness: the last entry that it sent, which is stored with it.

// reauthenticate gives a new key to a device that has sent an update or a service request.
// If the HSS has withdrawn something, only the card will do.
func (c *conn) reauthenticate() {
	m, p, d := c.core, c.proc, c.proc.sender
	if d == nil || d.imsi != p.imsi || d.witness == nil || d.keyDue {
		c.authenticate(nil)
		return
	}
	p.refreshing, p.keyAt = true, m.withdrawals.count
	request := group.Refresh{KASME: d.security.KASME, Count: d.security.UplinkCount - 1}
	decision := m.groups.engine.Refresh(m.now, c.attempt(), c.tai.PLMN, *d.witness, request)
	c.decide(decision)
}

// leaveRefresh follows a refresh that has failed. Unless the network was at fault, the
// next would fail too, as it does for a member whose software does not know it.
func (c *conn) leaveRefresh(why error) {
	c.proc.refreshing = false
	for _, lasting := range [...]error{serving.ErrUnknown, serving.ErrRefused, serving.ErrUnsupported, group.ErrForged, errChallengeRefused, errOtherMember} {
		if errors.Is(why, lasting) {
			c.core.setWitness(c.proc.sender, nil)
		}
	}
}

// keepWitness replaces the device's witness with that of its attach, if there is one.
func (a *attachment) keepWitness() {
	var w *serving.Witness
	switch engine, p := a.core.groups.engine, a.proc; {
	case a.candidate != nil:
		w = engine.NewWitness(a.candidate.Round.Scheme, a.candidate.Round.Group, a.candidate.Entry)
	case len(a.request.Envelope) > 0 && (p.granted || p.envelope == nil): // its HELLO has worked, or was not needed
		w = engine.WitnessIn(a.request.Envelope)
	}
	a.core.setWitness(a.dev, w)
}

func (m *core) setWitness(d *device, w *serving.Witness) {
	if d.isRelayed() {
		w = nil // only a round gives it a key
	}
	d.witness = w
	m.touch(d)
}
