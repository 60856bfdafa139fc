package group

import (
	"io"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/internal/wire"
)

// Enrol asks the HSS for the challenge from which KD will come.
type Enrol struct {
	IMSI   eps.IMSI
	Resync *Resync // after the card has refused a challenge
}

// Resync is a card's refusal of a stale challenge.
type Resync struct {
	RAND aka.RAND
	AUTS aka.AUTS
}

// Type implements Body.
func (Enrol) Type() Type { return TypeEnrol }

// Append implements Body.
func (m Enrol) Append(b []byte) []byte {
	b = wire.IMSI(b, m.IMSI)
	if m.Resync != nil {
		b = append(append(b, m.Resync.RAND[:]...), m.Resync.AUTS[:]...)
	}
	return b
}

// ParseEnrol reads an Enrol.
func ParseEnrol(b []byte) (m Enrol, err error) {
	r := wire.NewReader(b)
	m.IMSI = r.IMSI()
	if r.Len() > 0 {
		m.Resync = new(Resync)
		r.Fill(m.Resync.RAND[:])
		r.Fill(m.Resync.AUTS[:])
	}
	return m, r.End("ENROL")
}

// EnrolChallenge is a fresh challenge with the separation bit set.
type EnrolChallenge struct {
	RAND aka.RAND
	AUTN aka.AUTN
}

// Type implements Body.
func (EnrolChallenge) Type() Type { return TypeEnrolChallenge }

// Append implements Body.
func (m EnrolChallenge) Append(b []byte) []byte {
	return append(append(b, m.RAND[:]...), m.AUTN[:]...)
}

// ParseEnrolChallenge reads an EnrolChallenge.
func ParseEnrolChallenge(b []byte) (m EnrolChallenge, err error) {
	r := wire.NewReader(b)
	r.Fill(m.RAND[:])
	r.Fill(m.AUTN[:])
	return m, r.End("ENROL-CHALLENGE")
}

// EnrolProof shows that a device has derived KD.
type EnrolProof struct {
	IMSI eps.IMSI
	RAND aka.RAND
	Nd   Nonce
	Tag  Tag
}

// NewEnrolProof proves kd, which came from rand.
func NewEnrolProof(kd RootKey, imsi eps.IMSI, rand aka.RAND, nd Nonce) EnrolProof {
	return EnrolProof{imsi, rand, nd, NewTag(kd, "enrol", nd[:])}
}

// Proves reports whether the proof was made with kd. Nothing proves the zero key.
func (m EnrolProof) Proves(kd RootKey) bool {
	return !kd.IsZero() && m.Tag.Equal(NewEnrolProof(kd, m.IMSI, m.RAND, m.Nd).Tag)
}

// Type implements Body.
func (EnrolProof) Type() Type { return TypeEnrolProof }

// Append implements Body.
func (m EnrolProof) Append(b []byte) []byte {
	return append(append(append(wire.IMSI(b, m.IMSI), m.RAND[:]...), m.Nd[:]...), m.Tag[:]...)
}

// ParseEnrolProof reads an EnrolProof.
func ParseEnrolProof(b []byte) (m EnrolProof, err error) {
	r := wire.NewReader(b)
	m.IMSI = r.IMSI()
	r.Fill(m.RAND[:])
	r.Fill(m.Nd[:])
	r.Fill(m.Tag[:])
	return m, r.End("ENROL-PROOF")
}

// Membership is a device's place in its group, as WELCOME tells it.
type Membership struct {
	Group ID
	Slot  Slot
	Depth uint8 // of the group's key tree
	HSS   PublicKey
}

// Welcome returns the WELCOME that answers the proof with nonce nd.
func (m Membership) Welcome(random io.Reader, kd RootKey, nd Nonce) Body {
	plain, _ := m.AppendBinary(nil)
	return Raw{TypeWelcome, Seal(nil, random, F(kd, "welcome"), nd[:], plain)}
}

// OpenWelcome reads a WELCOME.
func OpenWelcome(b []byte, kd RootKey, nd Nonce) (m Membership, err error) {
	plain, err := Open(F(kd, "welcome"), nd[:], b)
	if err != nil {
		return m, err
	}
	err = m.UnmarshalBinary(plain)
	return m, err
}

// MembershipSize is the length of a Membership in binary form.
const MembershipSize = 45

// AppendBinary appends gid || slot || depth || the HSS's key. It never fails.
func (m Membership) AppendBinary(b []byte) ([]byte, error) {
	return append(append(wire.U32(append(b, m.Group[:]...), m.Slot), m.Depth), m.HSS[:]...), nil
}

// UnmarshalBinary is the inverse of AppendBinary.
func (m *Membership) UnmarshalBinary(b []byte) error {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	m.Slot, m.Depth = Slot(r.U32()), r.U8()
	r.Fill(m.HSS[:])
	r.Require(m.Depth >= 1 && m.Depth <= MaxDepth && m.Slot>>m.Depth == 0, "bad slot or depth")
	return r.End("membership")
}
