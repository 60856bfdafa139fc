package group

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group/internal/wire"
)

// This file has the messages of a round as a member sees them. Its RESULT is an Outcome.

// Beacon invites members to the round that its block's rid names.
type Beacon struct {
	Group ID
	Epoch Epoch
	Net   Net
}

// Type implements Body.
func (Beacon) Type() Type { return TypeBeacon }

// Append implements Body.
func (m Beacon) Append(b []byte) []byte {
	return wire.L(wire.U32(append(b, m.Group[:]...), m.Epoch), m.Net)
}

// ParseBeacon reads a Beacon.
func ParseBeacon(b []byte) (m Beacon, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	m.Epoch, m.Net = Epoch(r.U32()), readNet(r)
	return m, r.End("BEACON")
}

// MemberHello opens an attempt.
type MemberHello struct {
	Group ID
	Entry Entry
	Tag   *Tag // h, in a scheme that has a home side
}

// Type implements Body.
func (MemberHello) Type() Type { return TypeHello }

// Append implements Body.
func (m MemberHello) Append(b []byte) []byte {
	b = m.Entry.Append(append(b, m.Group[:]...))
	if m.Tag != nil {
		b = append(b, m.Tag[:]...)
	}
	return b
}

// ParseMemberHello reads a MemberHello of the given scheme.
func ParseMemberHello(b []byte, s Scheme) (m MemberHello, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	m.Entry, m.Tag = readEntry(r), readHelloTag(r, s)
	return m, r.End("HELLO")
}

func readHelloTag(r *wire.Reader, s Scheme) *Tag {
	if s.Traits().Family != VectorBased {
		return nil
	}
	tag := new(Tag)
	r.Fill(tag[:])
	return tag
}

// MemberChallenge is a member's part of a Challenge.
type MemberChallenge struct {
	Nn   Nonce
	Item []byte
}

// Type implements Body.
func (MemberChallenge) Type() Type { return TypeChallenge }

// Append implements Body.
func (m MemberChallenge) Append(b []byte) []byte { return append(append(b, m.Nn[:]...), m.Item...) }

// ParseMemberChallenge reads a MemberChallenge of the given scheme. Item aliases b.
func ParseMemberChallenge(b []byte, s Scheme) (m MemberChallenge, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Nn[:])
	m.Item = r.Bytes(s.Traits().ItemSize)
	return m, r.End("CHALLENGE")
}

// NAS spreads the challenge over the fields of an Authentication Request: Nn in
// RAND, the network's proof in AUTN, and the rest of the item in the envelope.
func (m MemberChallenge) NAS(scheme SchemeID) (rand aka.RAND, autn aka.AUTN, envelope []byte) {
	rest := len(m.Item) - len(autn)
	return aka.RAND(m.Nn), aka.AUTN(m.Item[rest:]), Encode(scheme, RID{}, Raw{TypeChallenge, m.Item[:rest]})
}

// ChallengeFromNAS is the inverse of MemberChallenge.NAS.
func ChallengeFromNAS(rand aka.RAND, autn aka.AUTN, envelope []byte, s Scheme) (MemberChallenge, error) {
	m, err := ParseSingle(envelope)
	if err != nil {
		return MemberChallenge{}, err
	}
	r := wire.NewReader(m.Blocks[0].Content)
	r.Require(m.Type == TypeChallenge && m.Scheme == s.Traits().ID && m.Blocks[0].RID == RID{}, "another type, scheme or round")
	item := append(r.Bytes(s.Traits().ItemSize-len(autn)), autn[:]...)
	return MemberChallenge{Nonce(rand), item}, r.End("CHALLENGE")
}

// MemberResponse is a member's proof, or its card's refusal of a stale vector.
type MemberResponse struct {
	Proof Tag
	Box   Box
	AUTS  *aka.AUTS // if not nil, sent in place of both
}

// Type implements Body.
func (MemberResponse) Type() Type { return TypeResponse }

// Append implements Body.
func (m MemberResponse) Append(b []byte) []byte {
	if m.AUTS != nil {
		return append(b, m.AUTS[:]...)
	}
	return wire.L(append(b, m.Proof[:]...), m.Box)
}

// ParseMemberResponse reads a MemberResponse. Box aliases b.
func ParseMemberResponse(b []byte) (m MemberResponse, err error) {
	r := wire.NewReader(b)
	if len(b) == len(aka.AUTS{}) {
		m.AUTS = new(aka.AUTS)
		r.Fill(m.AUTS[:])
	} else {
		r.Fill(m.Proof[:])
		m.Box = readBox(r)
	}
	return m, r.End("RESPONSE")
}

// Filtered is any message from a member to its MTC gateway, with the trailer that
// shows it to come from inside the group.
type Filtered struct {
	Raw
	Epoch Epoch // zero, like Tag, from a member that has no group key yet
	Tag   Tag8
}

// NewFiltered adds the trailer to a body that will travel under rid.
func NewFiltered(rid RID, body Body, epoch Epoch, gf FilterKey) Filtered {
	m := Filtered{Raw: Raw{body.Type(), body.Append(nil)}, Epoch: epoch}
	if epoch != 0 {
		m.Tag = m.tag(rid, gf)
	}
	return m
}

func (m Filtered) tag(rid RID, gf FilterKey) Tag8 {
	return NewTag8(gf, "filter", rid[:], []byte{byte(m.Kind)}, m.Content)
}

// Verify checks the tag under the key of the message's epoch.
func (m Filtered) Verify(rid RID, gf FilterKey) bool { return m.Tag.Equal(m.tag(rid, gf)) }

// Append implements Body.
func (m Filtered) Append(b []byte) []byte {
	return append(wire.U32(m.Raw.Append(b), m.Epoch), m.Tag[:]...)
}

// ParseFiltered splits the trailer off a block of the given type. Content aliases b.
func ParseFiltered(b []byte, t Type) (m Filtered, err error) {
	r := wire.NewReader(b)
	m.Raw = Raw{t, r.Bytes(len(b) - 4 - len(m.Tag))}
	m.Epoch = Epoch(r.U32())
	r.Fill(m.Tag[:])
	return m, r.End("filter trailer")
}
