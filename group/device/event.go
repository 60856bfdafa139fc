package device

import (
	"slices"
	"time"
)

// EventKind is what has happened to a Session.
type EventKind uint8

// The kinds of event. A member with a radio sees only the first.
const (
	// Registered: the session has become Admitted. The address may be a new one.
	Registered EventKind = iota + 1
	// Sent ends a Send, and has its Data. Without Err, the MTC gateway says that the MME has it.
	Sent
	// Received has Data from the network: an IP packet, or Non-IP data.
	Received
	// Informed has the network's Time, from EMM Information.
	Informed
	// Detached: the registration has ended, and Err says why. Status and RetryAt tell what follows.
	Detached
)

func (k EventKind) String() string {
	return [...]string{"none", "registered", "sent", "received", "informed", "detached"}[k]
}

// Event is something for the application.
type Event struct {
	Kind EventKind
	Data []byte
	Time time.Time
	Err  error
}

const maxEvents = 64

// Events returns what has happened since the last call, oldest first. Call it
// after Receive and Tick: the session keeps only the last 64.
func (s *Session) Events() []Event {
	events := s.events
	s.events = nil
	return events
}

func (s *Session) emit(e Event) {
	if len(s.events) == maxEvents {
		s.events = slices.Delete(s.events, 0, 1)
	}
	s.events = append(s.events, e)
}
