package group

import (
	"encoding/binary"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/internal/wire"
)

// This file has the messages that relay NAS. Parsed items alias what they were read from.

// MemberUplink is a member's NAS-UP.
type MemberUplink struct {
	STMSI eps.STMSI
	Item  Item
}

// Type implements Body.
func (MemberUplink) Type() Type { return TypeNASUp }

// Append implements Body.
func (m MemberUplink) Append(b []byte) []byte { return append(appendSTMSI(b, m.STMSI), m.Item...) }

// ParseMemberUplink reads a MemberUplink.
func ParseMemberUplink(b []byte) (m MemberUplink, err error) {
	r := wire.NewReader(b)
	m.STMSI = readSTMSI(r)
	m.Item = checkItem(r, r.Bytes(r.Len()))
	return m, r.End("NAS-UP")
}

const stmsiSize = 5

func appendSTMSI(b []byte, s eps.STMSI) []byte { return wire.U32(append(b, byte(s.Code)), s.MTMSI) }

func readSTMSI(r *wire.Reader) eps.STMSI {
	return eps.STMSI{Code: eps.MMECode(r.U8()), MTMSI: eps.MTMSI(r.U32())}
}

// MemberAck tells a member whether the MME took an item. It is a hint, as anybody can send it.
type MemberAck struct {
	OK  bool
	Tag Tag8 // the item's
}

// Type implements Body.
func (MemberAck) Type() Type { return TypeNASAck }

// Append implements Body.
func (m MemberAck) Append(b []byte) []byte {
	var ok byte
	if m.OK {
		ok = 1
	}
	return append(append(b, ok), m.Tag[:]...)
}

// ParseMemberAck reads a MemberAck.
func ParseMemberAck(b []byte) (m MemberAck, err error) {
	r := wire.NewReader(b)
	ok := r.U8()
	r.Require(ok <= 1, "ok is neither 0 nor 1")
	m.OK = ok == 1
	r.Fill(m.Tag[:])
	return m, r.End("NAS-ACK")
}

// MemberDownlink is a member's NAS-DOWN.
type MemberDownlink struct{ Item Item }

// Type implements Body.
func (MemberDownlink) Type() Type { return TypeNASDown }

// Append implements Body.
func (m MemberDownlink) Append(b []byte) []byte { return append(b, m.Item...) }

// ParseMemberDownlink reads a MemberDownlink.
func ParseMemberDownlink(b []byte) (MemberDownlink, error) {
	r := wire.NewReader(b)
	m := MemberDownlink{checkItem(r, r.Bytes(r.Len()))}
	return m, r.End("NAS-DOWN")
}

// MaxHandle is the length of the longest Handle.
const MaxHandle = 20

// Handle is an MTC gateway's encoding of a member's address. The MME keeps it, so that the gateway need not.
type Handle string

func readHandle(r *wire.Reader) Handle {
	h := Handle(r.L())
	r.Require(len(h) > 0 && len(h) <= MaxHandle, "bad length of a handle")
	return h
}

// Gateway returns the id with which an MTC gateway behind an S1 gateway begins its round ids.
func (r RID) Gateway() GatewayID { return GatewayID(binary.BigEndian.Uint32(r[:])) }

// RID returns the round id of a NAS-DOWN for the gateway: its id, and zeros.
func (id GatewayID) RID() (rid RID) {
	binary.BigEndian.PutUint32(rid[:], uint32(id))
	return rid
}

// Uplink is one member's part of NASUp.
type Uplink struct {
	Handle Handle
	MemberUplink
}

// Size returns how many bytes the uplink adds to NASUp.
func (u Uplink) Size() int { return 2 + len(u.Handle) + stmsiSize + 2 + len(u.Item) }

// NASUp has the uplinks that an MTC gateway gathered: 1 to MaxEntries, of at most MaxItems bytes together.
type NASUp struct {
	Group   ID
	Uplinks []Uplink
}

// MaxItems is the room in a block for the parts of NASUp, NASDown or Result.
const MaxItems = MaxPacked - headerSize - blockHeaderSize - MaxEntries/8

// Type implements Body.
func (NASUp) Type() Type { return TypeNASUp }

// Append implements Body.
func (m NASUp) Append(b []byte) []byte {
	b = wire.U16(append(b, m.Group[:]...), len(m.Uplinks))
	for _, u := range m.Uplinks {
		b = wire.L(appendSTMSI(wire.L(b, u.Handle), u.STMSI), u.Item)
	}
	return b
}

// ParseNASUp reads a NASUp.
func ParseNASUp(b []byte) (m NASUp, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	m.Uplinks = make([]Uplink, readCount(r))
	for i := range m.Uplinks {
		m.Uplinks[i] = Uplink{readHandle(r), MemberUplink{readSTMSI(r), checkItem(r, r.L())}}
	}
	return m, r.End("NAS-UP")
}

func readCount(r *wire.Reader) int {
	k := int(r.U16())
	r.Require(k >= 1 && k <= MaxEntries && k <= r.Len(), "bad number of items")
	return min(k, r.Len())
}

// NASAck answers NASUp.
type NASAck struct{ Accepted Bitmap }

// Type implements Body.
func (NASAck) Type() Type { return TypeNASAck }

// Append implements Body.
func (m NASAck) Append(b []byte) []byte { return m.Accepted.Append(b) }

// ParseNASAck reads the answer to a NASUp of k uplinks.
func ParseNASAck(b []byte, k int) (NASAck, error) {
	r := wire.NewReader(b)
	m := NASAck{readBitmap(r, k)}
	return m, r.End("NAS-ACK")
}

// Downlink is one member's part of NASDown.
type Downlink struct {
	Handle Handle
	Item   Item
}

// Size returns how many bytes the downlink adds to NASDown.
func (d Downlink) Size() int { return 2 + len(d.Handle) + 2 + len(d.Item) }

// NASDown has downlinks for the members of one MTC gateway, within the limits of NASUp. Nothing answers it.
type NASDown struct{ Downlinks []Downlink }

// Type implements Body.
func (NASDown) Type() Type { return TypeNASDown }

// Append implements Body.
func (m NASDown) Append(b []byte) []byte {
	b = wire.U16(b, len(m.Downlinks))
	for _, d := range m.Downlinks {
		b = wire.L(wire.L(b, d.Handle), d.Item)
	}
	return b
}

// ParseNASDown reads a NASDown.
func ParseNASDown(b []byte) (m NASDown, err error) {
	r := wire.NewReader(b)
	m.Downlinks = make([]Downlink, readCount(r))
	for i := range m.Downlinks {
		m.Downlinks[i] = Downlink{readHandle(r), checkItem(r, r.L())}
	}
	return m, r.End("NAS-DOWN")
}
