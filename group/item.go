package group

import (
	"errors"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group/internal/wire"
	"github.com/covey-epc/covey/nas"
)

const (
	// MaxItem is the length of the longest Item.
	MaxItem = 1100
	// ItemOverhead is what an Item adds to a plain NAS message: the security header and the tag.
	ItemOverhead = 6 + len(Tag8{})
)

// maxOverflows is how often NAS's 8-bit sequence number may have wrapped unseen. Nothing
// acknowledges NAS-DOWN, so a member that is away can miss more than 256 in a row.
const maxOverflows = 15

// ErrTooLong reports a NAS message that does not fit in an Item.
var ErrTooLong = errors.New("group: the message is too long to be relayed")

// Item is a NAS message as gateways carry it: ciphered and protected with BEARER 1,
// and followed by a tag. The tag backs up NAS's 32-bit MAC, which could be guessed over UDP.
type Item []byte

// SealItem protects a plain NAS message, and spends a COUNT. On an error it changes nothing.
func SealItem(s *nas.Security, plain []byte, d nas.Direction) (Item, error) {
	if len(plain)+ItemOverhead > MaxItem {
		return nil, ErrTooLong
	}
	pdu, err := s.ProtectRelayed(make([]byte, 0, len(plain)+ItemOverhead), plain, d)
	if err != nil {
		return nil, err
	}
	tag := itemTag(s.KASME, pdu, d)
	return append(pdu, tag[:]...), nil
}

// OpenItem returns the plain message of an item, and the COUNT that it used. It accepts
// each COUNT once, and changes nothing on an error. ErrForged is for a wrong tag, so
// any other error is about a message that the other end did send.
func OpenItem(s *nas.Security, item Item, d nas.Direction) (plain []byte, count uint32, err error) {
	if !s.IsValid() || !item.Verify(s.KASME, d) {
		return nil, 0, ErrForged
	}
	return s.UnprotectRelayed(nil, item.pdu(), d, maxOverflows)
}

// Tag returns the item's last bytes, by which NAS-ACK names it.
func (i Item) Tag() (tag Tag8) {
	copy(tag[:], i[len(i.pdu()):])
	return tag
}

// Verify checks the tag alone, so it holds for a copy of an old item too.
func (i Item) Verify(kasme aka.KASME, d nas.Direction) bool {
	return i.Tag().Equal(itemTag(kasme, i.pdu(), d))
}

func (i Item) pdu() []byte { return i[:max(0, len(i)-len(Tag8{}))] }

func itemTag(kasme aka.KASME, pdu []byte, d nas.Direction) Tag8 {
	if d == nas.Uplink {
		return NewTag8(kasme, "up", pdu)
	}
	return NewTag8(kasme, "down", pdu)
}

func checkItem(r *wire.Reader, item []byte) Item {
	r.Require(len(item) > ItemOverhead && len(item) <= MaxItem, "bad length of an item")
	return item
}
