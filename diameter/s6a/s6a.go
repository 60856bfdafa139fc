// Package s6a has the messages between an MME and an HSS (TS 29.272), and
// covey's extensions to them. Each type holds what its message has beyond the
// AVPs in diameter.Message. A server reads
//
//	switch m, err := s6a.Decode(&r.Message); m := m.(type) {
//	case *s6a.AIR:
//		r.Answer(diameter.Success, &s6a.AIA{Vectors: vectors(m)})
//	case nil:
//		r.Refuse(err)
//	default:
//		r.Refuse(diameter.CommandUnsupported)
//	}
//
// and a client
//
//	aia := new(s6a.AIA)
//	node.Send(route, &s6a.AIR{IMSI: imsi, VisitedPLMN: plmn}, diameter.Into(aia, done))
package s6a

import "github.com/covey-epc/covey/diameter"

// The commands of TS 29.272 7.2.2, and the group command.
const (
	UpdateLocation            = application | 316
	CancelLocation            = application | 317
	AuthenticationInformation = application | 318
	InsertSubscriberData      = application | 319
	DeleteSubscriberData      = application | 320
	PurgeUE                   = application | 321
	Reset                     = application | 322
	Notify                    = application | 323
	GroupCommand              = application | diameter.PrivateCode
)

const application = diameter.Command(diameter.S6a) << 32

type kind struct {
	name            string // without its last letter
	request, answer func() diameter.Body
}

func body[T any, P interface {
	*T
	diameter.Body
}]() diameter.Body {
	return P(new(T))
}

var kinds = map[diameter.Command]kind{
	UpdateLocation:            {"UL", body[ULR], body[ULA]},
	CancelLocation:            {"CL", body[CLR], body[CLA]},
	AuthenticationInformation: {"AI", body[AIR], body[AIA]},
	InsertSubscriberData:      {"ID", body[IDR], body[IDA]},
	DeleteSubscriberData:      {"DS", body[DSR], body[DSA]},
	PurgeUE:                   {"PU", body[PUR], body[PUA]},
	Reset:                     {"RS", body[RSR], body[RSA]},
	Notify:                    {"NO", body[NOR], body[NOA]},
	GroupCommand:              {name: "GR"},
}

// Name returns the abbreviation of a message, such as "AIR", and "" if it is
// not of S6a. The group command's are "GRR" and "GRA".
func Name(m *diameter.Message) string {
	if k, ok := kinds[m.Command]; ok {
		return m.Abbreviate(k.name)
	}
	return ""
}

// Decode returns the body of a request or an answer as a pointer to one of this
// package's types, or nil and the error to refuse it with.
func Decode(m *diameter.Message) (diameter.Body, error) {
	k, ok := kinds[m.Command]
	if m.Command == GroupCommand {
		k, ok = groupKinds[operationOf(m)]
	}
	if !ok {
		return nil, diameter.CommandUnsupported
	}
	newBody := k.answer
	if m.IsRequest() {
		newBody = k.request
	}
	b := newBody()
	if err := m.Decode(b); err != nil {
		return nil, err
	}
	return b, nil
}

// bare is the body of an answer that has only its result.
type bare struct{}

// Describe implements diameter.Body.
func (bare) Describe(*diameter.Codec) {}
