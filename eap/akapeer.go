package eap

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
)

// The reasons for which an AKAPeer gives up, besides aka.ErrMAC, ErrMalformed and ErrForged.
var (
	ErrBidDown      = errors.New("the server has EAP-AKA' too, so someone between has forced EAP-AKA")
	ErrNotSeparated = errors.New("a challenge of EAP-AKA' lacks the separation bit")
	ErrKDF          = errors.New("the network's name or key derivation is not acceptable")
	ErrNotified     = errors.New("the server gave notice of failure")
)

// AKAPeerConfig configures an AKAPeer.
type AKAPeerConfig struct {
	// Methods holds AKAPrime, AKA or both, in order of preference.
	Methods []Type
	// Realm ends every identity. See [Realm].
	Realm string
	// Network, if set, is the only name that EAP-AKA' accepts for the network.
	Network string
	// ResultIndications asks for a protected notice of success, at the cost of a round trip.
	ResultIndications bool
	// NoReauthentication makes every authentication a full one.
	NoReauthentication bool
	Random             io.Reader
}

// AKAPeer is a device's side of EAP-AKA and EAP-AKA'. Between conversations it
// keeps its pseudonym and the keys for fast re-authentication. It has one
// conversation at a time, and is not safe for concurrent use.
type AKAPeer struct {
	cfg       AKAPeerConfig
	card      aka.USIM
	pseudonym string
	context   reauthContext
	err       error
}

// NewAKAPeer returns a peer that has only its permanent identity.
func NewAKAPeer(card aka.USIM, cfg AKAPeerConfig) *AKAPeer { return &AKAPeer{cfg: cfg, card: card} }

// Identity returns the identity that reveals least, for EAP-Response/Identity.
func (a *AKAPeer) Identity() string { return a.identity(a.cfg.Methods[0], reauthID, 0) }

// identity returns one of at least a kind. A re-authentication identity must be
// of the method `only`, unless that is zero.
func (a *AKAPeer) identity(method Type, kind identityKind, only Type) string {
	switch c := &a.context; {
	case kind <= reauthID && c.name != "" && (only == 0 || c.method == only):
		return c.name
	case kind <= pseudonym && a.pseudonym != "":
		return inRealm(a.pseudonym, a.cfg.Realm)
	}
	return inRealm(prefix(method, permanent)+a.card.IMSI().String(), a.cfg.Realm)
}

// Begin returns the methods for a conversation that opens with identity.
func (a *AKAPeer) Begin(identity string) []Method {
	a.err = nil
	methods := make([]Method, len(a.cfg.Methods))
	for i, method := range a.cfg.Methods {
		methods[i] = &akaRun{AKAPeer: a, method: method, given: identity}
	}
	return methods
}

// Err returns why the peer gave up its last conversation, or nil.
func (a *AKAPeer) Err() error { return a.err }

// akaRun is the peer's side of one exchange.
type akaRun struct {
	*AKAPeer
	method     Type
	asked      identityKind
	transcript transcript
	given      string   // the last identity sent, which the keys depend on
	kdfs       []uint16 // the list that the server must send after the peer has picked from it

	challenged bool // so that no identity may be asked for any more
	hierarchy  hierarchy
	counter    uint16 // zero in a full authentication
	keys       *Keys
	unnotified bool // success has yet to be announced
}

func (r *akaRun) Type() Type { return r.method }

func (r *akaRun) Keys() (keys Keys, ok bool) {
	if r.keys == nil || r.unnotified || r.err != nil {
		return keys, false
	}
	return *r.keys, true
}

// Respond answers what it cannot accept with Client-Error (RFC 4187 6.3.1).
func (r *akaRun) Respond(_ time.Time, request Packet) (Packet, error) {
	if r.err != nil {
		return Packet{}, r.err
	}
	out, err := r.respond(request)
	if err != nil {
		r.err = err
		const unableToProcess uint16 = 0
		out = fill(request.Reply(nil), akaClientError, number(atClientErrorCode, unableToProcess))
	}
	return out, nil
}

func (r *akaRun) respond(request Packet) (Packet, error) {
	switch m, err := parseMessage(request); {
	case err != nil:
		return Packet{}, err
	case m.subtype == akaNotification:
		return r.notification(m)
	case r.keys != nil:
	case m.subtype == akaIdentity && !r.challenged:
		return r.identify(m)
	case m.subtype == akaChallenge:
		return r.challenge(m)
	case m.subtype == akaReauthentication && !r.challenged:
		return r.reauthenticate(m)
	}
	return Packet{}, malformed("%v is out of turn", request)
}

// identify answers a request that asks for more than the last (RFC 4187 4.1.5).
func (r *akaRun) identify(m message) (Packet, error) {
	var kinds []identityKind
	for kind := reauthID; kind <= permanent; kind++ {
		if m.has(requests[kind]) {
			kinds = append(kinds, kind)
		}
	}
	if len(kinds) != 1 || kinds[0] <= r.asked {
		return Packet{}, malformed("the request for an identity is out of order")
	}
	r.asked = kinds[0]
	if r.asked > reauthID {
		r.context = reauthContext{} // the server does not know it
	}
	r.given = r.identity(r.method, r.asked, r.method)
	out := fill(m.Reply(nil), akaIdentity, attribute{atIdentity, []byte(r.given)})
	r.transcript.add(m.Packet)
	r.transcript.add(out)
	return out, nil
}

func (r *akaRun) reject(m message, err error) (Packet, error) {
	r.err = err
	return fill(m.Reply(nil), akaAuthenticationReject), nil
}

