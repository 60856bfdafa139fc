package device

import (
	"time"

	"github.com/covey-epc/covey/nas"
)

// This file carries a relayed member's envelopes in Generic NAS Transport, for the renewal of KD.

// The pause before Renew is asked again doubles between these.
const leastRenewalPause, mostRenewalPause = 15 * time.Second, time.Hour

type renewal struct {
	due   time.Time // zero until the session is Admitted
	pause time.Duration
}

func (s *Session) renew(now time.Time) {
	if !s.cfg.Relayed || s.status != Admitted || s.detach != nil {
		s.renewal = renewal{}
		return
	}
	if now.Before(s.renewal.due) {
		return
	}
	switch envelope := s.device.Renew(now); {
	case envelope != nil:
		s.transport(envelope)
		pause := min(max(2*s.renewal.pause, leastRenewalPause), mostRenewalPause)
		s.renewal = renewal{now.Add(pause), pause}
	case now.Before(s.device.state.RenewAt):
		s.renewal = renewal{due: s.device.state.RenewAt}
	default:
		s.renewal = renewal{due: now.Add(mostRenewalPause)}
	}
}

func (s *Session) transported(now time.Time, m *nas.DownlinkGenericNASTransport) {
	if m.Type != nas.ContainerEnvelope {
		return
	}
	if next, _ := s.device.Receive(now, s.net, m.Container); next != nil { // after an error, Renew is asked again
		s.transport(next)
	}
}

func (s *Session) transport(envelope []byte) {
	s.signal(&nas.UplinkGenericNASTransport{Type: nas.ContainerEnvelope, Container: envelope})
}
