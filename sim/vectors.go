package sim

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

// VectorOptions are those of Vectors. Of Options, only those that name the fleet,
// pace it and show progress apply.
type VectorOptions struct {
	Options
	// HSS is where to dial, by default over TCP.
	HSS       netip.AddrPort
	Transport diameter.Transport
	// Identity and Realm are the MME's that we play: by default mme.localdomain in
	// localdomain. HSSIdentity is by default hss.localdomain.
	Identity, Realm, HSSIdentity diameter.Identity
	// PLMN is the serving network, and that of generated IMSIs: by default 001/01.
	PLMN eps.PLMN
}

func (o VectorOptions) node() diameter.Config {
	return diameter.Config{
		Identity: cmp.Or(o.Identity, "mme.localdomain"), Realm: cmp.Or(o.Realm, "localdomain"),
		Peers: []diameter.PeerConfig{{
			Identity: cmp.Or(o.HSSIdentity, "hss.localdomain"), Address: o.HSS, Transport: cmp.Or(o.Transport, diameter.TCP),
		}},
		Timeout: cmp.Or(o.Patience, DefaultPatience),
	}
}

// maxVectorsInFlight is what a Diameter link holds by default.
const maxVectorsInFlight = 16384

// Validate reports the first option that is wrong.
func (o VectorOptions) Validate() error {
	switch {
	case !o.HSS.IsValid():
		return errors.New("--hss needs an address")
	case o.InFlight > maxVectorsInFlight:
		return fmt.Errorf("--in-flight must be at most %d", maxVectorsInFlight)
	}
	return cmp.Or(o.Options.Validate(), o.node().Validate())
}

// Vectors plays an MME, and asks any HSS once for a vector of each subscriber.
// When the clock has stopped, each subscriber's card checks its vector. One that
// is missing or wrong is no error: see Report.Err.
func Vectors(ctx context.Context, o VectorOptions) (_ Report, err error) {
	if err := o.Validate(); err != nil {
		return Report{}, err
	}
	o.PLMN = cmp.Or(o.PLMN, lab.DefaultTAI.PLMN)
	subscribers, err := Subscribers(o.Options, o.PLMN)
	if err != nil {
		return Report{}, err
	}
	fleet, err := newFleet(o.Options, subscribers, nil)
	if err != nil {
		return Report{}, err
	}
	w := newWave("asking", len(fleet), o.Options).spread()
	answers, err := o.ask(ctx, w, fleet)
	if err != nil {
		return Report{}, err
	}

	r := Report{Scheme: string(trace.S6a), Devices: len(fleet), Seed: o.Seed, Problems: map[string]int{}}
	challenges := make(map[aka.RAND]bool, len(fleet))
	for i := range answers {
		a := &answers[i]
		if a.err == nil && challenges[a.RAND] {
			a.err = errors.New("RAND is that of another vector")
		} else if a.err == nil {
			challenges[a.RAND], a.err = true, verify(fleet[i].card, a.Vector, o.PLMN)
		}
		if a.err != nil {
			r.Problems[a.err.Error()]++
			r.Failed++
		}
	}
	r.Succeeded, r.Seconds = len(fleet)-r.Failed, seconds(w.took())
	r.Latency = w.latency(func(i int) bool { return answers[i].err == nil })
	return r, nil
}

// answer is a vector, or why there is none.
type answer struct {
	aka.Vector
	err error
}

func (o VectorOptions) ask(ctx context.Context, w *wave, fleet []*member) (_ []answer, err error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	up := make(chan struct{})
	peerUp := sync.OnceFunc(func() { close(up) })
	node, err := diameter.Start(o.node(), diameter.Service{
		Applications: []diameter.Application{diameter.S6a},
		PeerUp:       func(*diameter.Peer) { peerUp() },
		PeerDown:     func(*diameter.Peer) { fail(fmt.Errorf("the link to the HSS at %v was lost", o.HSS)) },
	}, trace.Hooks{Log: o.Log})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	select {
	case <-up:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-time.After(min(dialTimeout, cmp.Or(o.Patience, dialTimeout))):
		return nil, fmt.Errorf("no HSS at %v took %s as its peer: --verbose tells why", o.HSS, o.node().Identity)
	}

	answers := make([]answer, len(fleet))
	err = w.run(ctx, func(i int) {
		var aia s6a.AIA
		node.Send(diameter.Route{}, &s6a.AIR{IMSI: fleet[i].IMSI, VisitedPLMN: o.PLMN}, diameter.Into(&aia, func(err error) {
			switch {
			case errors.Is(err, diameter.ErrNoPeer), errors.Is(err, diameter.ErrTimeout), errors.Is(err, diameter.ErrBusy):
				fail(fmt.Errorf("the HSS at %v: %w", o.HSS, err))
				return
			case err != nil:
				answers[i].err = err
			case len(aia.Vectors) != 1:
				answers[i].err = fmt.Errorf("the answer has %d vectors, where one was asked for", len(aia.Vectors))
			default:
				answers[i].Vector = aia.Vectors[0]
			}
			w.finish(i)
		}))
	})
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return answers, nil
}

// verify checks all that a device and an MME would learn of a vector by using it.
func verify(card aka.USIM, v aka.Vector, serving eps.PLMN) error {
	response, err := card.Authenticate(v.RAND, v.AUTN)
	if _, stale := errors.AsType[*aka.SyncError](err); stale {
		return errors.New("the sequence number is not above the card's")
	}
	kasme := aka.DeriveKASME(response.CK, response.IK, serving, v.AUTN)
	switch {
	case err != nil:
		return errors.New("AUTN was not made with the card's key")
	case !v.AUTN.AMF().Separated():
		return errors.New("AUTN lacks the separation bit")
	case !response.RES.Equal(v.XRES):
		return errors.New("XRES is not the card's RES")
	case subtle.ConstantTimeCompare(kasme[:], v.KASME[:]) != 1:
		return errors.New("KASME is not the device's")
	}
	return nil
}
