package testenv

import (
	"fmt"
	"os"
	"testing"
)

// OwnState is a package's tests, with a state directory of their own in place of the user's.
type OwnState struct{ m *testing.M }

// WithOwnState is for a TestMain whose tests may make the secret of generated fleets.
func WithOwnState(m *testing.M) OwnState { return OwnState{m} }

// Run is that of testing.M.
func (s OwnState) Run() int {
	dir, err := os.MkdirTemp("", "covey-state")
	if err == nil {
		defer os.RemoveAll(dir)
		err = os.Setenv("XDG_STATE_HOME", dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return s.m.Run()
}
