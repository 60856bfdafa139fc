package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// programForAll copies the test binary to where any user can run it.
func programForAll(t *testing.T) string {
	if os.Geteuid() != 0 {
		t.Skip("only root can act as another user")
	}
	self, _ := os.Executable()
	binary, err := os.ReadFile(self)
	if err != nil {
		t.Fatal(err)
	}
	program := filepath.Join(t.TempDir(), "covey")
	if err := os.WriteFile(program, binary, 0o700); err != nil {
		t.Fatal(err)
	}
	dir, _ := os.Getwd()
	for _, path := range []string{program, filepath.Dir(program), dir, filepath.Dir(dir), "covey.yaml"} {
		if err := os.Chmod(path, 0o755); err != nil {
			t.Fatal(err)
		}
	}
	return program
}

func TestOtherUsersReadTheAPIOnlyIfListedOrWithTheToken(t *testing.T) {
	const listed, other = 4321, 4322
	s := newSite(t)
	program := programForAll(t)
	putFile(t, "covey.yaml", s.config+"local_users: [4321]\n")
	s.start("up")
	as := func(user uint32, token string, args []string, texts ...string) {
		t.Helper()
		cmd := exec.Command(program, args...)
		cmd.Env = []string{asProgram + "=1", "COVEY_API_TOKEN=" + token}
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: user, Gid: user}}
		out, err := cmd.CombinedOutput()
		if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran {
			t.Skipf("another user cannot run a program from here: %v", err)
		}
		expectTexts(t, cmd.String(), string(out), texts...)
	}
	// Neither can read the file of the token.
	status, why := []string{"status", "-c", "covey.yaml"}, []string{"why", "001010000000001", "-c", "covey.yaml"}
	as(listed, "", status, "Functions hss")
	as(other, "", status, "401", "local user 4322", "local_users", "sudo")
	as(other, "", why, "401", "local_users", "sudo")
	as(other, "the-first-of-two-tokens", why, "is offline")
}
