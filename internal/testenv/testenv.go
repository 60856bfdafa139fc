// Package testenv finds what tests need from outside the project: programs,
// sample data, and a network or a kernel of their own.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Root returns the top of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Shared returns the path of sample data that is kept beside the checkout, in
// ../shared, and skips the test if it is not there.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("needs the sample data ../shared/%s, which is not part of the project", name)
	}
	return path
}

// Packaged returns the path of a program that .ci/run installs. Without it the
// test fails in CI, and skips elsewhere.
func Packaged(t testing.TB, program string) string {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") != "" {
		t.Fatalf("%s is not on PATH, though CI installs it", program)
	}
	return Peer(t, program)
}

// Peer returns the path of a program that users build themselves, such as
// srsenb, and skips the test if it is not on PATH.
func Peer(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		t.Skipf("needs %s on PATH", program)
	}
	return path
}

// Soak picks the size of a hardness test: long under make soak, and short otherwise.
func Soak(short, long int) int {
	if os.Getenv("COVEY_SOAK") != "" {
		return long
	}
	return short
}
