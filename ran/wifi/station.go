// Package wifi is the other end of an AAA server: a [Station] with a SIM, which
// does no I/O, and an [AccessPoint] that carries its EAP over RADIUS.
package wifi

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/egaka"
)

// ErrRefused reports a conversation that ended in EAP-Failure.
var ErrRefused = errors.New("the network refused the station")

// StationConfig configures a Station.
type StationConfig struct {
	// AKAPeerConfig is for a stock station, and for a member's fall back. A
	// member never falls back if it has no Methods, or if device.Config.HideIMSI
	// forbids it. It then shows its IMSI only to enrol.
	eap.AKAPeerConfig
	// Member, if set, holds the keys with which the station runs EG-AKA.
	Member *device.Device
	// CodePoints are by default group.DefaultCodePoints.
	CodePoints group.CodePoints
	// AccessPoint, if set, is the name that EG-AKA expects the server to confirm.
	AccessPoint string
	// Server, if set, is the Diameter identity of the only AAA server that a member logs in at.
	// The member never falls back, since EAP-AKA' does not say who the server is.
	Server string
	// Faulty makes the station enrol properly, and then send wrong proofs in every method.
	Faulty bool
}

// Station is a device's supplicant. It is not safe for concurrent use.
type Station struct {
	cfg      StationConfig
	ordinary *eap.AKAPeer
	group    egaka.PeerConfig
}

// Link runs one conversation over some lower layer, from EAP-Request/Identity
// until the peer is done. An error means that it broke off.
type Link func(*eap.Peer) error

// Login is a log-in that has succeeded.
type Login struct {
	Method eap.Type
	Keys   eap.Keys
}

// NewStation returns a station. cfg needs a Realm, and Methods or a Member.
func NewStation(card aka.USIM, cfg StationConfig) *Station {
	if cfg.Faulty {
		card = faultyCard{card}
	}
	method := egaka.Type(cmp.Or(cfg.CodePoints, group.DefaultCodePoints()))
	return &Station{
		cfg: cfg, ordinary: eap.NewAKAPeer(card, cfg.AKAPeerConfig),
		group: egaka.PeerConfig{Type: method, Realm: cfg.Realm, AccessPoint: cfg.AccessPoint, Server: cfg.Server, Random: cfg.Random},
	}
}

// Enrol gets a member its keys. It grants no access.
func (s *Station) Enrol(link Link) error {
	e := egaka.NewEnrolment(s.cfg.Member, s.group)
	before := s.cfg.Member.State().KD
	if err := link(eap.NewPeer(e.Identity(), e)); err != nil {
		return err
	}
	if s.cfg.Member.State().KD.Equal(before) {
		return fmt.Errorf("%w: %w", ErrRefused, e.Err())
	}
	return nil
}

// LogIn takes as many conversations as it needs. A member enrols if it must and
// tries EG-AKA. If that is refused, it starts again with its ordinary identity.
// clock tells the time.
func (s *Station) LogIn(clock func() time.Time, link Link) (Login, error) {
	err := errors.New("the station has no method")
	if member := s.cfg.Member; member != nil {
		if member.MustEnrol(clock()) {
			err = s.Enrol(link)
		}
		if member.State().Enrolled() {
			var login Login
			login, err = s.asMember(clock(), link)
			if !errors.Is(err, ErrRefused) {
				return login, err
			}
		}
	}
	if !s.mayUseOrdinary(clock()) {
		return Login{}, err
	}
	identity := s.ordinary.Identity()
	return s.converse(link, identity, s.ordinary.Begin(identity))
}

func (s *Station) mayUseOrdinary(now time.Time) bool {
	member := s.cfg.Member
	return len(s.cfg.Methods) > 0 && (member == nil || s.cfg.Server == "" && !member.HidesIMSI(now))
}

func (s *Station) asMember(now time.Time, link Link) (Login, error) {
	attempt := egaka.NewAttempt(now, s.cfg.Member, s.group)
	var method eap.Method = attempt
	if s.cfg.Faulty {
		method = faultyMethod{attempt}
	}
	identity := attempt.Identity()
	methods := []eap.Method{method}
	if s.mayUseOrdinary(now) {
		methods = append(methods, s.ordinary.Begin(identity)...)
	}
	login, err := s.converse(link, identity, methods)
	switch {
	case err == nil && login.Method != attempt.Type():
		s.cfg.Member.SetDoubted(true) // the genuine network did not know our entry
	case errors.Is(err, ErrRefused) && s.cfg.Server != "" && len(s.cfg.Methods) > 0:
		s.cfg.Member.SetDoubted(true) // no fall back will show that, and it may show its IMSI
	}
	return login, err
}

func (s *Station) converse(link Link, identity string, methods []eap.Method) (Login, error) {
	peer := eap.NewPeer(identity, methods...)
	if err := link(peer); err != nil {
		return Login{}, err
	}
	keys, ok := peer.Keys()
	switch {
	case ok:
		return Login{peer.Method(), keys}, nil
	case s.ordinary.Err() != nil:
		return Login{}, fmt.Errorf("%w: %w", ErrRefused, s.ordinary.Err())
	}
	return Login{}, ErrRefused
}

type faultyCard struct{ aka.USIM }

func (c faultyCard) Authenticate(rand aka.RAND, autn aka.AUTN) (aka.Response, error) {
	r, err := c.USIM.Authenticate(rand, autn)
	if err == nil {
		r.RES, err = aka.NewRES(corrupt(r.RES.Bytes()))
	}
	return r, err
}

type faultyMethod struct{ eap.Method }

func (m faultyMethod) Respond(now time.Time, request eap.Packet) (eap.Packet, error) {
	p, err := m.Method.Respond(now, request)
	if err == nil {
		corrupt(p.Data) // which ends with the proof
	}
	return p, err
}

func corrupt(b []byte) []byte {
	b[len(b)-1] ^= 1
	return b
}
