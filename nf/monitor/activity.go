package monitor

import (
	"time"

	"github.com/covey-epc/covey/nf/admin"
	"github.com/covey-epc/covey/trace"
)

// maxSamples is five minutes.
const maxSamples = 300

// charted is the procedure whose rate is sampled.
func (m *Monitor) charted() string {
	if m.hasMME {
		return "attach"
	}
	return "authentication"
}

func (m *Monitor) sample(now time.Time) {
	sample := admin.Sample{Time: now, Failed: map[trace.Result]uint64{}}
	for _, s := range m.series.all() {
		fresh := s.count.Load() - s.sampled
		s.sampled += fresh
		switch {
		case s.procedure != m.charted() || fresh == 0:
		case s.result == trace.Success:
			sample.Succeeded += fresh
		default:
			sample.Failed[s.result] += fresh
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.samples = append(m.samples[max(len(m.samples)+1-maxSamples, 0):], sample)
}

// Activity returns the samples of the last minutes.
func (m *Monitor) Activity() admin.Activity {
	m.mu.Lock()
	defer m.mu.Unlock()
	return admin.Activity{Procedure: m.charted(), Samples: append([]admin.Sample{}, m.samples...)}
}
