package sqlite

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	_ "embed"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/covey-epc/covey/hss/store/internal/vault"
)

const applicationID = 0x63767968 // "cvyh"

//go:embed schema.sql
var schema string

var errForeign = errors.New("it is not a covey subscriber database")

func (db *DB) createSchema(c *conn) error {
	if err := c.exec(schema); err != nil {
		return err
	}
	seed := make([]byte, ed25519.SeedSize)
	_, _ = rand.Read(seed) // never fails
	return c.exec("INSERT INTO meta (id, encrypted, signing_key) VALUES (?, ?, ?)",
		databaseID(seed), db.vault.Encrypts(), db.vault.Seal(nil, vault.SigningKey, 0, seed))
}

// databaseID comes from the signing key, so that a file and its backups get the
// same when each is migrated. It is never zero.
func databaseID(seed []byte) int64 {
	sum := sha256.Sum256(append([]byte("covey database id"), seed...))
	return int64(binary.BigEndian.Uint64(sum[:]) | 1)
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
	case version > currentFormat():
		return 0, fmt.Errorf("%w (%d, against %d): upgrade covey", ErrNewer, version, currentFormat())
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

// probe returns the file's version without writing to it.
func probe(path string) (version int, err error) {
	err = withFile(path, "ro", func(c *conn) (err error) {
		version, err = format(c)
		return err
	})
	return version, err
}

// bringUpToDate makes or migrates the tables, unless another process just has.
func (db *DB) bringUpToDate(c *conn) error {
	version, err := format(c)
	switch {
	case err != nil || version == currentFormat():
		return err
	case version == 0:
		err = db.createSchema(c)
	default:
		err = db.migrate(c, version)
	}
	if err != nil {
		return err
	}
	return c.exec(fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, currentFormat()))
}
