package sim

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/usersecret"
)

// Keys says where the keys come from of a generated fleet that another core
// must know. A run with its own core throws its fleet away, and always takes them from the seed.
type Keys string

const (
	// SecretKeys come from a private file in the user's state directory, which is made on first use.
	SecretKeys Keys = "secret"
	// SeededKeys come from Options.Seed, so anyone can compute them.
	SeededKeys Keys = "seeded"
)

// keyMaker gives each generated subscriber in turn its keys.
type keyMaker func(eps.IMSI) aka.Credentials

func (o Options) keyMaker() (keyMaker, error) {
	if o.Keys == SeededKeys || o.Keys == "" && o.Seed != 0 {
		return o.seededKeys(), nil
	}
	secret, err := usersecret.Load()
	if err != nil {
		return nil, fmt.Errorf("no secret to generate keys from: %w (--seed makes public keys without one, and a run can take its cards from --subscribers)", err)
	}
	mac := hmac.New(sha256.New, secret[:])
	return func(imsi eps.IMSI) (c aka.Credentials) {
		mac.Reset()
		mac.Write([]byte(imsi.String()))
		sum := mac.Sum(nil)
		copy(c.K[:], sum)
		copy(c.OPc[:], sum[len(c.K):])
		return c
	}, nil
}

func (o Options) seededKeys() keyMaker {
	stream := o.random(keyStream)
	return func(eps.IMSI) (c aka.Credentials) {
		_, _ = stream.Read(c.K[:]) // it cannot fail
		_, _ = stream.Read(c.OPc[:])
		return c
	}
}

// forOwnCore returns the options of a fleet that only the run's own core knows.
func (o Options) forOwnCore() Options {
	o.Keys = SeededKeys
	return o
}
