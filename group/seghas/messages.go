package seghas

import (
	"fmt"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
)

// beacon is the leader's call: gid, cell.
type beacon struct {
	group  group.ID
	target Cell
}

func (beacon) Type() group.Type         { return group.TypeBeacon }
func (m beacon) Append(b []byte) []byte { return m.target.append(append(b, m.group[:]...)) }

func parseBeacon(b []byte) (m beacon, err error) {
	r := wire.NewReader(b)
	r.Fill(m.group[:])
	m.target = readCell(r)
	return m, r.End("BEACON")
}

// offer is O_i = C-RNTI || c || X_i.
type offer struct {
	crnti   CRNTI
	counter uint16
	x       group.Share
}

func (o offer) append(b []byte) []byte {
	return append(wire.U16(wire.U16(b, o.crnti), o.counter), o.x[:]...)
}

func readOffer(r *wire.Reader) offer {
	o := offer{crnti: CRNTI(r.U16()), counter: r.U16()}
	r.Fill(o.x[:])
	return o
}

// memberOffer is HO-OFFER from a member: O_i and its tag.
type memberOffer struct {
	offer
	tag group.Tag
}

func (memberOffer) Type() group.Type         { return group.TypeHandoverOffer }
func (m memberOffer) Append(b []byte) []byte { return append(m.append(b), m.tag[:]...) }

func parseMemberOffer(b []byte) (memberOffer, error) {
	r := wire.NewReader(b)
	m := memberOffer{offer: readOffer(r)}
	r.Fill(m.tag[:])
	return m, r.End("HO-OFFER")
}

// blockOffer is HO-OFFER from the leader: the serving cell, cell, k, the offers and the XOR of their tags.
type blockOffer struct {
	serving, target Cell
	offers          []offer
	aggregate       group.Tag
}

func (blockOffer) Type() group.Type { return group.TypeHandoverOffer }

func (m blockOffer) Append(b []byte) []byte {
	b = wire.U16(m.target.append(m.serving.append(b)), len(m.offers))
	for _, o := range m.offers {
		b = o.append(b)
	}
	return append(b, m.aggregate[:]...)
}

func parseBlockOffer(b []byte) (blockOffer, error) {
	r := wire.NewReader(b)
	m, seen := blockOffer{serving: readCell(r), target: readCell(r)}, map[offer]bool{}
	for range readCount(r) {
		o := readOffer(r)
		r.Require(!seen[o], "an offer is repeated") // equal tags would cancel
		m.offers, seen[o] = append(m.offers, o), true
	}
	r.Fill(m.aggregate[:])
	return m, r.End("HO-OFFER")
}

// blockCommand is HO-COMMAND to the leader: Y, a bitmap, and L(box_i) for each set bit.
type blockCommand struct {
	y       group.Share
	members group.Bitmap
	boxes   [group.MaxEntries][]byte // by index
}

func (*blockCommand) Type() group.Type { return group.TypeHandoverCommand }

func (m *blockCommand) Append(b []byte) []byte {
	b = m.members.Append(append(b, m.y[:]...))
	for _, i := range m.members.All() {
		b = wire.L(b, m.boxes[i])
	}
	return b
}

func parseBlockCommand(b []byte, k int) (m *blockCommand, err error) {
	m = new(blockCommand)
	m.members, b, err = group.ParseBitmap(b[copy(m.y[:], b):], k)
	if err != nil {
		return nil, err
	}
	r := wire.NewReader(b)
	for _, i := range m.members.All() {
		m.boxes[i] = r.L()
	}
	return m, r.End("HO-COMMAND")
}

// memberCommand is HO-COMMAND to a member: Y, L(box_i).
type memberCommand struct {
	y   group.Share
	box []byte
}

func (memberCommand) Type() group.Type         { return group.TypeHandoverCommand }
func (m memberCommand) Append(b []byte) []byte { return wire.L(append(b, m.y[:]...), m.box) }

func parseMemberCommand(b []byte) (m memberCommand, err error) {
	r := wire.NewReader(b)
	r.Fill(m.y[:])
	m.box = r.L()
	return m, r.End("HO-COMMAND")
}

// single returns the one block that this scheme's messages over UDP have.
func single(m group.Message) (group.Block, error) {
	if m.Scheme != ID || len(m.Blocks) != 1 {
		return group.Block{}, unexpected(m)
	}
	return m.Blocks[0], nil
}

func unexpected(m group.Message) error {
	return fmt.Errorf("%w: %v of scheme %d", ErrUnexpected, m.Type, m.Scheme)
}
