package monitor

import (
	"context"
	"log/slog"
	"time"

	"github.com/covey-epc/covey/nf/admin"
	"github.com/covey-epc/covey/trace"
)

// The lines that are logged in a second: for one kind of outcome, and for all.
const (
	maxLinesOfKind = 20
	maxLines       = 200
)

type line struct {
	*series
	outcome trace.Outcome
}

// offerLine leaves the formatting to another goroutine, off the hot path.
func (m *Monitor) offerLine(l line) {
	allowed := l.lineCount.Add(1) <= maxLinesOfKind
	if allowed {
		allowed = m.lineCount.Add(1) <= maxLines
	}
	if allowed {
		select {
		case m.lines <- l:
			return
		default:
		}
	}
	l.suppressed.Add(1)
}

func (m *Monitor) writeLines() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case l := <-m.lines:
			m.write(l)
		case <-ticker.C:
			m.endSecond()
		case <-m.quit:
			for len(m.lines) > 0 {
				m.write(<-m.lines)
			}
			m.endSecond()
			return
		}
	}
}

func (m *Monitor) write(l line) {
	var attrs []slog.Attr
	if l.outcome.IMSI != 0 {
		attrs = append(attrs, slog.String("imsi", l.outcome.IMSI.String()))
	}
	if l.outcome.Detail != "" {
		attrs = append(attrs, slog.String("cause", l.outcome.Detail))
	}
	if l.outcome.Took > 0 {
		attrs = append(attrs, slog.Duration("took", l.outcome.Took))
	}
	m.logSeries(l.series, "", attrs...)
}

// endSecond says how many lines were dropped, and allows new ones.
func (m *Monitor) endSecond() {
	for _, s := range m.series.all() {
		if n := s.suppressed.Swap(0); n > 0 {
			m.logSeries(s, " more often than is logged", slog.Int64("suppressed", n))
		}
		s.lineCount.Store(0)
	}
	m.lineCount.Store(0)
}

func (m *Monitor) logSeries(s *series, suffix string, attrs ...slog.Attr) {
	level, verb := slog.LevelWarn, " failed"
	if s.result == trace.Success {
		level, verb = slog.LevelDebug, " succeeded"
	}
	first := []slog.Attr{slog.String("function", s.function), slog.String("link", string(s.link)), slog.String("result", string(s.result))}
	m.log.LogAttrs(context.Background(), level, admin.Words(s.procedure)+verb+suffix, append(first, attrs...)...)
}
