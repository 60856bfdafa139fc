package home

import (
	"errors"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/keytree"
)

// Why a block is not served. [Refusal] has the answer to each.
var (
	ErrUnknown     = errors.New("home: no entry resolves")
	ErrSplit       = errors.New("home: the block's tags must be checked one by one")
	ErrUnsupported = errors.New("home: unsupported")
	ErrMayNotEnrol = errors.New("home: the subscriber may not enrol")
	ErrTooOften    = errors.New("home: the member has enrolled too often")
	ErrProof       = errors.New("home: the enrolment proof matches no recent challenge")
)

// Refusal returns the answer to a block that failed with err.
func Refusal(err error) group.Body {
	switch {
	case errors.Is(err, ErrSplit):
		return group.Split{Step: group.TypeHello}
	case errors.Is(err, ErrUnsupported):
		return group.Unsupported
	case errors.Is(err, keytree.ErrNotMember): // it has only just enrolled, and its rekey is yet to come
		return group.Busy
	}
	return group.Refused
}

// Handler serves one block. Each method returns an error, or sees that the block is answered.
type Handler interface {
	Enrol(group.Enrol) error
	EnrolProof(group.EnrolProof) error
	GrantRequest(group.GrantRequest) error
	VectorRequest(group.VectorRequest) error
	PathRequest(group.PathRequest) error
	FilterRequest(group.FilterRequest) error
}

type procedure func(h Handler, content []byte) error

var procedures = map[group.Type]procedure{
	group.TypeEnrol:         parsing(group.ParseEnrol, Handler.Enrol),
	group.TypeEnrolProof:    parsing(group.ParseEnrolProof, Handler.EnrolProof),
	group.TypeGrantRequest:  parsing(group.ParseGrantRequest, Handler.GrantRequest),
	group.TypeVectorRequest: parsing(group.ParseVectorRequest, Handler.VectorRequest),
	group.TypePathRequest:   parsing(group.ParsePathRequest, Handler.PathRequest),
	group.TypeFilterRequest: parsing(group.ParseFilterRequest, Handler.FilterRequest),
}

func parsing[M group.Body](parse func([]byte) (M, error), serve func(Handler, M) error) procedure {
	return func(h Handler, content []byte) error {
		m, err := parse(content)
		if err != nil {
			return err
		}
		return serve(h, m)
	}
}

// Serves reports whether a type of message is a request to the HSS.
func Serves(t group.Type) bool { return procedures[t] != nil }

// Dispatch parses a block's content, and calls the method of h for its type.
func Dispatch(h Handler, t group.Type, content []byte) error {
	if !Serves(t) {
		return ErrUnsupported
	}
	return procedures[t](h, content)
}

// Answers returns the envelopes of the Diameter answer to request, each for one
// Envelope AVP. bodies has the answer to each of its blocks.
func Answers(request group.Message, bodies []group.Body) [][]byte {
	var messages []group.Message
	for i, body := range bodies {
		messages = group.Pack(messages, group.NewMessage(request.Scheme, request.Blocks[i].RID, body))
	}
	envelopes := make([][]byte, len(messages))
	for i, m := range messages {
		envelopes[i] = m.Append(nil)
	}
	return envelopes
}
