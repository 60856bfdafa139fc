package group

import "github.com/covey-epc/covey/group/internal/wire"

// This file has the messages of key management. Package keytree gives them meaning.

// Node numbers a node of a key tree: the root is 1, and v has children 2v and 2v+1.
type Node uint32

// Wrap is a node's new key, sealed for the members below one of its children.
type Wrap struct {
	Child Node
	Box   [SealOverhead + len(NodeKey{})]byte
}

const wrapSize = 4 + len(Wrap{}.Box)

// MaxWraps is the most wraps of a Rekey that may be sent.
const MaxWraps = (MaxPacked - len(ID{}) - 4 - 2 - len(Rekey{}.Signature)) / wrapSize

// Rekey takes the members of a group to its next epoch.
type Rekey struct {
	Group     ID
	Epoch     Epoch
	Wraps     []Wrap // from the bottom up
	Signature [64]byte
}

// Type implements Body.
func (Rekey) Type() Type { return TypeRekey }

// Append implements Body.
func (m Rekey) Append(b []byte) []byte { return append(m.appendUnsigned(b), m.Signature[:]...) }

// Signed returns the bytes that the signature covers.
func (m Rekey) Signed() []byte { return m.appendUnsigned(wire.L(nil, Domain+"rekey")) }

func (m Rekey) appendUnsigned(b []byte) []byte {
	b = wire.U16(wire.U32(append(b, m.Group[:]...), m.Epoch), len(m.Wraps))
	for i := range m.Wraps {
		b = append(wire.U32(b, m.Wraps[i].Child), m.Wraps[i].Box[:]...)
	}
	return b
}

// ParseRekey reads a Rekey. It does not check the signature.
func ParseRekey(b []byte) (m Rekey, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	m.Epoch = Epoch(r.U32())
	count := int(r.U16())
	r.Require(count <= MaxWraps && count*wrapSize <= r.Len(), "bad number of wraps")
	m.Wraps = make([]Wrap, min(count, r.Len()/wrapSize))
	for i := range m.Wraps {
		m.Wraps[i].Child = Node(r.U32())
		r.Fill(m.Wraps[i].Box[:])
	}
	r.Fill(m.Signature[:])
	return m, r.End("REKEY")
}

// PathRequest asks for a member's current keys. The answer, PATH, is a sealed box.
type PathRequest struct {
	Group ID
	Net   Net
	Entry Entry
}

// Type implements Body.
func (PathRequest) Type() Type { return TypePathRequest }

// Append implements Body.
func (m PathRequest) Append(b []byte) []byte {
	return m.Entry.Append(wire.L(append(b, m.Group[:]...), m.Net))
}

// ParsePathRequest reads a PathRequest.
func ParsePathRequest(b []byte) (m PathRequest, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	m.Net, m.Entry = readNet(r), readEntry(r)
	return m, r.End("PATH-REQUEST")
}

// FilterRequest asks for a group's filter keys, and for its REKEYs from now on.
type FilterRequest struct{ Group ID }

// Type implements Body.
func (FilterRequest) Type() Type { return TypeFilterRequest }

// Append implements Body.
func (m FilterRequest) Append(b []byte) []byte { return append(b, m.Group[:]...) }

// ParseFilterRequest reads a FilterRequest.
func ParseFilterRequest(b []byte) (m FilterRequest, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	return m, r.End("FILTER-REQUEST")
}

// FilterEpochs is how many epochs' filter keys an MTC gateway holds.
const FilterEpochs = 8

// EpochKey is the filter key of one epoch.
type EpochKey struct {
	Epoch Epoch
	GF    FilterKey
}

// Filter answers FilterRequest.
type Filter struct {
	Group ID
	Keys  []EpochKey
}

// Type implements Body.
func (Filter) Type() Type { return TypeFilter }

// Append implements Body.
func (m Filter) Append(b []byte) []byte {
	b = append(b, m.Group[:]...)
	for _, k := range m.Keys {
		b = append(wire.U32(b, k.Epoch), k.GF[:]...)
	}
	return b
}

// ParseFilter reads a Filter.
func ParseFilter(b []byte) (m Filter, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	for r.Len() > 0 {
		k := EpochKey{Epoch: Epoch(r.U32())}
		r.Fill(k.GF[:])
		r.Require(k.Epoch != 0 && len(m.Keys) < FilterEpochs, "epoch 0, or too many epochs")
		m.Keys = append(m.Keys, k)
	}
	return m, r.End("FILTER")
}
