package testenv

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	stopGrace = 5 * time.Second // between SIGTERM and SIGKILL
	shownTail = 200             // lines of a log that a failed test shows
)

// Process is an outside program that runs for the length of a test.
type Process struct {
	// Patience bounds WaitFor, WaitForCount and Wait. It starts at a minute.
	Patience time.Duration

	t    testing.TB
	cmd  *exec.Cmd
	log  string
	done chan struct{}
	err  error // set before done is closed
}

// Start runs a program. See StartCommand.
func Start(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	return StartCommand(t, exec.Command(program, args...))
}

// StartCommand starts cmd in a process group of its own, with both its outputs
// in a log. When the test ends the group is stopped, and if the test has failed
// the end of the log is shown.
func StartCommand(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "output.log"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = log.Close() }()
	cmd.Stdout, cmd.Stderr = log, log
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
	dieWithParent(cmd.SysProcAttr)
	p := &Process{Patience: time.Minute, t: t, cmd: cmd, log: log.Name(), done: make(chan struct{})}
	started := make(chan error)
	go p.run(started)
	if err := <-started; err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		p.Stop()
		if t.Failed() {
			lines := strings.SplitAfter(p.Output(), "\n")
			t.Logf("%v ended with %v, after:\n%s", cmd, cmd.ProcessState, strings.Join(lines[max(0, len(lines)-shownTail):], ""))
		}
	})
	return p
}

func (p *Process) run(started chan<- error) {
	// The parent that dieWithParent watches is this thread, so it has to stay.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	err := p.cmd.Start()
	started <- err
	if err == nil {
		p.err = p.cmd.Wait()
		_ = syscall.Kill(-p.Pid(), syscall.SIGKILL) // children that it left behind
		close(p.done)
	}
}

// Pid returns the process's identifier.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Output returns all that the process has written so far.
func (p *Process) Output() string {
	p.t.Helper()
	out, err := os.ReadFile(p.log)
	if err != nil {
		p.t.Error(err)
	}
	return string(out)
}

// WaitFor waits until the output matches a regular expression, and returns the
// match and its groups. The test fails if the process or Patience ends first.
func (p *Process) WaitFor(pattern string) []string {
	p.t.Helper()
	return p.WaitForCount(pattern, 1)
}

// WaitForCount is WaitFor for the nth match, counted from 1.
func (p *Process) WaitForCount(pattern string, n int) []string {
	p.t.Helper()
	re, deadline := regexp.MustCompile(pattern), time.Now().Add(p.Patience)
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		ended := p.Ended()
		if matches := re.FindAllStringSubmatch(p.Output(), n); len(matches) == n {
			return matches[n-1]
		}
		if ended {
			p.t.Fatalf("%s ended before match %d of %q", p.cmd.Path, n, pattern)
		}
		if time.Now().After(deadline) {
			p.t.Fatalf("%s wrote no match %d of %q in %v", p.cmd.Path, n, pattern, p.Patience)
		}
		time.Sleep(pause)
	}
}

// Ended reports whether the process has ended.
func (p *Process) Ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end by itself, and returns what exec.Cmd.Wait does.
func (p *Process) Wait() error {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(p.Patience):
		p.t.Fatalf("%s did not end in %v", p.cmd.Path, p.Patience)
	}
	return p.err
}

// Signal sends a signal to the process and its children, unless it has ended.
func (p *Process) Signal(sig syscall.Signal) {
	p.t.Helper()
	if p.Ended() {
		return
	}
	if err := syscall.Kill(-p.Pid(), sig); err != nil && !errors.Is(err, syscall.ESRCH) {
		p.t.Errorf("signal %s: %v", p.cmd.Path, err)
	}
}

// Stop ends the process by SIGTERM, or five seconds later by Kill.
func (p *Process) Stop() {
	p.Signal(syscall.SIGTERM)
	select {
	case <-p.done:
	case <-time.After(stopGrace):
		p.Kill()
	}
}

// Kill ends the process as a crash would, and waits for that.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.done
}
