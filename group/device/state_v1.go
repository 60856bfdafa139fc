package device

import (
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
)

// readVersion1 reads the fixed fields of a state's first version, which had only the enrolment.
func (s *State) readVersion1(body []byte) error {
	r := wire.NewReader(body)
	if digits := r.L(); len(digits) > 0 {
		r.Require(s.IMSI.UnmarshalText(digits) == nil, "bad IMSI")
	}
	s.Doubted, s.RetriedAt = r.U8() != 0, fromSeconds(r.U32())
	if r.Len() > 0 {
		s.readEnrolment(r)
	}
	return r.End("device state")
}

func (s *State) readEnrolment(r *wire.Reader) {
	r.Fill(s.KD[:])
	s.EnrolledAt = fromSeconds(r.U32())
	r.Require(s.Membership.UnmarshalBinary(r.Bytes(group.MembershipSize)) == nil && s.Enrolled(), "bad enrolment")
	s.HighestExpiry, s.Path.Epoch = group.Expiry(r.U32()), group.Epoch(r.U32())
	if s.Path.Epoch != 0 {
		s.Path.Keys = make([]group.NodeKey, s.Membership.Depth)
		for i := range s.Path.Keys {
			r.Fill(s.Path.Keys[i][:])
		}
	}
}
