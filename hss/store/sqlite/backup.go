package sqlite

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/covey-epc/covey/aka"
	driver "modernc.org/sqlite"
)

// A restore skips values of SEQ: leastMargin, and marginRate more for each second
// of the backup's age. So a second restore of one backup starts past what was
// issued after the first, though nothing records that.
const (
	leastMargin = 1 << 16
	marginRate  = 32
	// marginSpan keeps within the jump that cards accept (TS 33.102 C.3.2 has 2^28).
	marginSpan = 1 << 26
)

// marginAt goes round in a second span once it has used the first, since at a
// cap all later restores would be alike.
func marginAt(age time.Duration) uint64 {
	n := uint64(age / (time.Second / marginRate)) // a clock that is behind counts as far ahead
	if n >= marginSpan {
		n = marginSpan + n%marginSpan
	}
	return leastMargin + n
}

// ErrUnreadable reports that Restore cannot read the file that it would replace.
var ErrUnreadable = errors.New("the file to be replaced cannot be read, so its sequence numbers are unknown")

// Backup writes a snapshot to a new file, which is a database itself and is
// encrypted if this one is. It holds up neither the HSS nor an edit.
func (db *DB) Backup(ctx context.Context, to string) error {
	if _, err := os.Lstat(to); err == nil {
		return fmt.Errorf("backup %s: %w", to, fs.ErrExist)
	}
	now := time.Now().Unix()
	err := withCopy(ctx, db.path, filepath.Dir(to), func(copied string) error {
		err := withFile(copied, "rw", func(c *conn) error { return c.exec("UPDATE meta SET backed_up = ?", now) })
		if err != nil {
			return err
		}
		if err := os.Rename(copied, to); err != nil {
			return err
		}
		return syncDir(to)
	})
	if err != nil {
		return fmt.Errorf("backup %s: %w", to, err)
	}
	return nil
}

