package monitor

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
)

// output waits for open before it takes anything, and fails while it has an error.
type output struct {
	open chan struct{}
	err  error
	text strings.Builder
}

func (o *output) Write(b []byte) (int, error) {
	<-o.open
	if o.err != nil {
		return 0, o.err
	}
	return o.text.Write(b)
}

func stalledQueue() (*LogQueue, *output) {
	out := &output{open: make(chan struct{})}
	return NewLogQueue(out, func(w io.Writer) slog.Handler {
		return slog.NewTextHandler(w, &slog.HandlerOptions{Level: slog.LevelError})
	}), out
}

func TestStalledLogKeepsWhatFitsAndCountsTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lineSize, fit, extra = 1024, maxQueuedBytes / 1024, 50
		q, out := stalledQueue()
		var want strings.Builder
		for i := range 1 + fit + extra {
			line := fmt.Sprintf("%0*d\n", lineSize-1, i)
			_, _ = io.WriteString(q, line)
			if i <= fit { // the first is being written
				want.WriteString(line)
			}
			synctest.Wait()
		}
		q.Flush() // gives up
		close(out.open)
		q.Flush()
		rest, inOrder := strings.CutPrefix(out.text.String(), want.String())
		if !inOrder || !strings.HasSuffix(rest, " dropped=50\n") || strings.Count(rest, "\n") != 1 || q.Dropped() != extra {
			t.Errorf("%d dropped, and after the lines that fit: %.200q", q.Dropped(), rest)
		}
	})
}

func TestFailedWritesAreToldOnceTheLogWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, out := stalledQueue()
		close(out.open)
		for i, err := range []error{syscall.ENOSPC, syscall.EPIPE, nil, nil} {
			out.err = err
			fmt.Fprintln(q, i)
			q.Flush()
		}
		if got := out.text.String(); !strings.HasPrefix(got, "2\ntime=") || !strings.HasSuffix(got, " dropped=2\n3\n") {
			t.Errorf("wrote %q", got)
		}
	})
}
