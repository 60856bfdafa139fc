package nf

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/health"
	"github.com/covey-epc/covey/nf/admin"
	"github.com/covey-epc/covey/nf/monitor"
)

type remarking struct {
	io.Closer
	problems, notes []string
	report          func(*health.Report)
}

func (r *remarking) Problems() []string       { return r.problems }
func (r *remarking) Notes() []string          { return r.notes }
func (r *remarking) Report(to *health.Report) { r.report(to) }

// storeOf counts once a function has returned.
type storeOf struct {
	store.Store
	answer func() error
}

func (s storeOf) Count(context.Context) (int, error) { return 7, s.answer() }

func nodeOf(t *testing.T, functions ...running) *Node {
	format := func(io.Writer) slog.Handler { return slog.DiscardHandler }
	n := &Node{running: functions, logQueue: monitor.NewLogQueue(io.Discard, format)}
	n.monitor = monitor.Start(slog.New(slog.DiscardHandler), prometheus.NewRegistry(), false)
	t.Cleanup(n.monitor.Close)
	return n
}

// expectProblems checks both /readyz's source and the status.
func expectProblems(t *testing.T, n *Node, want ...string) admin.Status {
	t.Helper()
	status := n.status()
	if ready := n.problems(); !slices.Equal(ready, want) || !slices.Equal(status.Problems, want) {
		t.Errorf("/readyz has %q and the status %q, want %q", ready, status.Problems, want)
	}
	return status
}

func TestReadinessAndStatusAgree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gateway := &remarking{notes: []string{"there is no TUN device"}, report: func(*health.Report) {}}
		n := nodeOf(t, newRunning("gateway", gateway))
		n.db = newDatabase(storeOf{answer: func() error { return nil }}, "/a/covey.db")
		var text strings.Builder
		_ = admin.Print(&text, expectProblems(t, n))
		if got, want := strings.Join(strings.Fields(text.String()), " "), "Ready yes Note gateway: there is no TUN device Database /a/covey.db Subscribers 7"; !strings.HasSuffix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}

		gateway.problems = []string{"the disk is full"}
		n.running = append(n.running, newRunning("agent", &remarking{problems: []string{"no HSS is connected"}, report: hssclient.Stats{}.Report}))
		expectProblems(t, n, "gateway: the disk is full", "agent: no HSS is connected")
		n.draining.Store(true)
		expectProblems(t, n, "shutting down")
	})
}

func TestWhatIsStuckIsReportedAndAskedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var asked atomic.Int32
		unstuck := make(chan struct{})
		stick := func() error { asked.Add(1); <-unstuck; return nil }
		server := &remarking{problems: []string{"the disk is full"}, report: func(*health.Report) { _ = stick() }}
		n := nodeOf(t, newRunning("mme", server))
		n.db = newDatabase(storeOf{answer: stick}, "")
		for range 10 {
			expectProblems(t, n, "mme: the disk is full", "mme: it has not answered for 2s")
		}
		if got := asked.Load(); got != 2 {
			t.Errorf("%d goroutines wait, want one each for the report and the count", got)
		}
		server.problems = nil
		close(unstuck)
		synctest.Wait()
		expectProblems(t, n)
	})
}