// withCopy runs f on a private, temporary copy of a database.
func withCopy(ctx context.Context, path, dir string, f func(copied string) error) error {
	tmp, err := os.MkdirTemp(dir, ".covey-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(tmp)
	copied, err := filepath.Abs(filepath.Join(tmp, "copy.db"))
	if err != nil {
		return err
	}
	if err := create(copied); err != nil {
		return err
	}
	err = withFile(path, "ro", func(c *conn) error {
		if version, err := format(c); err != nil || version == 0 {
			return cmp.Or(err, errForeign)
		}
		_, err := c.raw.ExecContext(ctx, "VACUUM INTO ?", copied)
		return err
	})
	if err != nil {
		return err
	}
	return f(copied)
}

func syncDir(path string) error {
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

// RestoreOptions adjusts Restore.
type RestoreOptions struct {
	// Key is that of both files, if they are encrypted.
	Key []byte
	// Force sets an unreadable file aside, with ".damaged" after its name,
	// and relies on the margin alone.
	Force bool
}

// Restore replaces the database at path, which need not exist, with a backup.
// Every SQN skips a margin, which it returns, and passes that in the replaced
// file. It fails with ErrServed while an HSS serves the file.
func Restore(ctx context.Context, backup, path string, opts RestoreOptions) (margin uint64, err error) {
	from, err := canonical(backup)
	if err == nil {
		err = withCopy(ctx, from, filepath.Dir(path), func(copied string) error {
			margin, err = restore(ctx, copied, path, opts)
			return err
		})
	}
	if err != nil {
		return 0, fmt.Errorf("restoring %s: %w", backup, err)
	}
	return margin, nil
}

func restore(ctx context.Context, copied, path string, opts RestoreOptions) (margin uint64, err error) {
	fresh, err := open(copied, Options{Key: opts.Key})
	if err != nil {
		return 0, err
	}
	defer fresh.Close()
	if _, err := fresh.Check(ctx); err != nil {
		return 0, err
	}
	if err := fresh.fold(ctx); err != nil {
		return 0, err
	}
	if err := fresh.write(func(c *conn) (err error) { margin, err = skipAhead(c); return err }); err != nil {
		return 0, err
	}
	if err := create(path); err != nil && !errors.Is(err, fs.ErrExist) {
		return 0, err
	}
	if path, err = canonical(path); err != nil {
		return 0, err
	}
	err = exclusively(ctx, path, func() error {
		old, err := fresh.inherit(ctx, path, opts)
		if err != nil {
			return err
		}
		defer old.Close()
		// Epochs have 32 bits, and so skip one a second.
		err = fresh.write(func(c *conn) error {
			return c.exec("UPDATE groups SET epoch = epoch + ?, rekeys = rekeys + 1", int64(leastMargin+margin/marginRate))
		})
		if err != nil {
			return err
		}
		return old.overwrite(copied)
	})
	return margin, err
}

// inherit opens the file that db will replace, and takes over what may not go back.
func (db *DB) inherit(ctx context.Context, path string, opts RestoreOptions) (*DB, error) {
	old, err := open(path, Options{Key: opts.Key})
	if err == nil {
		if err = old.fold(ctx); err == nil {
			err = db.withWriter(func(c *conn) error { return inheritFrom(c, path) })
		}
		if err == nil {
			return old, nil
		}
		_ = old.Close()
	}
	if errors.Is(err, ErrNewer) || errors.Is(err, ErrKey) || ctx.Err() != nil {
		return nil, fmt.Errorf("database %s: %w", path, err)
	}
	if !opts.Force {
		return nil, fmt.Errorf("database %s: %w: %w", path, ErrUnreadable, err)
	}
	for _, suffix := range sqliteFiles {
		if err := os.Rename(path+suffix, path+".damaged"+suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return open(path, Options{Key: opts.Key})
}

// The replaced file may itself be a little behind, so its SQNs skip too.
const inheritSQNs = `
INSERT INTO progress
  SELECT imsi, min(sqn + ?, ?), 0 FROM (SELECT imsi, sqn FROM old.subscribers UNION ALL SELECT imsi, sqn FROM old.progress) WHERE true
  ON CONFLICT DO UPDATE SET sqn = max(sqn, excluded.sqn)`

// The key trees of the replaced file carry on, and the HSS brings them in line
// with the restored members.
const inheritTheRest = `
INSERT OR IGNORE INTO mmes (host, realm, via) SELECT host, realm, via FROM old.mmes;
DELETE FROM group_state WHERE gid IN (SELECT gid FROM old.groups);
INSERT INTO group_state SELECT * FROM old.group_state WHERE gid IN (SELECT gid FROM main.groups);
UPDATE groups AS g SET epoch = o.epoch, version = o.version, rekeys = max(g.rekeys, o.rekeys), pages = max(g.pages, o.pages)
  FROM old.groups AS o WHERE o.gid = g.gid;`

func inheritFrom(c *conn, path string) error {
	if err := c.exec("ATTACH ? AS old", uri(path, "ro")); err != nil {
		return err
	}
	err := c.transact("BEGIN", func(c *conn) error {
		if err := c.exec(inheritSQNs, int64(aka.NewSQN(leastMargin, 0)), int64(aka.MaxSQN)); err != nil {
			return err
		}
		return c.exec(inheritTheRest)
	})
	return errors.Join(err, c.exec("DETACH old"))
}

func skipAhead(c *conn) (margin uint64, err error) {
	var taken int64
	if err := c.row("SELECT backed_up FROM meta").Scan(&taken); err != nil {
		return 0, err
	}
	margin = marginAt(time.Since(time.Unix(taken, 0))) // a plain copy counts as very old
	err = c.exec(`INSERT INTO progress SELECT imsi, sqn, 0 FROM subscribers WHERE true
		ON CONFLICT DO UPDATE SET sqn = max(sqn, excluded.sqn)`)
	if err != nil {
		return 0, err
	}
	if err := c.exec("UPDATE progress SET sqn = min(sqn + ?, ?)", int64(aka.NewSQN(margin, 0)), int64(aka.MaxSQN)); err != nil {
		return 0, err
	}
	return margin, c.exec("UPDATE meta SET backed_up = 0")
}

// overwrite copies another file's pages in as one transaction, so a crash
// leaves the old or the new, and whoever has the file open sees the change.
func (db *DB) overwrite(from string) error {
	return db.withWriter(func(c *conn) error {
		return c.raw.Raw(func(raw any) error {
			restorer, ok := raw.(interface {
				NewRestore(string) (*driver.Backup, error)
			})
			if !ok {
				return errors.New("the SQLite driver cannot restore")
			}
			b, err := restorer.NewRestore(uri(from, "ro"))
			if err != nil {
				return err
			}
			more, err := b.Step(-1)
			if err == nil && more {
				err = errors.New("the database is busy")
			}
			return errors.Join(err, b.Finish())
		})
	})
}
