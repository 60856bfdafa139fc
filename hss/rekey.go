package hss

import (
	"crypto/rand"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/keytree"
)

// rekeyLifetime is short, since a member that misses a REKEY asks for PATH.
const rekeyLifetime = 10 * time.Second

// rekey brings the tree in line with the members, in one epoch. It compares the
// two rather than replay events, so it is right after any crash or restore.
func (t *turn) rekey(work *backlog) error {
	if work.everything {
		for p := range t.group.Pages {
			work.touch(group.Page(p))
		}
	}
	var changes []keytree.Change
	for p := range work.pages {
		changes = t.differences(changes, p)
	}
	if t.err != nil || len(changes) == 0 && t.Rekeys >= t.group.Rekeys {
		return t.err
	}
	update, err := t.tree.Plan(rand.Reader, t.signer, changes...)
	if err != nil {
		return err
	}
	h := t.header
	h.Rekeys = max(h.Rekeys, t.group.Rekeys)
	if err := t.save(h, update); err != nil {
		return err
	}
	t.counts.rekeys.Add(1)
	if update.Rekey != nil {
		t.announce(update.Rekey)
	}
	return nil
}

func (t *turn) differences(changes []keytree.Change, p group.Page) []keytree.Change {
	members, slots := t.page(p), group.Slot(1)<<t.group.Depth
	for slot := group.Slot(p) * group.PageSize; slot.Page() == p && slot < slots; slot++ {
		var kd group.RootKey
		if len(members) > 0 && members[0].Slot == slot {
			kd, members = rootKey(&members[0], t.now), members[1:]
		}
		_, occupied := t.tree.Key(group.Node(slots + slot))
		if kd.IsZero() && occupied || !kd.IsZero() && !t.tree.Holds(slot, kd) {
			changes = append(changes, keytree.Change{Slot: slot, KD: kd})
		}
	}
	return changes
}

// announce sends REKEY to the nodes that asked for FILTER. Their gateways
// multicast it, and ask for the new epoch's FILTER.
func (t *turn) announce(rekey *group.Rekey) {
	for node := range t.holding(func(h *holder) time.Time { return h.Filter }) {
		t.queueRequest(node, enveloped("rekey", 0, rekey, t.now.Add(rekeyLifetime)))
	}
}
