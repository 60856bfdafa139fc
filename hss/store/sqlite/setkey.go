package sqlite

import (
	"cmp"
	"context"
	"fmt"

	"github.com/covey-epc/covey/hss/store/internal/vault"
)

// secrets says where the file keeps them. A row is known by the numbers a and b.
var secrets = []struct {
	purpose       vault.Purpose
	table, column string
	a, b          string
}{
	{vault.SigningKey, "meta", "signing_key", "0", "0"},
	{vault.Credentials, "subscribers", "keys", "imsi", "revision"},
	{vault.KD, "enrolments", "kd", "imsi", "0"},
	{vault.GroupState, "group_state", "body", "gid", "part"},
}

// SetKey encrypts a file's keys under a new key, in one transaction. Either key
// may be empty, for none. It fails with ErrServed while an HSS serves the file.
func SetKey(ctx context.Context, path string, oldKey, newKey []byte) error {
	to, err := vault.New(newKey)
	if err != nil {
		return err
	}
	db, err := Open(path, Options{Key: oldKey, MustExist: true})
	if err != nil {
		return err
	}
	defer db.Close()
	err = db.exclusively(ctx, func() error {
		if err := db.write(ctx, func(c *conn) error { return reseal(ctx, c, db.vault, to) }); err != nil {
			return err
		}
		// Free pages and the WAL still hold the old form.
		return db.withWriter(func(c *conn) error { return c.execWhenFree("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)") })
	})
	if err != nil {
		return fmt.Errorf("database %s: %w", db.path, err)
	}
	return nil
}

func reseal(ctx context.Context, c *conn, from, to vault.Vault) error {
	type secret struct {
		a, b   int64
		stored []byte
	}
	for _, where := range secrets {
		var all []secret
		err := c.each(func(r scanner) error {
			var s secret
			err := r.Scan(&s.a, &s.b, &s.stored)
			all = append(all, s)
			return err
		}, fmt.Sprintf("SELECT %s, %s, %s FROM %s WHERE %[3]s NOT NULL", where.a, where.b, where.column, where.table))
		if err != nil {
			return err
		}
		update := fmt.Sprintf("UPDATE %s SET %s = ? WHERE %s = ? AND %s = ?", where.table, where.column, where.a, where.b)
		for _, s := range all {
			owner := uint64(s.a)
			if where.purpose == vault.GroupState {
				owner = partOwner(s.a, uint32(s.b))
			}
			plain, err := from.Open(nil, where.purpose, owner, s.stored)
			if err := cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
			if err := c.exec(update, to.Seal(nil, where.purpose, owner, plain), s.a, s.b); err != nil {
				return err
			}
		}
	}
	return c.exec("UPDATE meta SET encrypted = ?", to.Encrypts())
}
