package main

import (
	"context"
	"io"
	"net"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	dt "github.com/covey-epc/covey/diameter/diametertest"
)

// fullPipe returns a pipe that takes no more until it is read.
func fullPipe(t *testing.T) (r, w *os.File) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	for n := 1; n > 0; {
		_ = w.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
		n, _ = w.Write(make([]byte, 1<<20))
	}
	return r, w
}

func TestCoreServesAndStopsWhateverBecomesOfItsLog(t *testing.T) {
	for _, fate := range []string{"stalled", "closed"} {
		t.Run(fate, func(t *testing.T) {
			s := newSite(t)
			putCards(t, "cards.csv", 1, 3)
			expectOK(t, "subscriber import cards.csv")
			reader, writer := fullPipe(t)
			if fate == "closed" {
				reader.Close()
			}
			self, _ := os.Executable()
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
			defer cancel()
			core := exec.CommandContext(ctx, self, "up", "-c", "covey.yaml")
			core.Env, core.Stderr = append(os.Environ(), asProgram+"=1"), writer
			if err := core.Start(); err != nil {
				t.Fatal(err)
			}
			dt.Until(t, "the API listens", func() bool {
				conn, err := net.Dial("tcp", s.host+":9090")
				return err == nil && conn.Close() == nil
			})
			expectOK(t, s.attach("cards.csv"))
			s.get("/readyz", "", 200)
			s.get("/metrics", "", 200, "covey_log_lines_dropped_total")
			if fate == "closed" {
				expectOK(t, "status -c covey.yaml", "lines were dropped")
			}
			_ = core.Process.Signal(syscall.SIGTERM)
			if err := core.Wait(); err != nil {
				t.Errorf("after SIGTERM: %v", err)
			}
		})
	}
}

func TestSignalEndsAFailureThatCannotBePrinted(t *testing.T) {
	reader, stalled := io.Pipe()
	defer reader.Close()
	signalled, cancel := context.WithCancel(t.Context())
	cancel()
	if code := run(signalled, []string{"up", "-c", "absent.yaml"}, nil, io.Discard, stalled); code != 1 {
		t.Errorf("exit %d", code)
	}
}

func TestFailedStartHasLoggedItsDatabase(t *testing.T) {
	s := newSite(t)
	putCards(t, "cards.csv", 1, 3)
	expectOK(t, "subscriber import cards.csv")
	taken, err := net.Listen("tcp", s.host+":3868")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	dir, _ := os.Getwd()
	expectFailure(t, "hss -c covey.yaml", "db="+dir+"/covey.db new=false subscribers=3", "in use")
}

func TestCommandsTakeDBURI(t *testing.T) {
	t.Chdir(t.TempDir())
	putCards(t, "cards.csv", 1, 3)
	t.Setenv("DB_URI", "named.db")
	expectOK(t, "subscriber import cards.csv")
	expectOK(t, "db check --db named.db", "3 subscribers")
	expectFailure(t, "db check --db covey.db", "does not exist")
}
