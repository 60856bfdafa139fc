package testenv

import (
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

// Stranger is a user that no list admits by default.
const Stranger = 54321

// AsUser gives a user the sockets that open makes. It skips the test without the right to.
func AsUser[T any](t testing.TB, uid int, open func() (T, error)) T {
	t.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	_ = unix.Setfsuid(uid)
	defer func() { _ = unix.Setfsuid(os.Geteuid()) }()
	if now, _ := unix.SetfsuidRetUid(-1); now != uid {
		t.Skip("needs root, to make another user's socket")
	}
	opened, err := open()
	if err != nil {
		t.Fatal(err)
	}
	return opened
}
