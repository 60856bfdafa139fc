package group

import (
	"slices"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
)

// SchemeID is a scheme's number in the envelope. Each attach scheme's package has its own.
type SchemeID uint8

const (
	// Common marks the messages that belong to no scheme.
	Common SchemeID = 0
	// Handover is the number of SEGHAS, whose rounds register nobody.
	Handover SchemeID = 5
)

// Scheme is a way to attach: the arithmetic of one exchange,
//
//	HELLO (entry) -> CHALLENGE (Nn, item) -> RESPONSE (proof) -> KASME
//
// The device, the MTC gateway, the MME and the HSS do the rest for every scheme alike:
// timers, duplicates, caches, SPLIT and the fall back. A Scheme has no state.
type Scheme interface {
	Traits() Traits
	DeviceSide
	ServingSide
	// Home is the HSS's part in an attempt. Call it only in the family VectorBased.
	Home() HomeSide
}

// Family says where a serving node gets the keys for an attempt.
type Family uint8

// The families.
const (
	// GrantBased schemes run on a [Grant], a key that the serving node keeps for
	// each member until it expires. The HSS has no part in an attempt.
	GrantBased Family = iota + 1
	// VectorBased schemes take an EPS vector from the HSS for each attempt, so the
	// card checks every challenge. Their HELLO has a tag for the HSS to check.
	VectorBased
)

// Traits describe a scheme.
type Traits struct {
	ID SchemeID
	// Name is the scheme's name in configuration and reports.
	Name string
	// Title is its name in a sentence or a legend.
	Title  string
	Family Family
	// ItemSize is the length of a member's part of CHALLENGE. Its last 16 bytes
	// are the network's proof, which fits the AUTN field of NAS.
	ItemSize int
	// Aggregates says that an MTC gateway may run it for a block of members.
	Aggregates bool
}

// DeviceSide is a member's part of a scheme.
type DeviceSide interface {
	// Respond checks a challenge, whose item has ItemSize bytes, and answers it.
	// An error leaves the attempt as it was. A *aka.SyncError asks for AUTS to be sent.
	Respond(a Attempt, nn Nonce, item []byte) (Answer, error)
}

// Attempt is what a device brings to a challenge.
type Attempt struct {
	Context Context
	KD      RootKey
	Card    aka.USIM
	// Request is the bytes of a [Request] in a round, and nil in a lone attempt.
	Request []byte
}

// Box ciphers the attempt's request, if it has one.
func (a Attempt) Box(k aka.KASME) Box {
	if a.Request == nil {
		return nil
	}
	return NewBox(k, a.Request)
}

// Answer is what a device makes of a genuine challenge.
type Answer struct {
	Proof Tag
	Box   Box // which Proof covers
	// KASME is the key of a lone attempt, or the round's key K.
	KASME aka.KASME
	// Expiry is that of the grant that the network used, in a grant-based
	// scheme. The caller judges whether it is fresh.
	Expiry Expiry
}

// ServingSide is the part of an MME, and of the MTC gateway that aggregates for it.
type ServingSide interface {
	// Challenge appends an item for each run, and sets its KASME.
	Challenge(items []byte, r Round, nn Nonce, runs []Run) []byte
	// Proof returns what the member of a challenged run must answer. box is nil in a lone attempt.
	Proof(r Round, run *Run, box Box) Tag
	// WellFormed reports whether Aggregate can take a member's proof.
	WellFormed(proof Tag) bool
	// Aggregate joins proofs, one for each set bit. The aggregate of one proof is that proof.
	Aggregate(answered Bitmap, proofs []Tag) Tag
}

// Run is the serving node's view of one member of a block.
type Run struct {
	Entry Entry
	IMSI  eps.IMSI
	// Grant and Expiry are given to a grant-based scheme, and Vector to a vector-based one.
	Grant  GrantKey
	Expiry Expiry
	Vector *Vector

	Key   RunKey // T, in a grant-based scheme
	KASME aka.KASME
}

// HomeSide is the part of the HSS in a vector-based scheme.
type HomeSide interface {
	// HelloTag returns h, which a member adds to HELLO. Those of a block are joined by XOR.
	HelloTag(kd RootKey, c Context) Tag
	// RAND returns the challenge of a member's vector.
	RAND(nn Nonce, c Context) aka.RAND
}

// Schemes is a set of schemes.
type Schemes []Scheme

// ByID returns a scheme, or nil.
func (set Schemes) ByID(id SchemeID) Scheme {
	return set.find(func(t Traits) bool { return t.ID == id })
}

// ByName returns a scheme, or nil.
func (set Schemes) ByName(name string) Scheme {
	return set.find(func(t Traits) bool { return t.Name == name })
}

func (set Schemes) find(match func(Traits) bool) Scheme {
	for _, s := range set {
		if match(s.Traits()) {
			return s
		}
	}
	return nil
}

// Aggregating returns the schemes that an MTC gateway may run.
func (set Schemes) Aggregating() Schemes {
	return slices.DeleteFunc(slices.Clone(set), func(s Scheme) bool { return !s.Traits().Aggregates })
}

// Names returns the schemes' names, in order.
func (set Schemes) Names() (names []string) {
	for _, s := range set {
		names = append(names, s.Traits().Name)
	}
	return names
}

// Support returns the set's bits of the Support AVP.
func (set Schemes) Support() (bits Support) {
	for _, s := range set {
		bits |= 1 << s.Traits().ID
	}
	return bits
}
