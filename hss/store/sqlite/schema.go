package sqlite

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"

	"github.com/covey-epc/covey/hss/store/internal/vault"
)

const applicationID = 0x63767968 // "cvyh"

//go:embed schema.sql
var schema string

// migrations[n] takes a file from format n to n+1, in one transaction with all
// others that it needs. Add to the end, and never change one that has shipped.
var migrations = []func(*DB, *conn) error{
	(*DB).createSchema,
}

var errForeign = errors.New("it is not a covey subscriber database")

func (db *DB) createSchema(c *conn) error {
	if err := c.exec(schema); err != nil {
		return err
	}
	seed := make([]byte, ed25519.SeedSize)
	_, _ = rand.Read(seed) // never fails
	return c.exec("INSERT INTO meta (encrypted, signing_key) VALUES (?, ?)",
		db.vault.Encrypts(), db.vault.Seal(nil, vault.SigningKey, 0, seed))
}

// format returns the file's version, which is 0 if it is empty.
func format(c *conn) (version int, err error) {
	var application, tables int
	err = c.row(`SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
		FROM pragma_application_id, pragma_user_version`).Scan(&application, &version, &tables)
	switch {
	case err != nil:
		return 0, err
	case application == 0 && version == 0 && tables == 0:
		return 0, nil
	case application != applicationID || version < 1:
		return 0, errForeign
	case version > len(migrations):
		return 0, fmt.Errorf("%w (%d, against %d): upgrade covey", ErrNewer, version, len(migrations))
	}
	return version, nil
}

// withFile runs f on a connection of its own, outside any transaction.
func withFile(path, mode string, f func(*conn) error) error {
	pool, err := openPool(path, mode)
	if err != nil {
		return err
	}
	defer pool.Close()
	c, err := connect(context.Background(), pool)
	if err != nil {
		return err
	}
	defer c.close()
	return f(c)
}

// probe refuses a file that is not ours to write, without writing to it.
func probe(path string) error {
	return withFile(path, "ro", func(c *conn) error {
		_, err := format(c)
		return err
	})
}

func (db *DB) migrate(c *conn) error {
	version, err := format(c)
	if err != nil || version == len(migrations) {
		return err
	}
	if version > 0 { // an older HSS would misread the new format
		lock, err := lockServing(db.path)
		if err != nil {
			return fmt.Errorf("migrating from format %d: %w", version, err)
		}
		defer lock.Close()
	}
	for ; version < len(migrations); version++ {
		if err := migrations[version](db, c); err != nil {
			return fmt.Errorf("migrating to format %d: %w", version+1, err)
		}
	}
	return c.exec(fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, version))
}
