package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func becomeNewUser(t *testing.T) { t.Setenv("XDG_STATE_HOME", t.TempDir()) }

func TestEachUserHasKeysOfTheirOwn(t *testing.T) {
	becomeNewUser(t)
	ours := expectOK(t, "sim subscribers --devices 3")
	if longer := expectOK(t, "sim subscribers --devices 4"); !strings.HasPrefix(longer, ours) {
		t.Error("one user got two sets of keys")
	}
	fleets := []string{ours, expectOK(t, "sim subscribers --devices 3 --plmn 999/70"), expectOK(t, "sim subscribers --devices 3 --seed 1")}
	becomeNewUser(t)
	keys := map[string]bool{}
	for _, fleet := range append(fleets, expectOK(t, "sim subscribers --devices 3")) {
		for _, row := range strings.Fields(fleet)[1:] {
			cells := strings.Split(row, ",")
			keys[cells[1]], keys[cells[2]] = true, true
		}
	}
	if len(keys) != 4*3*2 {
		t.Errorf("12 cards have %d different keys", len(keys))
	}
}

func TestSeedsAndOwnCoresNeedNoHome(t *testing.T) {
	t.Setenv("XDG_STATE_HOME", "")
	t.Setenv("HOME", "")
	// Databases hold these keys, so they must never change.
	expectOK(t, "sim subscribers --devices 2 --seed 1", "001010000000002,96652686a08f41073dbecd450c5241a7,a2a84339e5eac37f7eefee84fb2f0a09")
	expectOK(t, "sim subscribers --devices 1 --seed 0", "001010000000001,d9877ece6d368aac1a6f419ec627c76b,1bfb1fa37c41a11ea46add6a48d89474")
	for _, scenario := range []string{"attach", "handover", "wifi"} {
		expectOK(t, "sim "+scenario+" --devices 1 --json", `"seed":1`, `"succeeded":1`)
	}
	expectFailure(t, "sim subscribers", "$HOME", "--seed", "--subscribers")
}

func TestFleetOfAnotherUserIsExplained(t *testing.T) {
	s := newSite(t)
	putFile(t, "fleet.csv", expectOK(t, "sim subscribers --devices 3"))
	expectOK(t, "subscriber import fleet.csv")
	s.start("up")
	expectOK(t, "sim attach --devices 3 --mme "+s.host, "3 of 3 devices succeeded")
	becomeNewUser(t)
	expectFailure(t, "sim attach --devices 3 --mme "+s.host, "covey/fleet-secret", "give --subscribers or that --seed")
	expectOK(t, s.attach("fleet.csv"), "3 of 3 devices succeeded")
}

func TestAFleetThatGoesToAFileIsPrivate(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "fleet.csv"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	if err := f.Chmod(0o644); err != nil {
		t.Fatal(err)
	}
	code := run(t.Context(), strings.Fields("sim subscribers --devices 1"), strings.NewReader(""), f, io.Discard)
	if info, err := f.Stat(); code != 0 || err != nil || info.Size() == 0 || info.Mode().Perm() != 0o600 {
		t.Errorf("exit %d; the file is %v, %v", code, info, err)
	}
}
