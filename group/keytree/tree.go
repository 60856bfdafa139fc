// Package keytree keeps a group's key as its membership changes, in a binary
// tree of keys (RFC 2627). The HSS holds the [Tree]; a member holds its [Path],
// the keys from its leaf to the root. A change replaces the keys on one path and
// wraps each for the two children below it, so a leaver cannot read later keys,
// nor a joiner earlier ones.
package keytree

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"math"
	"slices"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
)

const root group.Node = 1

// ErrNotMember reports a request for the keys of a device that the tree does not hold.
var ErrNotMember = errors.New("keytree: not a member in this epoch")

// Signer signs REKEY.
type Signer struct{ private ed25519.PrivateKey }

// NewSigner expands the HSS's signing key.
func NewSigner(key group.SigningKey) *Signer { return &Signer{ed25519.NewKeyFromSeed(key[:])} }

// Public returns the key that WELCOME gives to members.
func (s *Signer) Public() group.PublicKey { return group.PublicKey(s.private[ed25519.SeedSize:]) }

// Format prints [redacted].
func (Signer) Format(f fmt.State, verb rune) { group.SigningKey{}.Format(f, verb) }

// Tree is one group's keys. It stores only the root and the nodes that have a
// member below them. Its methods may run concurrently, except for Commit.
type Tree struct {
	gid   group.ID
	depth uint8
	epoch group.Epoch
	keys  map[group.Node]group.NodeKey
}

// New returns an empty tree for 2^depth members, in epoch 0.
func New(gid group.ID, depth uint8) (*Tree, error) { return Restore(gid, depth, 0, nil) }

// Restore returns the tree that a series of stored Updates left, and takes keys
// for its own. It refuses nodes that do not form a tree.
func Restore(gid group.ID, depth uint8, epoch group.Epoch, keys map[group.Node]group.NodeKey) (*Tree, error) {
	if depth < 1 || depth > group.MaxDepth {
		return nil, fmt.Errorf("keytree: the depth is 1 to %d, not %d", group.MaxDepth, depth)
	}
	if keys == nil {
		keys = make(map[group.Node]group.NodeKey)
	}
	t := &Tree{gid, depth, epoch, keys}
	if t.has(root) != (epoch != 0) {
		return nil, fmt.Errorf("keytree: group %v has %d nodes in epoch %d", gid, len(keys), epoch)
	}
	for v := range keys {
		attached := v>>depth <= 1 && t.has(v/2)
		needed := v>>depth == 1 || t.has(2*v) || t.has(2*v+1)
		if v == 0 || v != root && (!attached || !needed) {
			return nil, fmt.Errorf("keytree: node %d of group %v is on no member's path", v, gid)
		}
	}
	return t, nil
}

func (t *Tree) has(v group.Node) bool {
	_, ok := t.keys[v]
	return ok
}

// Epoch returns how often the group key has changed.
func (t *Tree) Epoch() group.Epoch { return t.epoch }

// Depth returns the number of inner keys on a member's path.
func (t *Tree) Depth() uint8 { return t.depth }

// Nodes yields every stored node, in no order.
func (t *Tree) Nodes() iter.Seq2[group.Node, group.NodeKey] { return maps.All(t.keys) }

// Key returns the key of a stored node.
func (t *Tree) Key(v group.Node) (key group.NodeKey, ok bool) {
	key, ok = t.keys[v]
	return key, ok
}

// Holds reports whether the device with kd is in slot in this epoch.
func (t *Tree) Holds(slot group.Slot, kd group.RootKey) bool {
	key, ok := t.keys[leaf(t.depth, slot)]
	return ok && key.Equal(leafKey(kd, t.gid, slot))
}

// Mark names the key of a leaf, and does not give it away. Stores keep it, so its values are fixed.
type Mark uint64

// MarkOf returns the mark of the leaf that the device with kd has in a slot.
func MarkOf(gid group.ID, slot group.Slot, kd group.RootKey) Mark {
	return mark(leafKey(kd, gid, slot))
}

// mark never returns zero, which stands for none.
func mark(key group.NodeKey) Mark {
	tag := group.NewTag8(key, "mark")
	return Mark(binary.BigEndian.Uint64(tag[:])>>1 | 1)
}

// HoldsMark reports whether the leaf in slot has the mark m in this epoch.
func (t *Tree) HoldsMark(slot group.Slot, m Mark) bool {
	key, ok := t.keys[leaf(t.depth, slot)]
	return ok && mark(key) == m
}

// Path returns the PATH that answers a member's request with nonce nd.
func (t *Tree) Path(random io.Reader, slot group.Slot, kd group.RootKey, nd group.Nonce) (group.Body, error) {
	if !t.Holds(slot, kd) {
		return nil, ErrNotMember
	}
	v := leaf(t.depth, slot)
	plain := wire.U32(nil, t.epoch)
	for height := t.depth; height > 0; height-- {
		key := t.keys[v>>height]
		plain = append(plain, key[:]...)
	}
	box := group.Seal(nil, random, pathKey(leafKey(kd, t.gid, slot)), nd[:], plain)
	return group.Raw{Kind: group.TypePath, Content: box}, nil
}

// Filter returns the FILTER of this epoch. MTC gateways keep the earlier keys themselves.
func (t *Tree) Filter() group.Filter {
	m := group.Filter{Group: t.gid}
	if t.epoch != 0 {
		m.Keys = []group.EpochKey{{Epoch: t.epoch, GF: group.DeriveFilter(t.keys[root])}}
	}
	return m
}

