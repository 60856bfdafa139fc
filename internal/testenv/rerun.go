package testenv

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// These mark a test binary that was started by another.
const (
	envKernel    = "COVEY_TEST_KERNEL"
	envNamespace = "COVEY_TEST_NAMESPACE"
)

// InNamespace moves a test to a fresh network namespace, where loopback is up
// and fixed addresses are free. It runs the test again there, takes over the
// result and returns false; in that second run it returns true. So a test starts:
//
//	if !testenv.InNamespace(t) {
//		return
//	}
//
// Without the right to make a namespace, the test skips.
func InNamespace(t *testing.T) bool {
	t.Helper()
	if os.Getenv(envNamespace) != "" {
		return true
	}
	wrapper := namespaceWrapper(t)
	if wrapper == nil {
		t.Skip("needs the right to make a network namespace: root, or user namespaces")
	}
	rerun(t, wrapper, envNamespace)
	return false
}

// OnKernelSCTP is like InNamespace, and the kernel there has SCTP. If the host's
// has none, the test runs in user-mode Linux, which is several times slower and
// reaches none of the host's sockets. Either way the network and its sysctls
// are the test's own.
func OnKernelSCTP(t *testing.T) bool {
	t.Helper()
	if os.Getenv(envKernel) != "" {
		return true
	}
	var wrapper []string
	if hostHasSCTP() {
		wrapper = namespaceWrapper(t)
	}
	if wrapper == nil {
		Packaged(t, "linux.uml")
		wrapper = []string{filepath.Join(Root(), "test", "with-kernel-sctp"), "--guest"}
	}
	rerun(t, wrapper, envKernel, envNamespace)
	return false
}

// HostAddress is where a test under OnKernelSCTPBeside finds its server.
const HostAddress = "192.0.2.1"

// OnKernelSCTPBeside is OnKernelSCTP for a test with a server that user-mode
// Linux cannot run, such as mongod. It calls start once, on the host's kernel,
// in a namespace that has HostAddress and that the test can reach.
func OnKernelSCTPBeside(t *testing.T, start func()) bool {
	t.Helper()
	if os.Getenv(envKernel) != "" {
		return true
	}
	if !InNamespace(t) {
		return false
	}
	const tap = "guest0"
	IP(t, "tuntap add "+tap+" mode tap", "address add "+HostAddress+"/30 dev "+tap, "link set "+tap+" up")
	start()
	if hostHasSCTP() {
		return true
	}
	t.Setenv("GUEST_TAP", tap)
	return OnKernelSCTP(t)
}

// IP runs commands of ip(8), such as "link set lo up".
func IP(t testing.TB, commands ...string) {
	t.Helper()
	cmd := exec.Command("sh", "-c", `PATH="$PATH:/usr/sbin:/sbin" exec ip -batch -`)
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("ip %q: %v: %s", commands, err, out)
	}
}

func hostHasSCTP() bool {
	const protoSCTP = 132
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, protoSCTP)
	return err == nil && syscall.Close(fd) == nil
}

// namespaceWrapper returns the words that run a command in a new namespace, or nil.
func namespaceWrapper(t *testing.T) []string {
	t.Helper()
	wrapper := []string{Peer(t, "unshare"), "--net"}
	if os.Geteuid() != 0 {
		wrapper = append(wrapper, "--map-root-user")
	}
	wrapper = append(wrapper, "sh", "-c", `PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && exec "$@"`, "sh")
	if out, err := exec.Command(wrapper[0], append(wrapper[1:], "true")...).CombinedOutput(); err != nil {
		t.Logf("no namespace: %v: %s", err, out)
		return nil
	}
	return wrapper
}

// rerun runs t alone behind a wrapper, with the marks set, and adopts its result.
func rerun(t *testing.T, wrapper []string, marks ...string) {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	args := append(wrapper[1:], self, "-test.v", "-test.run="+runPattern(t.Name()))
	if testing.Short() {
		args = append(args, "-test.short")
	}
	ctx, env := t.Context(), os.Environ()
	if deadline, ok := t.Deadline(); ok {
		// The inner run gives up first, so that its stacks are shown.
		left := time.Until(deadline)
		args = append(args, "-test.timeout="+(left*8/10).String())
		env = append(env, fmt.Sprintf("GUEST_SECONDS=%.0f", left.Seconds()))
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, left*95/100)
		defer cancel()
	}
	cmd := exec.CommandContext(ctx, wrapper[0], args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = stopGrace
	cmd.Env = env
	for _, mark := range marks {
		cmd.Env = append(cmd.Env, mark+"=1")
	}
	out, err := cmd.CombinedOutput()
	ended := func(verdict string) bool { return bytes.Contains(out, []byte("--- "+verdict+": "+t.Name()+" (")) }
	// The bars keep tools that read test output from taking these lines for their own.
	shown := "\n| " + strings.ReplaceAll(strings.TrimSpace(string(out)), "\n", "\n| ")
	switch {
	case err != nil:
		t.Fatalf("%v%s", err, shown)
	case ended("SKIP"):
		t.Skip(shown)
	case ended("PASS"):
		t.Log(shown)
	default:
		t.Fatalf("the test did not run%s", shown)
	}
}

// runPattern matches one test, and of its subtests those that -run asks for.
func runPattern(name string) string {
	levels := strings.Split(name, "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	if run := flag.Lookup("test.run").Value.String(); !strings.Contains(run, "|") {
		asked := strings.Split(run, "/")
		levels = append(levels, asked[min(len(levels), len(asked)):]...)
	}
	return strings.Join(levels, "/")
}
