package testenv

import (
	"io"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

// Stranger is a user that no list admits by default.
const Stranger = 54321

// AsUser gives a user the socket that open makes, and holds it open until the test
// ends, where the collector would close it. It skips the test without the right to.
func AsUser[T io.Closer](t testing.TB, uid int, open func() (T, error)) T {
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
	t.Cleanup(func() { _ = opened.Close() })
	return opened
}
