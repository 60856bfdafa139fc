package monitor

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/covey-epc/covey/nf/admin"
	"github.com/covey-epc/covey/trace"
)

// savings counts the keys and subscriptions that an MME obtains, each of which
// costs a standard MME a request and an answer, and the messages that it spends.
type savings struct{ obtained, spent atomic.Uint64 }

func (s *savings) step(step trace.Step) {
	switch step.Message {
	case "Authentication Information Answer", "Prefetched vector", "Update Location Answer":
		s.obtained.Add(1)
	}
}

func (s *savings) outcome(o trace.Outcome) {
	if o.Procedure == "group authentication" && o.Result == trace.Success {
		s.obtained.Add(1)
	}
}

// packet counts every Diameter message but those that groups do not replace.
func (s *savings) packet(message []byte) {
	const cancel, insert, notify = 317, 319, 323 // with delete, purge and reset between the last two (TS 29.272 7.2.2)
	if len(message) < 12 {
		return
	}
	command, application := binary.BigEndian.Uint32(message[4:])&0xffffff, binary.BigEndian.Uint32(message[8:])
	if application != 0 && command != cancel && (command < insert || command > notify) {
		s.spent.Add(1)
	}
}

func (s *savings) read() admin.Savings {
	return admin.Savings{Standard: 2 * s.obtained.Load(), Actual: s.spent.Load()}
}

func (s *savings) register(registry prometheus.Registerer) {
	counter := func(kind string, read func() uint64) prometheus.Collector {
		return prometheus.NewCounterFunc(prometheus.CounterOpts{
			Name: "covey_home_messages_total", ConstLabels: prometheus.Labels{"kind": kind},
			Help: "S6a messages for keys and subscriptions: what a standard MME would have needed, and the actual ones.",
		}, func() float64 { return float64(read()) })
	}
	registry.MustRegister(counter("standard", func() uint64 { return s.read().Standard }), counter("actual", s.spent.Load))
}

// Savings returns what groups have saved the MME.
func (m *Monitor) Savings() admin.Savings { return m.savings.read() }
