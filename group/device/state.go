package device

import (
	"fmt"
	"hash/crc32"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
	"github.com/covey-epc/covey/group/keytree"
)

const stateVersion = 1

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
}

// Enrolled reports whether there is a KD.
func (s State) Enrolled() bool { return !s.KD.IsZero() }

// MarshalBinary returns the state under a version and a checksum, in at most 756 bytes.
func (s State) MarshalBinary() ([]byte, error) {
	b := wire.L([]byte{stateVersion}, s.IMSI.AppendDigits(nil))
	var doubted byte
	if s.Doubted {
		doubted = 1
	}
	b = appendTime(append(b, doubted), s.RetriedAt)
	if s.Enrolled() {
		b, _ = s.Membership.AppendBinary(appendTime(append(b, s.KD[:]...), s.EnrolledAt))
		b = wire.U32(wire.U32(b, s.HighestExpiry), s.Path.Epoch)
		for _, key := range s.Path.Keys {
			b = append(b, key[:]...)
		}
	}
	return wire.U32(b, crc32.ChecksumIEEE(b)), nil
}

// UnmarshalBinary is the inverse of MarshalBinary. On an error s is unchanged.
func (s *State) UnmarshalBinary(b []byte) error {
	if len(b) > 0 && b[0] != stateVersion {
		return fmt.Errorf("device: the state has version %d, and this code reads %d", b[0], stateVersion)
	}
	outer := wire.NewReader(b)
	body := outer.Bytes(len(b) - 4)
	r := wire.NewReader(body)
	r.Require(outer.U32() == crc32.ChecksumIEEE(body), "wrong checksum")
	r.U8()

	var read State
	if digits := r.L(); len(digits) > 0 {
		r.Require(read.IMSI.UnmarshalText(digits) == nil, "bad IMSI")
	}
	read.Doubted, read.RetriedAt = r.U8() != 0, readTime(r)
	if r.Len() > 0 {
		read.readEnrolment(r)
	}
	if err := r.End("device state"); err != nil {
		return err
	}
	*s = read
	return nil
}

func (s *State) readEnrolment(r *wire.Reader) {
	r.Fill(s.KD[:])
	s.EnrolledAt = readTime(r)
	r.Require(s.Membership.UnmarshalBinary(r.Bytes(group.MembershipSize)) == nil && s.Enrolled(), "bad enrolment")
	s.HighestExpiry, s.Path.Epoch = group.Expiry(r.U32()), group.Epoch(r.U32())
	if s.Path.Epoch != 0 {
		s.Path.Keys = make([]group.NodeKey, s.Membership.Depth)
		for i := range s.Path.Keys {
			r.Fill(s.Path.Keys[i][:])
		}
	}
}

func appendTime(b []byte, t time.Time) []byte { return wire.U32(b, uint32(max(t.Unix(), 0))) }

func readTime(r *wire.Reader) time.Time {
	if seconds := r.U32(); seconds != 0 {
		return time.Unix(int64(seconds), 0)
	}
	return time.Time{}
}
