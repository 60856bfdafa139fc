package usersecret

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

func newHome(t *testing.T) (path string) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("XDG_STATE_HOME", "")
	return filepath.Join(home, ".local", "state", "covey", "fleet-secret")
}

func TestRacersAgreeOnOnePrivateFile(t *testing.T) {
	path := newHome(t)
	var secrets [16]Secret
	var racers sync.WaitGroup
	for i := range secrets {
		racers.Go(func() {
			var err error
			secrets[i], err = Load()
			if err != nil {
				t.Error(err)
			}
		})
	}
	racers.Wait()
	for _, s := range secrets {
		if s != secrets[0] || s == (Secret{}) {
			t.Fatal("the racers have different secrets, or none")
		}
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
	if left, _ := os.ReadDir(filepath.Dir(path)); len(left) != 1 {
		t.Errorf("the directory holds %v", left)
	}
}

func TestUnreadableFileIsKept(t *testing.T) {
	path, digits := newHome(t), strings.Repeat("ab", 32)
	if _, err := Load(); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"":                                   "damaged",
		"covey-fleet-secret 1 " + digits[2:]: "damaged",
		"covey-fleet-secret 2 " + digits:     "not of version 1",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(); err == nil || !strings.Contains(err.Error(), path+" is "+want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
		if now, _ := os.ReadFile(path); string(now) != text {
			t.Errorf("%q was replaced", text)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("covey-fleet-secret 1 " + strings.Repeat("ab", 32) + "\n")
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := parse("file", text); err == nil && !strings.Contains(strings.ToLower(text), hex.EncodeToString(s[:])) {
			t.Errorf("%q does not hold the secret that it gave", text)
		}
	})
}
