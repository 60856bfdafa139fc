package sqlite

import (
	"context"
	"errors"
	"fmt"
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
func tryLock(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, private)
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

func lockServing(path string) (*os.File, error) {
	f, err := tryLock(path + serveLock)
	if errors.Is(err, errLocked) {
		return nil, fmt.Errorf("database %s: %w; stop that first", path, ErrServed)
	}
	return f, err
}

// lockEditing waits for the edit in progress, if there is one.
func lockEditing(ctx context.Context, path string) (*os.File, error) {
	for wait := retry; ; wait = min(2*wait, 20*time.Millisecond) {
		if f, err := tryLock(path + editLock); !errors.Is(err, errLocked) {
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
