// Package usersecret keeps the secret from which a user's generated fleets get
// their keys, so that separate commands agree on keys that nobody else knows.
package usersecret

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// The file is one line: its kind, its version, and the secret in hexadecimal.
const (
	kind    = "covey-fleet-secret"
	version = "1"
)

// Secret is a user's secret.
type Secret [32]byte

// Path returns the name of the file, in the state directory of the XDG Base Directory Specification.
func Path() (string, error) {
	dir := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(dir) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		dir = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(dir, "covey", "fleet-secret"), nil
}

// Load returns the secret, which it makes on first use. It never replaces a
// file that it cannot read, since an HSS may hold keys that came from it.
func Load() (Secret, error) {
	path, err := Path()
	if err != nil {
		return Secret{}, err
	}
	secret, err := read(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return secret, err
	}
	err = create(path)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return Secret{}, err
	}
	return read(path)
}

func read(path string) (Secret, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return Secret{}, err
	}
	return parse(path, string(text))
}

func parse(path, text string) (Secret, error) {
	fields := strings.Fields(text)
	if len(fields) >= 2 && fields[0] == kind && fields[1] != version {
		return Secret{}, fmt.Errorf("%s is not of version %s, the only one that this covey reads", path, version)
	}
	if len(fields) == 3 && fields[0] == kind {
		if b, err := hex.DecodeString(fields[2]); err == nil && len(b) == len(Secret{}) {
			return Secret(b), nil
		}
	}
	return Secret{}, fmt.Errorf("%s is damaged", path)
}

// create gives the file its name only when it is whole, and by a link, which
// fails for all but the first of several that race.
func create(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".fleet-secret")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	var secret Secret
	_, _ = rand.Read(secret[:]) // never fails
	_, err = fmt.Fprintf(f, "%s %s %x\n", kind, version, secret[:])
	err = errors.Join(err, f.Sync(), f.Close())
	if err != nil {
		return err
	}
	return os.Link(f.Name(), path)
}
