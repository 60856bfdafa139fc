package group

import (
	"fmt"
	"slices"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group/internal/wire"
)

// This file has the messages of a round between an MTC gateway and the MME. Those
// with a bitmap are parsed with k, the number of entries in the round's HELLO.

// Raw is a body that is passed on unread.
type Raw struct {
	Kind    Type
	Content []byte
}

// Type implements Body.
func (m Raw) Type() Type { return m.Kind }

// Append implements Body.
func (m Raw) Append(b []byte) []byte { return append(b, m.Content...) }

// Hello opens a block.
type Hello struct {
	Group   ID
	Net     Net
	Entries []Entry
	// Tags holds the XOR of the members' tags in a scheme that has a home side,
	// and nothing otherwise.
	Tags []Tag
}

// Type implements Body.
func (Hello) Type() Type { return TypeHello }

// Append implements Body.
func (m Hello) Append(b []byte) []byte {
	b = wire.U16(wire.L(append(b, m.Group[:]...), m.Net), len(m.Entries))
	return appendTags(appendEntries(b, m.Entries), m.Tags)
}

// ParseHello reads a Hello of the given scheme. It refuses repeated entries,
// whose tags would cancel.
func ParseHello(b []byte, s Scheme) (Hello, error) {
	r := wire.NewReader(b)
	m := readRoster(r)
	if tag := readHelloTag(r, s); tag != nil {
		m.Tags = []Tag{*tag}
	}
	return m, r.End("HELLO")
}

func readRoster(r *wire.Reader) (m Hello) {
	r.Fill(m.Group[:])
	m.Net = readNet(r)
	m.Entries = readEntries(r, int(r.U16()))
	r.Require(distinct(m.Entries), "repeated entries")
	return m
}

func appendTags(b []byte, tags []Tag) []byte {
	for i := range tags {
		b = append(b, tags[i][:]...)
	}
	return b
}

// readTags reads tags up to the end.
func readTags(r *wire.Reader) []Tag {
	tags := make([]Tag, min(r.Len()/len(Tag{}), MaxEntries))
	for i := range tags {
		r.Fill(tags[i][:])
	}
	return tags
}

// Challenge challenges the entries that resolved.
type Challenge struct {
	Nn         Nonce
	Challenged Bitmap
	Items      []byte // one item for each set bit, end to end
}

// Type implements Body.
func (Challenge) Type() Type { return TypeChallenge }

// Append implements Body.
func (m Challenge) Append(b []byte) []byte {
	return append(m.Challenged.Append(append(b, m.Nn[:]...)), m.Items...)
}

// ParseChallenge reads a Challenge of the given scheme. Items aliases b.
func ParseChallenge(b []byte, k int, s Scheme) (m Challenge, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Nn[:])
	m.Challenged = readBitmap(r, k)
	m.Items = r.Bytes(m.Challenged.Count() * s.Traits().ItemSize)
	return m, r.End("CHALLENGE")
}

// Response carries the aggregate of the proofs that an MTC gateway gathered.
type Response struct {
	Answered  Bitmap
	Aggregate Tag
	Boxes     []Box   // one for each set bit
	Stale     []Stale // in rising order, and none of them in Answered
}

// Stale is a member whose card found its vector out of date.
type Stale struct {
	Index uint8
	AUTS  aka.AUTS
}

// Type implements Body.
func (Response) Type() Type { return TypeResponse }

// Append implements Body.
func (m Response) Append(b []byte) []byte {
	b = append(m.Answered.Append(b), m.Aggregate[:]...)
	for _, box := range m.Boxes {
		b = wire.L(b, box)
	}
	for _, s := range m.Stale {
		b = append(append(b, s.Index), s.AUTS[:]...)
	}
	return b
}

// ParseResponse reads a Response. The boxes alias b.
func ParseResponse(b []byte, k int) (m Response, err error) {
	r := wire.NewReader(b)
	m.Answered = readBitmap(r, k)
	r.Fill(m.Aggregate[:])
	m.Boxes = make([]Box, m.Answered.Count())
	for i := range m.Boxes {
		m.Boxes[i] = readBox(r)
	}
	for last := -1; r.Len() > 0; {
		s := Stale{Index: r.U8()}
		r.Fill(s.AUTS[:])
		i := int(s.Index)
		r.Require(i > last && i < k && !m.Answered.Has(i), "bad index of an AUTS")
		m.Stale, last = append(m.Stale, s), i
	}
	return m, r.End("RESPONSE")
}

// Result has outcomes of a round. The round ends once each member that answered has one.
type Result struct {
	Decided  Bitmap
	Outcomes []Outcome // one for each set bit
}

// Type implements Body.
func (Result) Type() Type { return TypeResult }

// Append implements Body.
func (m Result) Append(b []byte) []byte {
	size := MaxEntries / 8
	for _, outcome := range m.Outcomes {
		size += 2 + outcome.Size()
	}
	b = m.Decided.Append(slices.Grow(b, size))
	for _, outcome := range m.Outcomes {
		b = outcome.Append(wire.U16(b, outcome.Size()))
	}
	return b
}

// ParseResult reads a Result. The items alias b.
func ParseResult(b []byte, k int) (m Result, err error) {
	r := wire.NewReader(b)
	m.Decided = readBitmap(r, k)
	m.Outcomes = make([]Outcome, m.Decided.Count())
	for i := range m.Outcomes {
		m.Outcomes[i], err = ParseOutcome(r.L())
		if err != nil {
			return m, err
		}
	}
	return m, r.End("RESULT")
}

// Split asks for the separate tags of a step whose aggregate failed.
type Split struct{ Step Type }

// Type implements Body.
func (Split) Type() Type { return TypeSplit }

// Append implements Body.
func (m Split) Append(b []byte) []byte { return append(b, byte(m.Step)) }

// ParseSplit reads a Split.
func ParseSplit(b []byte) (Split, error) {
	r := wire.NewReader(b)
	m := Split{Type(r.U8())}
	return m, r.End("SPLIT")
}

// Tags answers Split with what went into the aggregate, in index order.
type Tags struct {
	Step Type
	Tags []Tag
}

// Type implements Body.
func (Tags) Type() Type { return TypeTags }

// Append implements Body.
func (m Tags) Append(b []byte) []byte { return appendTags(append(b, byte(m.Step)), m.Tags) }

// ParseTags reads Tags. The caller checks their number.
func ParseTags(b []byte) (Tags, error) {
	r := wire.NewReader(b)
	m := Tags{Type(r.U8()), readTags(r)}
	return m, r.End("TAGS")
}

// Status is the content of STATUS: an answer that has nothing else to say.
type Status uint8

// The causes.
const (
	Done Status = iota
	Unsupported
	Refused
	Busy
)

func (s Status) String() string {
	if s > Busy {
		return fmt.Sprintf("status %d", uint8(s))
	}
	return [...]string{"done", "unsupported", "refused", "busy"}[s]
}

// Type implements Body.
func (Status) Type() Type { return TypeStatus }

// Append implements Body.
func (s Status) Append(b []byte) []byte { return append(b, byte(s)) }

// ParseStatus reads a Status.
func ParseStatus(b []byte) (Status, error) {
	r := wire.NewReader(b)
	s := Status(r.U8())
	return s, r.End("STATUS")
}
