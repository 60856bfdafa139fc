package sqlite

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"
)

// The locks are files beside the database, since closing any descriptor of
// the database itself would drop SQLite's own locks. The kernel releases them
// when their holder dies.
const (
	serveLock = "-serve"
	editLock  = "-edit"
)

var errLocked = errors.New("locked")

// tryLock returns a file that holds the lock until it is closed.
func tryLock(path, lock string) (*os.File, error) {
	f, err := os.OpenFile(path+lock, os.O_RDONLY|os.O_CREATE|os.O_EXCL, private)
	if err == nil {
		shareOwner(path, f)
	} else if errors.Is(err, fs.ErrExist) {
		f, err = os.Open(path + lock)
	}
	if err != nil {
		return nil, err
	}
	if err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
		return f, nil
	}
	_ = f.Close()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, errLocked
	}
	return nil, err
}

// shareOwner keeps a command run by root from locking the database's owner out.
func shareOwner(path string, f *os.File) {
	if info, err := os.Stat(path); err == nil {
		if owner, ok := info.Sys().(*syscall.Stat_t); ok {
			_ = f.Chown(int(owner.Uid), int(owner.Gid)) // others cannot, and need not
		}
	}
}

func lockServing(path string) (*os.File, error) {
	f, err := tryLock(path, serveLock)
	if errors.Is(err, errLocked) {
		return nil, fmt.Errorf("database %s: %w; stop that first", path, ErrServed)
	}
	return f, err
}

// lockEditing waits for the edit in progress, if there is one.
func lockEditing(ctx context.Context, path string) (*os.File, error) {
	for wait := retry; ; wait = min(2*wait, 20*time.Millisecond) {
		if f, err := tryLock(path, editLock); !errors.Is(err, errLocked) {
			return f, err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, fmt.Errorf("waiting for another edit of %s: %w", path, ctx.Err())
		}
	}
}

// exclusively runs f while nothing serves or edits the file.
func exclusively(ctx context.Context, path string, f func() error) error {
	serving, err := lockServing(path)
	if err != nil {
		return err
	}
	defer serving.Close()
	editing, err := lockEditing(ctx, path)
	if err != nil {
		return err
	}
	defer editing.Close()
	return f()
}
