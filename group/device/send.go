package device

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
)

// This file has what waits behind the open uplink.

const (
	// MaxData is the longest reading or command: what an item leaves of an ESM Data Transport.
	MaxData = group.MaxItem - group.ItemOverhead - 5
	// MaxQueued is how many readings may wait behind the one that is being sent.
	MaxQueued  = 16
	maxSignals = 8
)

var (
	// ErrQueueFull reports that MaxQueued readings are waiting. A Sent event makes room.
	ErrQueueFull = errors.New("device: too many readings are waiting")
	// ErrUnconfirmed ends a reading whose context ended before NAS-ACK came. It may have arrived. The
	// session does not send it under the next context, or an MTC gateway could have it counted twice.
	ErrUnconfirmed = errors.New("device: the reading may not have arrived")
	// ErrNewAddress ends an IP packet that was still waiting when the device got another address.
	ErrNewAddress = errors.New("device: the address has changed")

	errNotRelayed = errors.New("device: the session is not relayed")
)

// queues outlast a context.
type queues struct {
	readings [][]byte
	address  eps.PDNAddress // for which they were made
}

// Send queues a reading of a relayed member: a whole IP packet, or Non-IP data. It
// leaves once the session is Admitted. Unless Send fails, one Sent event ends it.
func (s *Session) Send(now time.Time, data []byte) error {
	switch {
	case !s.cfg.Relayed:
		return errNotRelayed
	case s.hasEnded():
		return s.err
	case s.isLeaving():
		return ErrDetached
	case len(data) == 0 || len(data) > MaxData:
		return fmt.Errorf("device: a reading has 1 to %d bytes, and this has %d", MaxData, len(data))
	case len(s.readings) >= MaxQueued:
		return ErrQueueFull
	}
	s.readings, s.called = append(s.readings, bytes.Clone(data)), now
	return nil
}

// takeAddress hands back the packets that the network would drop for their source address.
func (s *Session) takeAddress(address eps.PDNAddress) {
	if s.address != (eps.PDNAddress{}) && s.address != address {
		s.returnReadings(ErrNewAddress)
	}
	s.address = address
}

func (s *Session) returnReadings(why error) {
	for _, data := range s.readings {
		s.emit(Event{Kind: Sent, Data: data, Err: why})
	}
	s.readings = nil
}

// signal queues a message, unless it is waiting already or too many are. The MME's timers then ask again.
func (s *Session) signal(m nas.Message) {
	b := plain(m)
	waiting := slices.ContainsFunc(s.signals, func(other []byte) bool { return bytes.Equal(b, other) })
	if !waiting && len(s.signals) < maxSignals {
		s.signals = append(s.signals, b)
	}
}

// shift takes the head of a queue.
func shift(queue *[][]byte) []byte {
	head := (*queue)[0]
	*queue = slices.Delete(*queue, 0, 1)
	return head
}
