package hss

import (
	"time"

	"github.com/covey-epc/covey/group"
)

// rekeyLifetime is short, since a member that misses a REKEY asks for PATH.
const rekeyLifetime = 10 * time.Second

// rekey brings the tree in line with the members, in one epoch at most.
func (t *turn) rekey(work *backlog) error {
	if work.missedChanges {
		for p := range t.group.Pages {
			work.AddPage(group.Page(p))
		}
	}
	changes := t.homeGroup().Differences(work.Pages)
	if t.pageErr != nil {
		return t.pageErr
	}
	update, err := t.homeGroup().Rekey(changes, t.Rekeys < t.group.Rekeys)
	if err != nil || update == nil {
		return err
	}
	h := t.header
	h.Rekeys = max(h.Rekeys, t.group.Rekeys)
	epoch := t.tree.Epoch()
	if err := t.save(h, update); err != nil {
		return err
	}
	t.counts.rekeys.Add(uint64(update.Epoch - epoch))
	if update.Rekey != nil {
		t.announce(update.Rekey)
	}
	return nil
}

// announce sends REKEY to the nodes that asked for FILTER. Their MTC gateways
// multicast it, and ask for the new epoch's FILTER.
func (t *turn) announce(rekey *group.Rekey) {
	for node := range t.holding(func(h *holder) time.Time { return h.Filter }) {
		t.queueRequest(node, envelopeNotice("rekey", 0, rekey, t.now.Add(rekeyLifetime)))
	}
}
