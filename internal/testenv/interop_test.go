//go:build interop

package testenv

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func wantOnlyLoopback(t *testing.T) {
	t.Helper()
	interfaces, err := net.Interfaces()
	if err != nil {
		t.Fatal(err)
	}
	for _, i := range interfaces {
		if up := i.Flags&net.FlagUp != 0; up != (i.Name == "lo") {
			t.Errorf("interface %s is %v", i.Name, i.Flags)
		}
	}
}

func TestInteropNamespace(t *testing.T) {
	t.Run("a subtest (with signs)", func(t *testing.T) {
		if InNamespace(t) {
			wantOnlyLoopback(t)
		}
	})
}

func TestInteropKernelSCTP(t *testing.T) {
	if !OnKernelSCTP(t) {
		return
	}
	wantOnlyLoopback(t)
	if !hostHasSCTP() {
		t.Error("no SCTP")
	}
}

// A helper that lost the verdict of the second run would make every interop test pass.
func TestInteropVerdictComesBack(t *testing.T) {
	if verdict := os.Getenv("VERDICT"); verdict != "" {
		if InNamespace(t) {
			map[string]func(...any){"FAIL": t.Fatal, "SKIP": t.Skip, "PASS": t.Log}[verdict]("said inside")
		}
		return
	}
	if namespaceWrapper(t) == nil {
		t.Skip("needs the right to make a network namespace")
	}
	for _, verdict := range []string{"FAIL", "SKIP", "PASS"} {
		t.Setenv("VERDICT", verdict)
		p := Start(t, os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
		if err := p.Wait(); (err != nil) != (verdict == "FAIL") {
			t.Errorf("%s: ended with %v", verdict, err)
		}
		p.WaitFor(`(?ms)said inside.*^--- ` + verdict)
	}
}

func TestInteropGuestKeepsArgumentsAndStatus(t *testing.T) {
	Packaged(t, "linux.uml")
	const odd = `a 'b' "$c" *`
	out, err := exec.Command(filepath.Join(Root(), "test", "with-kernel-sctp"), "--guest", "sh", "-c", `echo "$0"; exit 7`, odd).CombinedOutput()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 7 || strings.TrimSpace(string(out)) != odd {
		t.Errorf("got %q, %v", out, err)
	}
}

func TestInteropProcess(t *testing.T) {
	p := Start(t, "sh", "-c", `trap 'echo bye; exit' TERM; echo port 1; echo port 2 >&2; while :; do sleep 0.1; done`)
	if got := p.WaitForCount(`port (\d)`, 2)[1]; got != "2" || p.Ended() {
		t.Errorf("second port %s, ended %v", got, p.Ended())
	}
	p.Stop()
	if !p.Ended() || !strings.Contains(p.Output(), "bye") {
		t.Errorf("not stopped gracefully: %q", p.Output())
	}
}
