package eap

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
)

// The reasons for which an exchange fails, besides ErrMalformed, ErrForged,
// ErrRealm and the error given to Exchange.Vector.
var (
	ErrNoIdentity = errors.New("the peer gave no usable identity")
	ErrRejected   = errors.New("the peer rejected the network")
	ErrClient     = errors.New("the peer could not process the request")
	ErrOutOfSync  = errors.New("the card refused a second sequence number")
	ErrForgotten  = errors.New("the keys for re-authentication were withdrawn")
)

// Action is what the owner of an Exchange must do next.
type Action uint8

// The actions.
const (
	// Send the Request, and pass its response to Receive.
	Send Action = iota + 1
	// Fetch a vector for the exchange's IMSI, and pass it to Vector.
	Fetch
	// Accept the peer with EAP-Success. The exchange has its Keys.
	Accept
	// Reject the peer with EAP-Failure. The exchange's Err says why.
	Reject
)

// Step is an Action and what it needs.
type Step struct {
	Action  Action
	Request Packet
	// Resync, with Fetch, is the card's refusal of the last vector, or nil.
	Resync *Resync
}

// Resync is a stale challenge, and the card's answer to it.
type Resync struct {
	RAND aka.RAND
	AUTS aka.AUTS
}

// Exchange is the server's side of one run of EAP-AKA or EAP-AKA'.
type Exchange struct {
	server  *Server
	method  Type
	id      uint8   // of the last request
	pending subtype // of the request that awaits its response

	asked      identityKind
	transcript transcript
	identity   string // the last one given, which the keys depend on
	imsi       eps.IMSI

	rand     aka.RAND
	xres     aka.RES
	resynced bool
	card     aka.KeyTag
	final    bool // no fast re-authentication may follow

	resumed *reauthContext // nil in a full authentication
	counter uint16
	nonce   []byte

	hierarchy hierarchy
	keys      Keys
	nextName  string // for the next re-authentication
	err       error
}

// Start begins an exchange, given the peer's EAP-Response/Identity and the ID of
// its latest response. Proxies may rewrite that identity, so unless it is one
// that this server issued, the peer is asked again (RFC 4187 4.1.2.2).
func (s *Server) Start(now time.Time, method Type, identity string, lastID uint8) (*Exchange, Step) {
	x := &Exchange{server: s, method: method, id: lastID}
	if id := parseNAI(identity); id.kind != permanent && id.method == method {
		return x, x.identify(now, identity)
	}
	return x, x.ask(reauthID)
}

// IMSI returns whom the peer claims to be, or zero.
func (x *Exchange) IMSI() eps.IMSI { return x.imsi }

// Fast reports whether this is a fast re-authentication.
func (x *Exchange) Fast() bool { return x.resumed != nil }

// Bind, before Vector, says which card the vector is for. The owner can then see
// by KeyTag that a fast re-authentication is of a card that has since been
// replaced. If the tag is unknown it could not, so none is offered.
func (x *Exchange) Bind(card aka.KeyTag) { x.card, x.final = card, card == 0 }

// KeyTag returns what Bind was given, in this exchange or the one that it resumes.
func (x *Exchange) KeyTag() aka.KeyTag { return x.card }

// Keys returns the result of an exchange that ended in Accept.
func (x *Exchange) Keys() Keys { return x.keys }

// Err returns why the exchange has failed, or will once the peer has been told.
func (x *Exchange) Err() error { return x.err }

// next returns the header of the next request.
func (x *Exchange) next(s subtype) Packet {
	x.id, x.pending = x.id+1, s
	return Packet{Code: Request, ID: x.id, Type: x.method}
}

func send(p Packet) Step { return Step{Action: Send, Request: p} }

