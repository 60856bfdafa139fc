// Package sqlite is a [store.Store] in one SQLite file, which one HSS serves
// while any number of other processes read and edit it. docs/reference/storage.md
// describes the format.
//
// Each table has one kind of writer. Edits write subscribers and groups, one
// edit at a time (edit.go). The HSS writes sequence numbers and locations to a
// log (session.go), which it later folds into tables (log.go). No write
// transaction is long, so neither holds up the other. A second file records how
// far the HSS has come (witness.go), which shows when the database has gone
// back in time (setback.go).
package sqlite

import (
	"context"
	"crypto/ed25519"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	driver "modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/internal/vault"
)

// The reasons for which a file is refused, for errors.Is.
var (
	ErrNewer  = errors.New("its format is newer than this program knows")
	ErrServed = errors.New("an HSS is serving it")
	ErrKey    = errors.New("wrong database key")
)

// Options adjusts Open.
type Options struct {
	// Key is 32 octets under which all keys in the file are encrypted, or
	// empty. It is fixed when the file is made: see [SetKey].
	Key []byte
	// MustExist refuses to make a new file.
	MustExist bool
}

// DB is an open file.
type DB struct {
	path   string
	vault  vault.Vault
	pool   *sql.DB
	handle *handle

	files       map[string]os.FileInfo // those that SQLite has open
	overwritten atomic.Bool

	mu      sync.Mutex // held for a write transaction
	writer  *conn      // nil once closed
	rescued bool       // see guard
	release func()     // of the handle
}

var _ store.Store = (*DB)(nil)

const private = 0o600

// Open opens the file at path, and makes or migrates it if need be.
func Open(path string, opts Options) (*DB, error) {
	db, err := open(path, opts)
	if e, ok := errors.AsType[*driver.Error](err); ok && e.Code() == sqlite3.SQLITE_IOERR_SHMSIZE {
		err = fmt.Errorf("its -shm file cannot grow, as when the disk is full: %w", err)
	}
	if err != nil {
		return nil, fmt.Errorf("database %s: %w", absolute(path), err)
	}
	return db, nil
}

func open(path string, opts Options) (*DB, error) {
	if _, err := vault.New(opts.Key); err != nil {
		return nil, err
	}
	path, err := canonical(path)
	if err != nil {
		return nil, err
	}
	if emptied(path) {
		return nil, errEmptied
	}
	if !opts.MustExist {
		if err := create(path); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
	}
	return openFile(path, opts.Key)
}

