package hss

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/keytree"
	"github.com/covey-epc/covey/hss/store"
)

// A group's stored state has a header in part 0, in JSON. Part n+1 holds those
// of nodes 64n to 64n+63 that exist, each as its number and its key, so a rekey
// writes at most one small part for each level.
const (
	stateFormat  = 1
	headerPart   = 0
	nodesPerPart = 64
	nodeSize     = 4 + len(group.NodeKey{})
)

// maxConflicts is how often a group worker tries to save against other HSSs.
const maxConflicts = 8

// state is a group worker's copy of what the store has.
type state struct {
	version uint64
	tree    *keytree.Tree // nil until loaded
	header
}

type header struct {
	Format  int      `json:"format"`
	Rekeys  uint32   `json:"rekeys"` // the value of Group.Rekeys that has been seen to
	Holders []holder `json:"holders"`
}

func partOf(v group.Node) uint32 { return uint32(v)/nodesPerPart + 1 }

func nodesOf(part uint32) (first, end group.Node) {
	return group.Node(part-1) * nodesPerPart, group.Node(part) * nodesPerPart
}

// load reads what others have saved since this group worker last looked.
func (t *turn) load() error {
	stored, err := t.session.LoadState(t.ctx, t.gid, t.version)
	if err != nil || t.tree != nil && stored.Version == t.version {
		return err
	}
	next := state{version: stored.Version, tree: t.tree, header: t.header}
	if body, ok := stored.Parts[headerPart]; ok {
		next.header = header{}
		if err := json.Unmarshal(body, &next.header); err != nil || next.Format != stateFormat {
			return fmt.Errorf("the state of group %q is damaged, or of a format other than %d", t.group.Name, stateFormat)
		}
		delete(stored.Parts, headerPart)
	}
	if next.tree == nil || stored.Epoch != next.tree.Epoch() || len(stored.Parts) > 0 { // a renewal keeps the epoch
		next.tree, err = t.restoreTree(stored)
		if err != nil {
			return err
		}
	}
	t.state = next
	return nil
}

func (t *turn) restoreTree(stored store.State) (*keytree.Tree, error) {
	keys := map[group.Node]group.NodeKey{}
	if t.tree != nil {
		maps.Insert(keys, t.tree.Nodes())
	}
	for part, body := range stored.Parts {
		if len(body)%nodeSize != 0 {
			return nil, fmt.Errorf("the key tree of group %q is damaged", t.group.Name)
		}
		for v, end := nodesOf(part); v < end; v++ {
			delete(keys, v)
		}
		for node := range slices.Chunk(body, nodeSize) {
			keys[group.Node(binary.BigEndian.Uint32(node))] = group.NodeKey(node[4:])
		}
	}
	if len(keys) == 0 && stored.Epoch != 0 {
		// A restore has moved on the epoch of an empty tree, and asked for a rekey.
		var root group.NodeKey
		group.Draw(rand.Reader, root[:])
		keys[1] = root
	}
	return keytree.Restore(t.gid, uint8(t.group.Depth), stored.Epoch, keys)
}

// save makes a header, and the tree's update if there is one, durable and then current.
func (t *turn) save(h header, u *keytree.Update) error {
	h.Format = stateFormat
	body, err := json.Marshal(h)
	if err != nil {
		return err
	}
	next := store.State{Version: t.version, Epoch: t.tree.Epoch(), Parts: map[uint32][]byte{headerPart: body}, Relayed: h.relayed()}
	if u != nil {
		next.Epoch = u.Epoch
		t.encodeUpdate(u, next.Parts)
	}
	if err := t.session.SaveState(t.ctx, t.gid, next); err != nil {
		return err
	}
	t.version, t.header = t.version+1, h
	if u != nil {
		return t.tree.Commit(u)
	}
	return nil
}

func (t *turn) encodeUpdate(u *keytree.Update, parts map[uint32][]byte) {
	deleted := make(map[group.Node]bool, len(u.Deleted))
	for _, v := range u.Deleted {
		deleted[v], parts[partOf(v)] = true, nil
	}
	for v := range u.Set {
		parts[partOf(v)] = nil
	}
	for part := range parts {
		if part == headerPart {
			continue
		}
		for v, end := nodesOf(part); v < end; v++ {
			key, ok := u.Set[v]
			if !ok && !deleted[v] {
				key, ok = t.tree.Key(v)
			}
			if ok {
				parts[part] = append(binary.BigEndian.AppendUint32(parts[part], uint32(v)), key[:]...)
			}
		}
	}
}

// persist runs f, which may save, until no other HSS has saved before it.
func (t *turn) persist(f func() error) error {
	for tries := 1; ; tries++ {
		err := f()
		if !errors.Is(err, store.ErrConflict) || tries == maxConflicts {
			return err
		}
		if err := t.load(); err != nil {
			return err
		}
		// The other may have known of later changes, which we must not undo.
		t.forgetPages()
	}
}
