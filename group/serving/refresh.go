package serving

import (
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

// Witness is an entry that a member of a grant-based scheme has sent. It is no secret, and
// finds the member's grant for as long as its KD lasts: in the cache, or else at the HSS.
type Witness struct {
	Scheme group.SchemeID
	Group  group.ID
	Entry  group.Entry
}

// NewWitness returns the witness of an entry, or nil unless its scheme is grant-based.
func (e *Engine) NewWitness(id group.SchemeID, gid group.ID, entry group.Entry) *Witness {
	if s := e.schemes.ByID(id); s == nil || s.Traits().Family != group.GrantBased {
		return nil
	}
	return &Witness{id, gid, entry}
}

// WitnessIn returns the witness in a device's HELLO or PATH-REQUEST, or nil.
func (e *Engine) WitnessIn(envelope []byte) *Witness {
	m, err := group.ParseSingle(envelope)
	scheme := e.schemes.ByID(m.Scheme)
	switch {
	case err != nil, scheme == nil:
	case m.Type == group.TypeHello:
		if hello, err := group.ParseMemberHello(m.Blocks[0].Content, scheme); err == nil {
			return e.NewWitness(m.Scheme, hello.Group, hello.Entry)
		}
	case m.Type == group.TypePathRequest:
		if request, err := group.ParsePathRequest(m.Blocks[0].Content); err == nil {
			return e.NewWitness(m.Scheme, request.Group, request.Entry)
		}
	}
	return nil
}

// Refresh begins a [group.Refresh] for the member that w names. It goes on as an attach does, but
// its Challenge is sent without the Envelope. The caller must check that Secure names the IMSI that it expects.
func (e *Engine) Refresh(now time.Time, conn Conn, serving eps.PLMN, w Witness, request group.Refresh) Decision {
	e.Abort(conn)
	scheme := e.schemes.ByID(w.Scheme)
	if scheme == nil {
		return fallBack(conn, ErrUnsupported)
	}
	r := &round{Round: group.Round{Scheme: w.Scheme, Group: w.Group, Net: group.LTE(serving)}, scheme: &refresh{Scheme: scheme, request: request}, conn: conn}
	return e.openAlone(now, r, w.Entry, nil)
}

// refresh is a member's scheme with the arithmetic of a [group.Refresh], for one lone attempt.
type refresh struct {
	group.Scheme
	request group.Refresh
	proof   group.Tag
}

func (r *refresh) Challenge(items []byte, _ group.Round, nn group.Nonce, runs []group.Run) []byte {
	autn, answer := r.request.Challenge(runs[0].Grant, runs[0].Expiry, nn)
	r.proof, runs[0].KASME = answer.Proof, answer.KASME
	return append(items, autn[:]...)
}

func (r *refresh) Proof(group.Round, *group.Run, group.Box) group.Tag { return r.proof }
