package egaka

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/internal/fifo"
)

// Action is what the owner of a Run must do next.
type Action uint8

// The actions.
const (
	// Wait for the run to come back from Server.Answer.
	Wait Action = iota + 1
	// Send the Envelope in an EAP-Request, and pass the response's to Receive.
	Send
	// FallBack to EAP-AKA', since the member is not known here. Err says why.
	FallBack
	// Accept the member with EAP-Success and the Keys.
	Accept
	// Reject the peer with EAP-Failure. Err says why, and is nil after an enrolment that went well.
	Reject
)

// Step is the next Action of a run.
type Step[W any] struct {
	Run      *Run[W]
	Action   Action
	Envelope []byte
	Keys     eap.Keys
	Err      error
}

// Request is a group request to the HSS. Each must end in one call of Server.Answer.
type Request[W any] struct {
	// Group tells which HSS to ask, or else IMSI.
	Group    group.ID
	IMSI     eps.IMSI
	Envelope []byte

	fetch *serving.Fetch
	relay *Run[W]
}

// Server is the AAA server's side. W is the caller's name for a log-in. After
// any other call, the caller sends what Requests returns. Neither a Server nor
// its runs are safe for concurrent use.
type Server[W any] struct {
	// Realms are those that are served. The HSS keeps a record for each realm in
	// which a group's grants are held, so a peer must not be free to invent them.
	Realms eap.Realms
	// Name is the Origin-Host of the requests, to which the HSS binds the grants.
	Name group.Server

	random io.Reader
	limits Limits
	grants *serving.GrantCache[*Run[W]]
	relays []Request[W] // yet to be handed out

	relaying int
	// Challenges are numbered, so that voiding them needs no list of the open
	// ones: those up to purged are void, as are a member's up to its revoked.
	challenges, purged uint64
	revoked            fifo.Table[eps.IMSI, uint64]
}

// Limits bound a Server's memory. Each must be positive.
type Limits struct {
	Grants   int // that are held
	Waiting  int // runs that wait for grants
	Requests int // in flight to the HSS: this many for grants, and as many relayed ones
}

// NewServer returns a server that holds no grants yet.
func NewServer[W any](limits Limits, random io.Reader) *Server[W] {
	cache := serving.Limits{Grants: limits.Grants, Members: limits.Waiting, Requests: limits.Requests}
	return &Server[W]{random: random, limits: limits, grants: serving.NewGrantCache[*Run[W]](cache)}
}

// Run is the server's side of one conversation.
type Run[W any] struct {
	Name W
	// IMSI is whom the peer claims to be, or zero.
	IMSI eps.IMSI
	// Enrolling says that the run only relays to the HSS, and grants no access.
	Enrolling bool

	server    *Server[W]
	realm     string
	context   group.Context
	challenge Challenge
	open      *openChallenge // nil before it is sent and after it is answered
	relayed   int
}

type openChallenge struct {
	number  uint64
	expires time.Time
	key     group.RunKey
	private group.Ephemeral
}

// Start begins a run for an identity that came through the named access point.
func (s *Server[W]) Start(now time.Time, name W, identity, accessPoint string) Step[W] {
	r := &Run[W]{Name: name, server: s, challenge: Challenge{AccessPoint: accessPoint, Server: s.Name}}
	var err error
	r.context, r.Enrolling, err = parseIdentity(identity)
	if err != nil {
		return Step[W]{Run: r, Action: FallBack, Err: err}
	}
	_, r.realm, _ = strings.Cut(identity, "@")
	if err := r.checkRealm(r.context.Group, 0); err != nil {
		return r.reject(err)
	}
	if r.Enrolling {
		return r.send(invitation())
	}
	if l, done := s.grants.Resolve(now, r.context.Group, r.context.Net, r.context.Entry, r); done {
		return r.resolved(now, l)
	}
	return Step[W]{Run: r, Action: Wait}
}

// checkRealm takes whichever the peer has named: an IMSI, a group, or before it enrols neither.
func (r *Run[W]) checkRealm(gid group.ID, imsi eps.IMSI) error {
	var digits string
	if imsi != 0 {
		digits = imsi.String()
	} else if gid != (group.ID{}) {
		digits = gid.Home().MCC() + gid.Home().MNC()
	}
	return r.server.Realms.Check(r.realm, digits)
}

func (r *Run[W]) send(envelope []byte) Step[W] {
	return Step[W]{Run: r, Action: Send, Envelope: envelope}
}

