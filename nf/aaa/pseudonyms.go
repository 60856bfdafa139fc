package aaa

import (
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/journal"
)

// The state file is a journal with no entries, whose meta value is the secret.
const (
	stateKind    = "aaa"
	stateVersion = 1
)

// keptSecret returns the secret of the pseudonyms in a state file, and first draws
// one if it has none. It does not hold the file, so the servers of a host may share it.
func keptSecret(m host.Machine, path string) (Secret, error) {
	file, err := journal.Open(m, path, journal.Format{Kind: stateKind, Version: stateVersion}, func(uint64, []byte) error { return journal.ErrDamaged })
	if err != nil {
		return "", err
	}
	secret := Secret(file.Meta())
	if secret == "" {
		secret = Secret(rand.Text())
		err = file.SetMeta([]byte(secret))
	} else if len(secret) < minSecret {
		err = fmt.Errorf("state file %s: %w", path, journal.ErrDamaged)
	}
	return secret, errors.Join(err, file.Close())
}
