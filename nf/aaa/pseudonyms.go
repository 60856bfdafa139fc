package aaa

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/journal"
)

// The state file is a journal with no entries, whose meta value is the key.
const (
	stateKind    = "aaa"
	stateVersion = 1
)

// pseudonymKey hides IMSIs in the identities that the server issues.
type pseudonymKey [16]byte

// pseudonymKey returns zero if the key is to end with the server.
func (c Config) pseudonymKey() (pseudonymKey, error) {
	switch {
	case c.PseudonymSecret != "":
		sum := sha256.Sum256([]byte(c.PseudonymSecret))
		return pseudonymKey(sum[:]), nil
	case c.StateFile != "":
		key, err := keptKey(c.StateFile)
		return key, conf.Under("state_file", err)
	}
	return pseudonymKey{}, nil
}

// keptKey returns the key in a state file, and first draws one if it has none.
// It does not hold the file, so the servers of one host may share it.
func keptKey(path string) (key pseudonymKey, err error) {
	file, err := journal.Open(path, stateKind, stateVersion, func(uint64, []byte) error { return journal.ErrDamaged })
	if err != nil {
		return key, err
	}
	switch kept := file.Meta(); len(kept) {
	case len(key):
		key = pseudonymKey(kept)
	case 0:
		_, _ = rand.Read(key[:])
		err = file.SetMeta(key[:])
	default:
		err = fmt.Errorf("state file %s: %w", path, journal.ErrDamaged)
	}
	return key, errors.Join(err, file.Close())
}