// Change puts the device with KD in a slot, in place of any that is there. With
// a zero KD it empties the slot.
type Change struct {
	Slot group.Slot
	KD   group.RootKey
	// Renewal says that it is the device that is there, which may keep the keys above its leaf.
	Renewal bool
}

// Update is the step to the next epoch, or to new leaves in this one. Store Epoch, Set and Deleted
// in one transaction, then call Commit, and only then send Rekey.
type Update struct {
	Epoch   group.Epoch
	Set     map[group.Node]group.NodeKey
	Deleted []group.Node
	// Rekey is nil if the epoch stays, or if it would be too long to send. Members then ask for PATH.
	Rekey *group.Rekey

	planned group.Epoch // the tree's epoch when it was
}

// Plan works out the one Update that makes all changes, in order, and leaves the
// tree as it is. With no changes it is a forced update of the group key.
func (t *Tree) Plan(random io.Reader, signer *Signer, changes ...Change) (*Update, error) {
	if t.epoch == math.MaxUint32 {
		return nil, fmt.Errorf("keytree: group %v has used all its epochs", t.gid)
	}
	p := plan{tree: t, set: make(map[group.Node]group.NodeKey), touched: map[group.Node]bool{root: true}}
	for _, c := range changes {
		if c.Slot>>t.depth != 0 {
			return nil, fmt.Errorf("keytree: slot %d is beyond a tree of depth %d", c.Slot, t.depth)
		}
		p.change(c)
	}
	u := &Update{Epoch: t.epoch + 1, Set: p.set, planned: t.epoch}
	var children []group.Node
	// A child's number is above its parent's, so this goes from the bottom up.
	for _, v := range slices.Backward(slices.Sorted(maps.Keys(p.touched))) {
		if v>>t.depth == 0 {
			children = p.replace(random, v, children)
		}
		if _, kept := p.set[v]; !kept && t.has(v) {
			u.Deleted = append(u.Deleted, v)
		}
	}
	if len(children) <= group.MaxWraps {
		u.Rekey = p.rekey(random, signer, u.Epoch, children)
	}
	return u, nil
}

// PlanRenewals works out the Update that gives members new leaves within the epoch.
// It returns nil unless all changes are renewals, in slots that are occupied.
func (t *Tree) PlanRenewals(changes ...Change) *Update {
	u := &Update{Epoch: t.epoch, Set: make(map[group.Node]group.NodeKey), planned: t.epoch}
	for _, c := range changes {
		v := leaf(t.depth, c.Slot)
		if !c.Renewal || c.KD.IsZero() || !t.has(v) {
			return nil
		}
		u.Set[v] = leafKey(c.KD, t.gid, c.Slot)
	}
	return u
}

// Commit applies an Update that was planned in this epoch.
func (t *Tree) Commit(u *Update) error {
	if u.planned != t.epoch {
		return fmt.Errorf("keytree: epoch %d cannot follow epoch %d", u.Epoch, t.epoch)
	}
	t.epoch = u.Epoch
	maps.Copy(t.keys, u.Set)
	for _, v := range u.Deleted {
		delete(t.keys, v)
	}
	return nil
}

// plan is the next epoch's tree, laid over this one's.
type plan struct {
	tree    *Tree
	touched map[group.Node]bool
	set     map[group.Node]group.NodeKey // the touched nodes that will exist
}

func (p *plan) key(v group.Node) (key group.NodeKey, ok bool) {
	if p.touched[v] {
		key, ok = p.set[v]
	} else {
		key, ok = p.tree.keys[v]
	}
	return key, ok
}

func (p *plan) change(c Change) {
	v := leaf(p.tree.depth, c.Slot)
	if c.KD.IsZero() {
		delete(p.set, v)
	} else {
		p.set[v] = leafKey(c.KD, p.tree.gid, c.Slot)
	}
	for ; !p.touched[v]; v /= 2 {
		p.touched[v] = true
	}
}

// replace gives inner node v a new key, unless it is left empty, and appends
// the children that must learn it.
func (p *plan) replace(random io.Reader, v group.Node, children []group.Node) []group.Node {
	before := len(children)
	for child := 2 * v; child <= 2*v+1; child++ {
		if _, ok := p.key(child); ok {
			children = append(children, child)
		}
	}
	if len(children) > before || v == root {
		var key group.NodeKey
		group.Draw(random, key[:])
		p.set[v] = key
	}
	return children
}

func (p *plan) rekey(random io.Reader, signer *Signer, epoch group.Epoch, children []group.Node) *group.Rekey {
	m := &group.Rekey{Group: p.tree.gid, Epoch: epoch, Wraps: make([]group.Wrap, len(children))}
	for i, child := range children {
		key, _ := p.key(child)
		parent := p.set[child/2]
		m.Wraps[i].Child = child
		group.Seal(m.Wraps[i].Box[:0], random, wrapKey(key), wrapAAD(m, child), parent[:])
	}
	copy(m.Signature[:], ed25519.Sign(signer.private, m.Signed()))
	return m
}

func leaf(depth uint8, slot group.Slot) group.Node { return 1<<depth + group.Node(slot) }

func leafKey(kd group.RootKey, gid group.ID, slot group.Slot) group.NodeKey {
	return group.F(kd, "leaf", gid[:], wire.Be32(slot))
}

func wrapKey(child group.NodeKey) group.Secret { return group.F(child, "wrap") }

func pathKey(leaf group.NodeKey) group.Secret { return group.F(leaf, "path") }

func wrapAAD(m *group.Rekey, child group.Node) []byte {
	return wire.U32(wire.U32(slices.Clone(m.Group[:]), m.Epoch), child)
}
