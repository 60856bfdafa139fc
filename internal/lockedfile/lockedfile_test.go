package lockedfile

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/covey-epc/covey/internal/check"
)

func TestLockLastsUntilCloseAndFollowsARename(t *testing.T) {
	first, second := filepath.Join(t.TempDir(), "first"), filepath.Join(t.TempDir(), "second")
	_, err := Open(first, os.O_RDWR)
	check.ErrorIs(t, err, fs.ErrNotExist)

	f := check.Must(Open(first, os.O_RDWR|os.O_CREATE|os.O_EXCL))
	check.Is(t, "the mode", check.Must(f.Stat()).Mode(), 0o600)
	check.NoError(t, os.Rename(first, second))
	_, err = Open(second, os.O_RDONLY)
	check.ErrorIs(t, err, ErrLocked)

	check.NoError(t, f.Close())
	check.NoError(t, check.Must(Open(second, os.O_RDONLY)).Close())
}

// Earlier releases call flock(2) on the file, and one may still be running.
func TestPlainFlockExcludesAndIsExcluded(t *testing.T) {
	plain := check.Must(os.Create(filepath.Join(t.TempDir(), "state")))
	defer plain.Close()
	lockPlain := func() error { return syscall.Flock(int(plain.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) }

	f := check.Must(Open(plain.Name(), os.O_RDWR))
	check.ErrorIs(t, lockPlain(), syscall.EWOULDBLOCK)
	check.NoError(t, f.Close())

	check.NoError(t, lockPlain())
	_, err := Open(plain.Name(), os.O_RDWR)
	check.ErrorIs(t, err, ErrLocked)
}
