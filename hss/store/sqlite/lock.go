package sqlite

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	sqlite3 "modernc.org/sqlite/lib"

	"github.com/covey-epc/covey/internal/lockedfile"
)

// lock is a byte of the database file, far beyond those that SQLite locks. So
// it cannot be removed, and the kernel releases it when its holder dies.
//
// These are open file description locks, which we set ourselves. A lock library
// takes only whole files, and would open and close a descriptor of its own.
type lock int

const (
	serveLock lock = iota
	editLock
	openLock
	lockCount

	firstLockByte = 1 << 40
	// sqliteSharedByte is one of those that SQLite must have to itself to move
	// the WAL into the file at a close (its file format, 1.4).
	sqliteSharedByte = 1<<30 + 2
)

// handle is this process's descriptor of a database file. All who have the file
// open share it, since closing any descriptor drops SQLite's own locks.
type handle struct {
	file  *os.File
	info  os.FileInfo
	users int
	held  [lockCount]atomic.Bool
}

var handles struct {
	sync.Mutex
	open []*handle
}

func acquire(path string) (*handle, error) {
	handles.Lock()
	defer handles.Unlock()
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	for _, h := range handles.open {
		if os.SameFile(h.info, info) {
			h.users++
			return h, nil
		}
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	h := &handle{file: file, info: info, users: 1}
	handles.open = append(handles.open, h)
	return h, nil
}

func (h *handle) release() {
	handles.Lock()
	defer handles.Unlock()
	h.users--
	if h.users == 0 {
		handles.open = slices.DeleteFunc(handles.open, func(o *handle) bool { return o == h })
		_ = h.file.Close() // nothing was written through it
	}
}

func (h *handle) setLock(kind int16, at int64) error {
	err := syscall.FcntlFlock(h.file.Fd(), sqlite3.F_OFD_SETLK, &syscall.Flock_t{Type: kind, Start: at, Len: 1})
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EACCES) {
		return lockedfile.ErrLocked
	}
	return err
}

// try takes a lock, or fails with lockedfile.ErrLocked.
func (h *handle) try(l lock) (unlock func(), err error) {
	wasHeld := h.held[l].Swap(true)
	if wasHeld {
		return nil, lockedfile.ErrLocked
	}
	if err := h.setLock(syscall.F_WRLCK, firstLockByte+int64(l)); err != nil {
		h.held[l].Store(false)
		return nil, err
	}
	return sync.OnceFunc(func() {
		_ = h.setLock(syscall.F_UNLCK, firstLockByte+int64(l)) // fails only if the file is closed
		h.held[l].Store(false)
	}), nil
}

// wait takes a lock once it is free.
func (h *handle) wait(ctx context.Context, l lock) (unlock func(), err error) {
	for wait := retry; ; wait = min(2*wait, 20*time.Millisecond) {
		unlock, err := h.try(l)
		if !errors.Is(err, lockedfile.ErrLocked) {
			return unlock, err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, fmt.Errorf("waiting for another edit of %s: %w", h.file.Name(), ctx.Err())
		}
	}
}

// pin keeps SQLite from writing the WAL into the file when it closes.
func (h *handle) pin() {
	_ = h.setLock(syscall.F_RDLCK, sqliteSharedByte) // our connections hold the same, so it is free
}

// asServed words the failure to take a lock that an HSS holds.
func asServed(err error) error {
	if errors.Is(err, lockedfile.ErrLocked) {
		return fmt.Errorf("%w; stop that first", ErrServed)
	}
	return err
}

// exclusively runs f, which may rewrite the whole file, while nothing serves or edits it.
func (db *DB) exclusively(ctx context.Context, f func() error) error {
	stopServing, err := db.handle.try(serveLock)
	if err != nil {
		return asServed(err)
	}
	defer stopServing()
	stopEditing, err := db.handle.wait(ctx, editLock)
	if err != nil {
		return err
	}
	defer stopEditing()
	if err := forgetBase(db.path); err != nil {
		return err
	}
	return f()
}