// openFile opens a file that exists, by its canonical name.
func openFile(path string, key []byte) (_ *DB, err error) {
	db := &DB{path: path}
	db.vault, err = vault.New(key)
	if err != nil {
		return nil, err
	}
	db.handle, err = acquire(path)
	if err != nil {
		return nil, err
	}
	db.release = sync.OnceFunc(db.handle.release)
	db.pool, err = openPool(path, "rw")
	if err != nil {
		db.release()
		return nil, err
	}
	if err := db.prepare(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// create makes an empty file for a database. SQLite gives its side files the same mode.
func create(path string) error { return createLike(path, filepath.Dir(path)) }

// createLike makes an empty, private file. Root gives it to the owner of model, or a
// service that runs as that user could not open it.
func createLike(path, model string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, private)
	if err != nil {
		return err
	}
	if info, err := os.Stat(model); err == nil && os.Geteuid() == 0 {
		if owner, ok := info.Sys().(*syscall.Stat_t); ok {
			_ = f.Chown(int(owner.Uid), int(owner.Gid)) // some file systems have no owners
		}
	}
	return f.Close()
}

var sqliteFiles = []string{"", "-wal", "-shm"}

func makePrivate(path string) error {
	for _, suffix := range sqliteFiles {
		info, err := os.Stat(path + suffix)
		if err == nil && info.Mode().Perm()&^private != 0 {
			err = os.Chmod(path+suffix, private)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func uri(path, mode string) string {
	return (&url.URL{Scheme: "file", Path: path, RawQuery: "mode=" + mode}).String()
}

func openPool(path, mode string) (*sql.DB, error) {
	return sql.Open("sqlite", uri(path, mode)+"&_pragma=busy_timeout(10000)")
}

// prepare sets up the one connection that writes, and the schema.
func (db *DB) prepare() error {
	if err := db.setStaleWALAside(); err != nil {
		return err
	}
	version, err := probe(db.path)
	if err != nil {
		return err
	}
	if err := makePrivate(db.path); err != nil {
		return err
	}
	if err := db.connectWriter(); err != nil {
		return err
	}
	if version != currentFormat() {
		if err := db.write(context.Background(), db.bringUpToDate); err != nil {
			return err
		}
	}
	if version == 0 {
		if err := createWitness(db.path); err != nil {
			return err
		}
	}
	if err := db.read(context.Background(), db.verifyKey); err != nil {
		return err
	}
	return db.noteFiles()
}

func (db *DB) connectWriter() (err error) {
	db.writer, err = connect(context.Background(), db.pool)
	if err != nil {
		return err
	}
	// The busy handler sleeps for up to 100 ms, so execWhenFree stands in for it.
	for _, pragma := range []string{
		"busy_timeout = 0", "journal_mode = WAL", "synchronous = FULL", "fullfsync = ON",
		"secure_delete = FAST", "journal_size_limit = 33554432", "cache_size = -16384",
	} {
		if err := db.writer.execWhenFree("PRAGMA " + pragma); err != nil {
			return err
		}
	}
	return nil
}

// signingKey doubles as the check that the database key is right.
func (db *DB) signingKey(c *conn) (ed25519.PrivateKey, error) {
	var (
		encrypted bool
		stored    []byte
	)
	if err := c.row("SELECT encrypted, signing_key FROM meta").Scan(&encrypted, &stored); err != nil {
		return nil, err
	}
	switch {
	case encrypted && !db.vault.Encrypts():
		return nil, fmt.Errorf("%w: the file is encrypted, and no key was given", ErrKey)
	case !encrypted && db.vault.Encrypts():
		return nil, fmt.Errorf("%w: a key was given, and the file is not encrypted", ErrKey)
	}
	seed, err := db.vault.Open(nil, vault.SigningKey, 0, stored)
	if err != nil || len(seed) != ed25519.SeedSize {
		return nil, ErrKey
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

func (db *DB) verifyKey(c *conn) error {
	_, err := db.signingKey(c)
	return err
}

// read runs f on a snapshot. It holds up no writer.
func (db *DB) read(ctx context.Context, f func(*conn) error) error {
	if err := db.intact(); err != nil {
		return err
	}
	c, err := connect(ctx, db.pool)
	if err != nil {
		return err
	}
	defer c.close()
	return c.transact("BEGIN", f)
}

// write runs f in a transaction that is durable on return. Keep f short.
func (db *DB) write(ctx context.Context, f func(*conn) error) error {
	return db.writeWithin(ctx, patience, f)
}

var errBusy = errors.New("another process keeps its write lock, as a command does that is stopped; resume or end that process")

// writeWithin fails with errBusy if the write lock is not free in time. While it
// waits, others can use the connection.
func (db *DB) writeWithin(ctx context.Context, limit time.Duration, f func(*conn) error) error {
	for start := time.Now(); ctx.Err() == nil; time.Sleep(retry) {
		err := db.tryWrite(f)
		if !errors.Is(err, errBusy) {
			return err
		}
		if time.Since(start) >= limit {
			return fmt.Errorf("database %s: %w", db.path, err)
		}
	}
	return ctx.Err()
}

// writing is held, shared, for each write transaction of this process.
var writing sync.RWMutex

// BetweenWrites runs f while this process has no database's write lock. A
// program that suspends itself in f does not hold up an HSS.
func BetweenWrites(f func()) {
	writing.Lock()
	defer writing.Unlock()
	f()
}

func (db *DB) tryWrite(f func(*conn) error) error {
	writing.RLock()
	defer writing.RUnlock()
	return db.withWriter(func(c *conn) error {
		if err := db.guard(c); err != nil {
			return err
		}
		err := c.exec("BEGIN IMMEDIATE")
		if hasCode(err, sqlite3.SQLITE_BUSY) {
			return errBusy
		}
		if err != nil {
			return err
		}
		return c.finish(f)
	})
}

func (db *DB) withWriter(f func(*conn) error) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.writer == nil {
		return store.ErrClosed
	}
	return f(db.writer)
}

// Close implements [store.Store].
func (db *DB) Close() error {
	db.mu.Lock()
	defer db.mu.Unlock()
	defer db.release()
	if db.writer != nil {
		_ = db.guard(db.writer) // for what it saves
		db.writer.close()
		db.writer = nil
	}
	return db.pool.Close()
}