func (r *Run[W]) reject(err error) Step[W] { return Step[W]{Run: r, Action: Reject, Err: err} }

func (r *Run[W]) resolved(now time.Time, l serving.Lookup) Step[W] {
	if l.Err != nil {
		return Step[W]{Run: r, Action: FallBack, Err: l.Err}
	}
	s, m := r.server, &r.challenge
	s.challenges++
	m.Nn, m.Expiry = group.NewNonce(s.random), l.Expiry
	r.IMSI, r.open = l.Grant.IMSI, &openChallenge{
		number: s.challenges, expires: fifo.Earliest(now.Add(group.RoundLifetime), l.Expiry.Time()),
		key: group.DeriveRun(l.Grant.KS, r.context, m.Expiry, m.Nn), private: group.NewEphemeral(s.random),
	}
	m.Y = r.open.private.Share()
	m.Tag = m.Prove(r.open.key)
	return r.send(group.Encode(ID, group.RID{}, m))
}

// Receive takes the envelope in the response to the last request.
func (r *Run[W]) Receive(now time.Time, envelope []byte) Step[W] {
	if r.Enrolling {
		return r.relay(envelope)
	}
	s, open := r.server, r.open
	r.open = nil
	if open == nil {
		return r.reject(fmt.Errorf("%w: no challenge is open", serving.ErrRefused))
	}
	defer func() { *open = openChallenge{} }()
	m, err := ParseResponse(envelope)
	switch revoked, _ := s.revoked.Get(r.IMSI); {
	case err != nil:
		return r.reject(err)
	case !now.Before(open.expires):
		return r.reject(serving.ErrTimeout)
	case open.number <= revoked:
		return r.reject(serving.ErrRevoked)
	case open.number <= s.purged:
		return r.reject(serving.ErrPurged)
	}
	proof, keys, err := agree(open.key, r.challenge, m.X, open.private, m.X)
	if err != nil || !proof.Equal(m.Tag) {
		return r.reject(group.ErrForged)
	}
	return Step[W]{Run: r, Action: Accept, Keys: keys}
}

// Requests returns what is due to be sent to the HSS.
func (s *Server[W]) Requests() []Request[W] {
	requests := s.relays
	s.relays = nil
	for _, f := range s.grants.Fetches() {
		requests = append(requests, Request[W]{Group: f.Request.Group, Envelope: common(f.Request), fetch: f})
	}
	return requests
}

// Answer ends a request with the HSS's envelopes or an error, and returns the
// steps of the runs that waited for it.
func (s *Server[W]) Answer(now time.Time, request Request[W], envelopes [][]byte, err error) []Step[W] {
	var answer group.Raw
	if err == nil {
		answer, err = soleBlock(envelopes)
	}
	var settled []serving.Settled[*Run[W]]
	switch {
	case request.relay != nil:
		return []Step[W]{request.relay.answered(answer, err)}
	case err != nil:
		settled = s.grants.Fail(request.fetch, err)
	default:
		settled = s.grants.Answer(now, request.fetch, answer.Kind, answer.Content)
	}
	steps := make([]Step[W], len(settled))
	for i, w := range settled {
		steps[i] = w.Waiter.resolved(now, w.Lookup)
	}
	return steps
}

func soleBlock(envelopes [][]byte) (group.Raw, error) {
	if len(envelopes) != 1 {
		return group.Raw{}, fmt.Errorf("%w answer from the HSS: %d envelopes", group.ErrMalformed, len(envelopes))
	}
	m, err := group.ParseSingle(envelopes[0])
	if err != nil {
		return group.Raw{}, err
	}
	return group.Raw{Kind: m.Type, Content: m.Blocks[0].Content}, nil
}

// Revoke drops a member's grants, and voids its open challenges.
func (s *Server[W]) Revoke(now time.Time, m group.Revoke) {
	s.grants.Revoke(m)
	s.revoked.Put(m.IMSI, s.challenges, now.Add(group.RoundLifetime))
}

// Purge does so for every member, when the HSS is reset or lost.
func (s *Server[W]) Purge() {
	s.grants.Purge()
	s.purged = s.challenges
}

// Expire frees what has run out. Nothing else depends on it.
func (s *Server[W]) Expire(now time.Time) {
	s.grants.Expire(now)
	for range s.revoked.Expired(now) {
	}
}

// Grants returns the number of grants that are held.
func (s *Server[W]) Grants() int { return s.grants.Len() }
