package device

import (
	"time"

	"github.com/covey-epc/covey/group"
)

// This file has what a scheme needs that runs outside this package, over EAP.

// MustEnrol reports whether the device should enrol before its next attempt,
// and notes that it tries.
func (d *Device) MustEnrol(now time.Time) bool {
	due := d.enrolmentDue(now)
	if due {
		d.noteEnrolment(now)
	}
	return due
}

// SetDoubted notes whether a genuine network has failed to recognise the
// device's entry. If so it enrols again, but at most hourly.
func (d *Device) SetDoubted(doubted bool) { d.setDoubted(doubted) }

// NewContext draws the entry for an attempt without an MTC gateway. The device must have enrolled.
func (d *Device) NewContext(scheme group.SchemeID, net group.Net) group.Context {
	return group.Context{Round: group.Round{Scheme: scheme, Group: d.state.Membership.Group, Net: net}, Entry: d.entry(net)}
}
