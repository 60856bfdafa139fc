// Package check has the few assertions that the tests of every package share.
// A function that takes a testing.TB ends the test if it fails, so call it on
// the test's own goroutine. The others panic, and suit tables and fixtures.
package check

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"
)

// NoError fails the test if there is an error.
func NoError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ErrorIs fails the test unless err is want, or wraps it.
func ErrorIs(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// Equal fails the test unless got is want.
func Equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	Is(t, "the value", got, want)
}

// Is is Equal for a value whose name the failure should give.
func Is[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %+v, want %+v", what, got, want)
	}
}

// Eventually polls until a condition holds, and fails the test if that takes
// longer than limit. It is for a state that no event announces, such as that of
// another process.
func Eventually(t testing.TB, limit time.Duration, what string, holds func() bool) {
	t.Helper()
	start := time.Now()
	for !holds() {
		waited := time.Since(start)
		if waited > limit {
			t.Fatalf("waited %v in vain until %s", limit, what)
		}
		time.Sleep(min(time.Millisecond+waited/4, 250*time.Millisecond))
	}
}

// Must returns v, and panics if there is an error.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Hex decodes hexadecimal digits, with any white space between them.
func Hex(digits string) []byte {
	return Must(hex.DecodeString(strings.Join(strings.Fields(digits), "")))
}