// Receive takes the response to the last request. The caller has checked that
// its ID and Type are those of the request.
func (x *Exchange) Receive(now time.Time, p Packet) Step {
	pending := x.pending
	x.pending = 0
	m, err := parseMessage(p)
	switch {
	case x.err != nil: // whatever answers a notice of failure
		return x.reject(x.err)
	case err != nil:
		return x.fail(err)
	case m.subtype == akaClientError:
		return x.reject(fmt.Errorf("%w: client error %d", ErrClient, m.number(atClientErrorCode)))
	case m.subtype == akaAuthenticationReject && pending == akaChallenge:
		return x.reject(fmt.Errorf("%w: its card has other keys, or it saw a bid down", ErrRejected))
	case m.subtype == akaSynchronizationFailure && pending == akaChallenge:
		return x.resynchronise(m)
	case m.subtype != pending:
	case pending == akaIdentity:
		return x.identityResponse(now, m)
	case pending == akaChallenge:
		return x.challengeResponse(now, m)
	case pending == akaReauthentication:
		return x.reauthResponse(m)
	case pending == akaNotification: // its content is ignored (RFC 4187 6.2)
		return Step{Action: Accept}
	}
	return x.fail(malformed("%v is out of turn", p))
}

// fail tells the peer before EAP-Failure follows (RFC 4187 6.3.2).
func (x *Exchange) fail(err error) Step {
	x.reject(err)
	return send(fill(x.next(akaNotification), akaNotification, number(atNotification, notifyGeneralFailure)))
}

func (x *Exchange) reject(err error) Step {
	x.err, x.hierarchy, x.keys = err, hierarchy{}, Keys{}
	return Step{Action: Reject}
}

func (x *Exchange) ask(kind identityKind) Step {
	x.asked = kind
	p := fill(x.next(akaIdentity), akaIdentity, flag(requests[kind]))
	x.transcript.add(p)
	return send(p)
}

func (x *Exchange) identityResponse(now time.Time, m message) Step {
	if err := m.require(atIdentity); err != nil {
		return x.fail(err)
	}
	x.transcript.add(m.Packet)
	return x.identify(now, string(m.get(atIdentity)))
}

// identify goes on with an identity, or asks for one that reveals more (RFC 4187 4.1.7).
func (x *Exchange) identify(now time.Time, identity string) Step {
	id, known := parseNAI(identity), false
	x.identity = identity
	switch {
	case id.kind < x.asked:
	case id.kind == permanent:
		imsi, err := eps.ParseIMSI(id.name)
		x.imsi, known = imsi, err == nil
	case id.kind == pseudonym:
		x.imsi, known = x.server.masks.reveal(id.name)
	case id.method == x.method:
		x.imsi, x.resumed = x.server.context(now, id)
		known = x.resumed != nil
	}
	if known {
		return x.identified(id.realm)
	}
	x.imsi = 0
	if x.asked == permanent {
		return x.fail(ErrNoIdentity)
	}
	return x.ask(min(max(x.asked, id.kind)+1, permanent))
}

// identified goes on with a known peer, if its realm is served.
func (x *Exchange) identified(realm string) Step {
	if realm != "" {
		if err := x.server.cfg.Realms.Check(realm, x.imsi.String()); err != nil {
			x.resumed = nil
			return x.fail(err)
		}
	}
	if x.resumed != nil {
		return x.reauthenticate()
	}
	return Step{Action: Fetch}
}

// Vector takes the answer to Fetch. For EAP-AKA', q holds CK' and IK'.
func (x *Exchange) Vector(q aka.Quintet, err error) Step {
	if err != nil {
		return x.fail(err)
	}
	s := x.server
	x.rand, x.xres = q.RAND, q.XRES
	x.hierarchy, x.keys = derive(x.method, x.identity, q.CK, q.IK)
	as := append(make(attributes, 0, 8), attribute{atRAND, q.RAND[:]}, attribute{atAUTN, q.AUTN[:]})
	switch {
	case x.method == AKAPrime:
		as = append(as, number(atKDF, kdfDefault), attribute{atKDFInput, []byte(s.cfg.Network)})
	case s.cfg.PrefersPrime:
		as = append(as, number(atBidding, biddingPrime))
	}
	next := attribute{atNextPseudonym, []byte(prefix(x.method, pseudonym) + s.masks.hide(x.imsi))}
	return x.authenticate(akaChallenge, as, next)
}