func (r *akaRun) challenge(m message) (Packet, error) {
	if err := m.require(atRAND, atAUTN, atMAC); err != nil {
		return Packet{}, err
	}
	r.challenged = true
	autn, network := aka.AUTN(m.get(atAUTN)), string(m.get(atKDFInput))
	var kdfs attributes
	if r.method == AKAPrime {
		switch offered := m.kdfs(); {
		case r.kdfs != nil && !slices.Equal(offered, r.kdfs):
			return Packet{}, forged(atKDF)
		case r.kdfs == nil && hasDuplicates(offered), !slices.Contains(offered, kdfDefault),
			network == "" || r.cfg.Network != "" && network != r.cfg.Network:
			return r.reject(m, ErrKDF)
		case offered[0] != kdfDefault: // RFC 9048 3.2
			r.kdfs = append([]uint16{kdfDefault}, offered...)
			return fill(m.Reply(nil), akaChallenge, number(atKDF, kdfDefault)), nil
		case !autn.AMF().Separated():
			return r.reject(m, ErrNotSeparated)
		}
		kdfs = slices.DeleteFunc(slices.Clone(m.attributes), func(a attribute) bool { return a.typ != atKDF })
	}
	card, err := r.card.Authenticate(aka.RAND(m.get(atRAND)), autn)
	if stale, ok := errors.AsType[*aka.SyncError](err); ok {
		return fill(m.Reply(nil), akaSynchronizationFailure, append(kdfs, attribute{atAUTS, stale.AUTS[:]})...), nil
	}
	if err != nil {
		return r.reject(m, err)
	}
	if r.method == AKAPrime {
		card.CK, card.IK = aka.DeriveCKIKPrime(card.CK, card.IK, network, autn)
	}
	return r.answer(m, card)
}

func hasDuplicates(values []uint16) bool {
	return len(slices.Compact(slices.Sorted(slices.Values(values)))) != len(values)
}

// answer ends a challenge that the card has accepted.
func (r *akaRun) answer(m message, card aka.Response) (Packet, error) {
	k, keys := derive(r.method, r.given, card.CK, card.IK)
	secret, err := k.open(m, nil)
	err = cmp.Or(err, r.transcript.check(m))
	if err != nil {
		return Packet{}, err
	}
	if r.method == AKA && m.number(atBidding)&biddingPrime != 0 && slices.Contains(r.cfg.Methods, AKAPrime) {
		return r.reject(m, ErrBidDown)
	}
	if next := secret.get(atNextPseudonym); next != nil && len(next)+len(r.cfg.Realm) < MaxIdentity {
		r.pseudonym = string(next)
	}
	r.hierarchy, r.counter = k, 0
	return k.sign(m.Reply(nil), nil, akaChallenge, r.finish(m, secret, keys, attribute{atRES, card.RES.Bytes()})...), nil
}

// finish keeps the result of an authentication, and completes the attributes of the response.
func (r *akaRun) finish(m message, secret attributes, keys Keys, as ...attribute) attributes {
	if !r.cfg.NoReauthentication {
		r.context = reauthContext{hierarchy: r.hierarchy, name: string(secret.get(atNextReauthID)), counter: r.counter}
	}
	r.keys, r.unnotified = &keys, r.cfg.ResultIndications && m.has(atResultInd)
	if r.unnotified {
		as = append(as, flag(atResultInd))
	}
	return append(as, r.transcript.checkcode())
}

func (r *akaRun) reauthenticate(m message) (Packet, error) {
	c := r.context
	if c.name == "" || c.name != r.given || c.method != r.method {
		return Packet{}, malformed("a re-authentication that the peer did not offer")
	}
	r.challenged, r.context = true, reauthContext{}
	secret, err := c.open(m, nil)
	err = cmp.Or(err, r.transcript.check(m), secret.require(atCounter, atNonceS))
	if err != nil {
		return Packet{}, err
	}
	counter, nonce := secret.number(atCounter), secret.get(atNonceS)
	var as attributes
	if counter <= c.counter { // a full authentication will follow (RFC 4187 5.5)
		as = append(c.encrypt(r.cfg.Random, number(atCounter, counter), flag(atCounterTooSmall)), r.transcript.checkcode())
	} else {
		r.hierarchy, r.counter = c.hierarchy, counter
		as = r.finish(m, secret, c.rederive(r.given, counter, nonce), c.encrypt(r.cfg.Random, number(atCounter, counter))...)
	}
	return c.sign(m.Reply(nil), nonce, akaReauthentication, as...), nil
}

// notification takes a notice of success or failure (RFC 4187 6.1).
func (r *akaRun) notification(m message) (Packet, error) {
	code, out := m.number(atNotification), fill(m.Reply(nil), akaNotification)
	success, protected := code&notifySuccess != 0, code&notifyUnprotected == 0
	if !m.has(atNotification) || success && !protected || protected && r.keys == nil {
		return Packet{}, malformed("notification %d is out of turn", code)
	}
	if protected {
		secret, err := r.hierarchy.open(m, nil)
		if err == nil && secret.number(atCounter) != r.counter {
			err = forged(atCounter)
		}
		if err != nil {
			return Packet{}, err
		}
		out = r.hierarchy.notification(r.cfg.Random, m.Reply(nil), r.counter)
	}
	r.unnotified = false
	if !success {
		r.err, r.context = fmt.Errorf("%w: code %d", ErrNotified, code), reauthContext{}
	}
	return out, nil
}
