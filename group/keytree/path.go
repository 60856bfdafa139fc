package keytree

import (
	"crypto/ed25519"
	"errors"
	"math/bits"
	"slices"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
)

var (
	// ErrOld reports keys of an epoch that the member has passed.
	ErrOld = errors.New("keytree: an old epoch")
	// ErrBehind reports a genuine REKEY that skips an epoch. The member should ask for PATH.
	ErrBehind = errors.New("keytree: an epoch was missed")
)

// Path is a member's keys. The zero value is that of a joiner, which has none.
type Path struct {
	Epoch group.Epoch
	Keys  []group.NodeKey // the inner keys above its leaf, the group key first
}

// Apply returns the path after a REKEY. It fails with ErrNotMember for a member
// that the REKEY removes.
func (p Path) Apply(m group.Membership, kd group.RootKey, rekey group.Rekey) (Path, error) {
	switch {
	case rekey.Epoch <= p.Epoch:
		return p, ErrOld
	case rekey.Group != m.Group || !ed25519.Verify(m.HSS[:], rekey.Signed(), rekey.Signature[:]):
		return p, group.ErrForged
	case rekey.Epoch != p.Epoch+1 || p.Epoch == 0:
		return p, ErrBehind
	}
	keys := append(slices.Clone(p.Keys), leafKey(kd, m.Group, m.Slot)) // by level
	own, reachedRoot := leaf(m.Depth, m.Slot), false
	for _, w := range rekey.Wraps {
		level := bits.Len32(uint32(w.Child)) - 1
		if level < 1 || level >= len(keys) || own>>(len(keys)-1-level) != w.Child {
			continue
		}
		parent, err := group.Open(wrapKey(keys[level]), wrapAAD(&rekey, w.Child), w.Box[:])
		if err != nil {
			return p, ErrNotMember
		}
		keys[level-1], reachedRoot = group.NodeKey(parent), level == 1
	}
	if !reachedRoot {
		return p, ErrNotMember
	}
	return Path{rekey.Epoch, keys[:len(p.Keys)]}, nil
}

// CatchUp returns the path in the PATH that answers the member's request with nonce nd.
func (p Path) CatchUp(m group.Membership, kd group.RootKey, nd group.Nonce, box []byte) (Path, error) {
	plain, err := group.Open(pathKey(leafKey(kd, m.Group, m.Slot)), nd[:], box)
	if err != nil {
		return p, err
	}
	r := wire.NewReader(plain)
	next := Path{group.Epoch(r.U32()), make([]group.NodeKey, m.Depth)}
	for i := range next.Keys {
		r.Fill(next.Keys[i][:])
	}
	r.Require(next.Epoch != 0, "epoch 0")
	if err := r.End("PATH"); err != nil {
		return p, err
	}
	if next.Epoch < p.Epoch {
		return p, ErrOld
	}
	return next, nil
}