// authenticate sends a Challenge or a Reauthentication, with what they have in common.
func (x *Exchange) authenticate(st subtype, as attributes, secret ...attribute) Step {
	s := x.server
	x.nextName = ""
	if !x.final && x.counter < s.cfg.Reauthentications {
		name := s.masks.hide(x.imsi)
		if identity := inRealm(prefix(x.method, reauthID)+name, parseNAI(x.identity).realm); len(identity) <= MaxIdentity {
			x.nextName, secret = name, append(secret, attribute{atNextReauthID, []byte(identity)})
		}
	}
	as = append(append(as, x.hierarchy.encrypt(s.random, secret...)...), x.transcript.checkcode(), flag(atResultInd))
	return send(x.hierarchy.sign(x.next(st), nil, st, as...))
}

func (x *Exchange) challengeResponse(now time.Time, m message) Step {
	if m.has(atKDF) { // it may only pick one that was offered and was not the first
		return x.fail(malformed("the peer asks for key derivation %d, which is not on offer", m.number(atKDF)))
	}
	err := cmp.Or(m.require(atRES), x.hierarchy.verify(m, nil), x.transcript.check(m))
	if res, _ := aka.NewRES(m.get(atRES)); err == nil && !res.Equal(x.xres) {
		err = forged(atRES)
	}
	if err != nil {
		return x.fail(err)
	}
	if s := x.server; x.nextName != "" {
		s.keep(x.imsi, &reauthContext{hierarchy: x.hierarchy, name: x.nextName, card: x.card, expires: now.Add(s.cfg.ReauthLifetime)})
	}
	return x.succeed(m)
}

func (x *Exchange) resynchronise(m message) Step {
	switch err := m.require(atAUTS); {
	case err != nil:
		return x.fail(err)
	case x.resynced:
		return x.fail(ErrOutOfSync)
	case m.has(atKDF) && !slices.Equal(m.kdfs(), []uint16{kdfDefault}): // peers of RFC 5448 may send none
		return x.fail(forged(atKDF))
	}
	x.resynced = true
	return Step{Action: Fetch, Resync: &Resync{x.rand, aka.AUTS(m.get(atAUTS))}}
}

// reauthenticate spends a counter and the identity, whatever comes of it.
func (x *Exchange) reauthenticate() Step {
	c := x.resumed
	c.counter, c.name = c.counter+1, ""
	x.hierarchy, x.counter, x.card, x.nonce = c.hierarchy, c.counter, c.card, make([]byte, 16)
	draw(x.server.random, x.nonce)
	return x.authenticate(akaReauthentication, nil, number(atCounter, x.counter), attribute{atNonceS, x.nonce})
}

func (x *Exchange) reauthResponse(m message) Step {
	secret, err := x.hierarchy.open(m, x.nonce)
	current, _ := x.server.contexts.Get(x.imsi)
	err = cmp.Or(err, x.transcript.check(m))
	switch {
	case err != nil:
		return x.fail(err)
	case secret.number(atCounter) != x.counter:
		return x.fail(forged(atCounter))
	case secret.has(atCounterTooSmall): // RFC 4187 5.5
		x.resumed, x.counter = nil, 0
		return Step{Action: Fetch}
	case current != x.resumed:
		return x.fail(ErrForgotten)
	}
	current.name, x.keys = x.nextName, x.hierarchy.rederive(x.identity, x.counter, x.nonce)
	return x.succeed(m)
}

// succeed gives a protected notice first if the peer wants one (RFC 4187 6.2).
func (x *Exchange) succeed(m message) Step {
	if !m.has(atResultInd) {
		return Step{Action: Accept}
	}
	return send(x.hierarchy.notification(x.server.random, x.next(akaNotification), x.counter, number(atNotification, notifySuccess)))
}
