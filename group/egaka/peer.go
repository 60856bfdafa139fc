package egaka

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
)

var (
	// ErrAccessPoint reports a genuine challenge that was made for another access point.
	ErrAccessPoint = errors.New("egaka: the server names another access point")
	// ErrServer reports a genuine challenge from another server of the realm.
	ErrServer = errors.New("egaka: the grant is another server's")
)

// PeerConfig configures an Attempt or an Enrolment.
type PeerConfig struct {
	// Type is that of the method. See [Type].
	Type eap.Type
	// Realm routes the identity, and names the network that keys are bound to.
	Realm string
	// AccessPoint, if set, is the name that the server must have for the access point.
	AccessPoint string
	// Server, if set, is the Diameter identity that the server must have.
	Server string
	// Random is the source of private keys, or nil for crypto/rand.
	Random io.Reader
}

// Attempt is a member's side of one log-in, as an eap.Method.
type Attempt struct {
	cfg     PeerConfig
	device  *device.Device
	context group.Context
	started time.Time

	challenge, response []byte // nil until a challenge is accepted
	keys                eap.Keys
}

// NewAttempt draws a pseudonym for a device that has enrolled.
func NewAttempt(now time.Time, d *device.Device, cfg PeerConfig) *Attempt {
	return &Attempt{cfg: cfg, device: d, context: d.NewContext(ID, group.EAP(cfg.Realm)), started: now}
}

// Identity returns the one for EAP-Response/Identity.
func (a *Attempt) Identity() string { return formatIdentity(a.context, a.cfg.Realm) }

// Type implements eap.Method.
func (a *Attempt) Type() eap.Type { return a.cfg.Type }

// Keys implements eap.Method.
func (a *Attempt) Keys() (keys eap.Keys, ok bool) { return a.keys, a.challenge != nil }

// Respond implements eap.Method. It accepts one challenge, and gives a duplicate the same answer.
func (a *Attempt) Respond(now time.Time, request eap.Packet) (eap.Packet, error) {
	var err error
	switch {
	case now.Sub(a.started) >= group.RoundLifetime:
		err = fmt.Errorf("%w: the challenge is late", device.ErrUnexpected)
	case a.challenge == nil:
		err = a.accept(now, request.Data)
	case !slices.Equal(request.Data, a.challenge):
		err = fmt.Errorf("%w: a second challenge", device.ErrUnexpected)
	}
	if err != nil {
		return eap.Packet{}, err
	}
	return request.Reply(slices.Clone(a.response)), nil
}

func (a *Attempt) accept(now time.Time, envelope []byte) error {
	m, err := ParseChallenge(envelope)
	if err != nil {
		return err
	}
	c := a.context
	t := group.DeriveRun(group.DeriveServerGrant(a.device.State().KD, c.Net, c.Group, m.Expiry, m.Server), c, m.Expiry, m.Nn)
	switch {
	case !m.Tag.Equal(m.Prove(t)):
		return group.ErrForged
	case a.cfg.Server != "" && m.Server != group.ServerNamed(a.cfg.Server):
		return fmt.Errorf("%w: %q", ErrServer, m.Server)
	case a.cfg.AccessPoint != "" && m.AccessPoint != a.cfg.AccessPoint:
		return fmt.Errorf("%w: %q", ErrAccessPoint, m.AccessPoint)
	}
	own := group.NewEphemeral(a.cfg.Random)
	x := own.Share()
	proof, keys, err := agree(t, m, x, own, m.Y)
	if err == nil {
		err = a.device.AcceptExpiry(now, m.Expiry)
	}
	if err != nil {
		return err
	}
	a.challenge, a.response, a.keys = slices.Clone(envelope), group.Encode(ID, group.RID{}, Response{x, proof}), keys
	a.device.SetDoubted(false)
	return nil
}

// Enrolment is a conversation in which the server relays between a device and
// its HSS, as an eap.Method. It always ends in EAP-Failure.
type Enrolment struct {
	cfg     PeerConfig
	device  *device.Device
	opening func() []byte // nil once it is sent
	err     error
}

var errUnfinished = errors.New("egaka: the server did not relay to the HSS")

// NewEnrolment enrols a device, and then fetches the keys of its group.
func NewEnrolment(d *device.Device, cfg PeerConfig) *Enrolment {
	return &Enrolment{cfg, d, d.Enrol, errUnfinished}
}

// NewCatchUp only fetches the group's current keys, for a device that has enrolled.
func NewCatchUp(d *device.Device, cfg PeerConfig) *Enrolment {
	return &Enrolment{cfg, d, func() []byte { return d.RequestPath(group.EAP(cfg.Realm)) }, errUnfinished}
}

// Identity returns the one for EAP-Response/Identity.
func (e *Enrolment) Identity() string { return enrolUser + "@" + e.cfg.Realm }

// Type implements eap.Method.
func (e *Enrolment) Type() eap.Type { return e.cfg.Type }

// Keys implements eap.Method. There never are any.
func (*Enrolment) Keys() (keys eap.Keys, ok bool) { return keys, false }

// Err returns nil once the device has its group's keys, and until then why not.
func (e *Enrolment) Err() error { return e.err }

// invitation is the empty ENROL with which a server opens.
func invitation() []byte { return common(group.Raw{Kind: group.TypeEnrol}) }

func common(body group.Body) []byte { return group.Encode(group.Common, group.RID{}, body) }

// Respond implements eap.Method. With nothing more to ask, it answers STATUS.
func (e *Enrolment) Respond(now time.Time, request eap.Packet) (eap.Packet, error) {
	if open := e.opening; open != nil {
		if !slices.Equal(request.Data, invitation()) {
			return eap.Packet{}, fmt.Errorf("%w: it is not an empty ENROL", device.ErrUnexpected)
		}
		e.opening = nil
		return request.Reply(open()), nil
	}
	next, err := e.device.Receive(now, group.EAP(e.cfg.Realm), request.Data)
	switch {
	case err != nil:
		e.err, next = err, common(group.Refused)
	case next == nil:
		e.err, next = nil, common(group.Done)
	}
	return request.Reply(next), nil
}
