//go:build interop

package test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"text/template"
	"time"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

const (
	// envDir carries the directory of what is made once, on the host, to the
	// runs of this binary in a namespace or a guest.
	envDir = "COVEY_TEST_DIR"
	// envKeep names a directory in which to keep each test's logs and a capture.
	envKeep = "COVEY_TEST_KEEP"

	// patience suits user-mode Linux on a busy machine.
	patience = 10 * time.Minute
)

func TestMain(m *testing.M) {
	if os.Getenv(envDir) == "" {
		dir, err := os.MkdirTemp("", "covey-interop")
		if err == nil {
			err = os.Setenv(envDir, dir)
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		defer func() { _ = os.RemoveAll(dir) }()
	}
	m.Run()
}

// need skips the test unless the programs are on PATH, and builds covey. A test
// calls it before it moves to a guest, which would take long over both.
func need(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		testenv.Peer(t, program)
	}
	if _, err := os.Stat(coveyPath()); err == nil {
		return
	}
	build := exec.Command("go", "build", "-o", coveyPath(), "./cmd/covey")
	build.Dir = testenv.Root()
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building covey: %v\n%s", err, out)
	}
}

func coveyPath() string { return filepath.Join(os.Getenv(envDir), "covey") }

// A lab is the programs of one test and the directory that they work in.
type lab struct {
	t   *testing.T
	Dir string
}

func newLab(t *testing.T) *lab {
	l := &lab{t: t, Dir: t.TempDir()}
	if keep := os.Getenv(envKeep); keep != "" {
		l.Dir = filepath.Join(keep, t.Name())
		check.NoError(l.t, os.RemoveAll(l.Dir))
		check.NoError(l.t, os.MkdirAll(l.Dir, 0o700))
		l.capture("all.pcap", "not port 2000 and not port 2001") // all but the radio's samples
	}
	return l
}

// in returns the lab for use by a subtest.
func (l *lab) in(t *testing.T) *lab { return &lab{t: t, Dir: l.Dir} }

// write makes a file in the lab's directory and returns its path.
func (l *lab) write(name, content string) string {
	l.t.Helper()
	path := filepath.Join(l.Dir, name)
	check.NoError(l.t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// render fills in a template of testdata.
func (l *lab) render(name string, data any) string {
	l.t.Helper()
	tmpl, err := template.ParseFiles(filepath.Join("testdata", name))
	check.NoError(l.t, err)
	var out bytes.Buffer
	check.NoError(l.t, tmpl.Execute(&out, data))
	return out.String()
}

// configure writes a template of testdata, filled in from the lab, and returns its path.
func (l *lab) configure(name string) string {
	l.t.Helper()
	return l.write(filepath.Base(name), l.render(name, l))
}

func (l *lab) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = l.Dir
	return cmd
}

// start runs a program until the test ends.
func (l *lab) start(program string, args ...string) *testenv.Process {
	l.t.Helper()
	return l.startCommand(l.command(program, args...))
}

func (l *lab) startCommand(cmd *exec.Cmd) *testenv.Process {
	l.t.Helper()
	p := testenv.StartCommand(l.t, cmd)
	p.Patience = patience
	if os.Getenv(envKeep) != "" {
		l.t.Cleanup(func() {
			l.write(fmt.Sprintf("%s.%d.log", filepath.Base(cmd.Path), p.Pid()), cmd.String()+"\n"+p.Output())
		})
	}
	return p
}

// covey starts one of covey's servers, and waits until it is ready and, if it
// dials an HSS, has reached it.
func (l *lab) covey(function string, args ...string) *testenv.Process {
	l.t.Helper()
	p := l.start(coveyPath(), append([]string{function}, args...)...)
	p.WaitFor(`\bready\b`)
	if function != "hss" && function != "gateway" {
		p.WaitFor(`Diameter peer is up.*peer=hss\.localdomain`)
	}
	return p
}

// run runs a program to a good end, and returns its standard output.
func (l *lab) run(program string, args ...string) string {
	l.t.Helper()
	var stderr strings.Builder
	cmd := l.command(program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		l.t.Fatalf("%v: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

// capture records what passes a filter on loopback, until the process is stopped.
func (l *lab) capture(file, filter string) *testenv.Process {
	l.t.Helper()
	p := l.start(testenv.Packaged(l.t, "dumpcap"), "-q", "-P", "-B", "64", "-i", "lo", "-f", filter, "-w", file)
	p.WaitFor("File: ")
	return p
}
