package device

import (
	"fmt"
	"hash/crc32"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
	"github.com/covey-epc/covey/group/keytree"
	"github.com/covey-epc/covey/internal/record"
	"github.com/covey-epc/covey/nas"
)

// Version 2 has tagged fields.
const stateVersion = 2

// MaxStateSize is the most bytes that State.MarshalBinary returns.
const MaxStateSize = 1024

// State is what a device keeps across restarts. It holds keys: whoever copies
// it can act as the device until the next enrolment. The zero value is a new device.
type State struct {
	// IMSI is that of the card for which the rest holds.
	IMSI eps.IMSI
	// KD is zero until the device has enrolled, at EnrolledAt.
	KD         group.RootKey
	EnrolledAt time.Time
	Membership group.Membership
	Path       keytree.Path
	// HighestExpiry is the latest expiry of any grant that the device has verified.
	HighestExpiry group.Expiry
	// Doubted says that a network did not know KD. The device then enrols again,
	// but not within an hour of RetriedAt.
	Doubted   bool
	RetriedAt time.Time
	// RenewAt is when KD is due to be renewed, or zero if that has not been drawn.
	RenewAt time.Time
	// Pending, unless nil, is the next KD. Copies of a State share it, so it is never changed in place.
	Pending *Pending
	// Context is zero unless the device is registered as a relayed member.
	Context Context
}

// Pending is a KD that the HSS has not confirmed, with what its proof is made from.
type Pending struct {
	KD   group.RootKey
	RAND aka.RAND
	Nd   group.Nonce
}

// Context is what a relayed member needs to resume its registration.
type Context struct {
	// Security, in a State, has an uplink COUNT above any that has been used.
	Security nas.Security
	GUTI     eps.GUTI
	// EBI and Address are those of the default bearer.
	EBI     eps.EBI
	Address eps.PDNAddress
	// T3412 is the time between periodic updates, or zero for none.
	T3412 time.Duration
}

func (c *Context) exists() bool { return c.Security.IsValid() }

// Enrolled reports whether there is a KD.
func (s State) Enrolled() bool { return !s.KD.IsZero() }

// MarshalBinary returns the state under a version and a checksum, in at most MaxStateSize bytes.
func (s State) MarshalBinary() ([]byte, error) {
	b := append([]byte{stateVersion}, new(record.Coder).Encode(s.describe)...)
	return wire.U32(b, crc32.ChecksumIEEE(b)), nil
}

// UnmarshalBinary reads what MarshalBinary returned, in this release or an
// earlier one. On an error s is unchanged.
func (s *State) UnmarshalBinary(b []byte) error {
	if len(b) > 0 && (b[0] < 1 || b[0] > stateVersion) {
		return fmt.Errorf("device: the state has version %d, and this code reads 1 to %d", b[0], stateVersion)
	}
	r := wire.NewReader(b)
	version, body := r.U8(), r.Bytes(len(b)-5)
	r.Require(r.U32() == crc32.ChecksumIEEE(b[:max(len(b)-4, 0)]), "wrong checksum")
	if err := r.End("device state"); err != nil {
		return err
	}
	var read State
	parse := read.readVersion2
	if version == 1 {
		parse = read.readVersion1
	}
	if err := parse(body); err != nil {
		return err
	}
	*s = read
	return nil
}

func (s *State) readVersion2(body []byte) error {
	if record.Decode(body, s.describe) != nil {
		return fmt.Errorf("%w device state: a bad field", group.ErrMalformed)
	}
	return nil
}

func (s *State) describe(c *record.Coder) {
	record.Number(c, 1, &s.IMSI)
	record.Array(c, 2, s.KD[:])
	describeTime(c, 3, &s.EnrolledAt)
	record.Struct(c, 4, &s.Membership, describeMembership)
	record.Struct(c, 5, &s.Path, describePath)
	record.Number(c, 6, &s.HighestExpiry)
	record.Bool(c, 7, &s.Doubted)
	describeTime(c, 8, &s.RetriedAt)
	describeTime(c, 9, &s.RenewAt)
	record.Struct(c, 10, &s.Pending, describePending)
	record.Struct(c, 11, &s.Context, describeContext)

	m := s.Membership
	c.Require(m.Depth <= group.MaxDepth && (!s.Enrolled() || m.Depth > 0 && m.Slot < 1<<m.Depth))
	c.Require(s.Path.Epoch == 0 && s.Path.Keys == nil || s.Path.Epoch != 0 && s.Enrolled() && len(s.Path.Keys) == int(m.Depth))
}

func describeMembership(c *record.Coder, m *group.Membership) {
	record.Array(c, 1, m.Group[:])
	record.Number(c, 2, &m.Slot)
	record.Number(c, 3, &m.Depth)
	record.Array(c, 4, m.HSS[:])
}

// describePath has the keys in one field, root first.
func describePath(c *record.Coder, p *keytree.Path) {
	var keys []byte
	for _, key := range p.Keys {
		keys = append(keys, key[:]...)
	}
	record.Number(c, 1, &p.Epoch)
	record.Bytes(c, 2, &keys)
	const size = len(group.NodeKey{})
	c.Require(len(keys)%size == 0)
	for ; c.Reading() && len(keys) >= size; keys = keys[size:] {
		p.Keys = append(p.Keys, group.NodeKey(keys))
	}
}

func describePending(c *record.Coder, pending **Pending) {
	var p Pending
	if *pending != nil {
		p = **pending
	} else if !c.Reading() {
		return
	}
	record.Array(c, 1, p.KD[:])
	record.Array(c, 2, p.RAND[:])
	record.Array(c, 3, p.Nd[:])
	if c.Reading() && p != (Pending{}) {
		*pending = &p
	}
}

func describeContext(c *record.Coder, x *Context) {
	if !c.Reading() && !x.exists() {
		return
	}
	s := &x.Security
	record.Array(c, 1, s.KASME[:])
	record.Number(c, 2, &s.KSI)
	record.Number(c, 3, &s.EEA)
	record.Number(c, 4, &s.EIA)
	record.Number(c, 5, &s.UplinkCount)
	record.Number(c, 6, &s.DownlinkCount)
	record.Array(c, 7, x.GUTI.GUMMEI.PLMN[:])
	record.Number(c, 8, &x.GUTI.GUMMEI.Group)
	record.Number(c, 9, &x.GUTI.GUMMEI.Code)
	record.Number(c, 10, &x.GUTI.MTMSI)
	record.Number(c, 11, &x.EBI)
	record.Number(c, 12, &x.Address.Type)
	record.Addr(c, 13, &x.Address.IPv4)
	record.Addr(c, 14, &x.Address.IPv6)
	record.Number(c, 15, &x.T3412)
	if c.Reading() && *x != (Context{}) {
		c.Require(s.IsValid() && s.EEA != nas.EEA0 && x.T3412 >= 0)
		s.SetAlgorithms(s.EEA, s.EIA)
	}
}

// describeTime keeps whole seconds.
func describeTime(c *record.Coder, tag record.Tag, t *time.Time) {
	seconds := uint32(max(t.Unix(), 0))
	record.Number(c, tag, &seconds)
	if c.Reading() {
		*t = fromSeconds(seconds)
	}
}

func fromSeconds(unix uint32) time.Time {
	if unix == 0 {
		return time.Time{}
	}
	return time.Unix(int64(unix), 0)
}
