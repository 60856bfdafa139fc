package home

import (
	"github.com/covey-epc/covey/group"
)

// Due is the work that changes to its members have left for one group.
type Due struct {
	// Revoked has the REVOKEs to send to all who hold the group's grants or vectors.
	Revoked []group.Revoke
	// Pages are those whose members may differ from the key tree.
	Pages map[group.Page]bool
}

// AddPage adds to Pages.
func (d *Due) AddPage(p group.Page) {
	if d.Pages == nil {
		d.Pages = map[group.Page]bool{}
	}
	d.Pages[p] = true
}

// Changed takes an edit or an enrolment of one subscriber, and adds to the work
// of the groups that it concerns, which dueFor returns.
func (e *Engine) Changed(before, after Subscriber, dueFor func(group.ID) *Due) {
	if before.enrolled() && !after.enrolled() {
		e.mu.Lock()
		e.allowances.forget(before.IMSI)
		e.mu.Unlock()
	}
	if before.GroupID != (group.ID{}) && voids(before, after) {
		due := dueFor(before.GroupID)
		due.Revoked = append(due.Revoked, group.Revoke{Group: before.GroupID, IMSI: before.IMSI, Renewed: renewed(before, after)})
	}
	for _, s := range [...]Subscriber{before, after} {
		if s.enrolled() {
			dueFor(s.GroupID).AddPage(s.Slot.Page())
		}
	}
}

// Leaves reports whether a change shuts an enrolled member out of its group. Its
// location must then be cancelled: a relayed member is served only as a member.
func Leaves(before, after Subscriber) bool {
	return before.enrolled() && !before.Suspended && (after.GroupID != before.GroupID || after.Suspended || !after.enrolled())
}

// renewed reports whether the only change that voids anything is a renewal of KD.
func renewed(before, after Subscriber) bool {
	if after.Renews != before.leafMark() {
		return false
	}
	after.KD = before.KD
	return !voids(before, after)
}

// voids reports whether a change voids a member's grants and cached vectors.
func voids(before, after Subscriber) bool {
	return after.GroupID != before.GroupID || after.Credentials != before.Credentials ||
		after.Barred && !before.Barred || after.Suspended && !before.Suspended ||
		before.enrolled() && !after.KD.Equal(before.KD)
}
