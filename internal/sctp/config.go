package sctp

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"
)

// Mode chooses a transport.
type Mode uint8

// The modes. Without kernel SCTP, an Auto listener serves UDP and, if it has
// the right, Raw as well; an Auto dialler uses UDP.
const (
	Auto   Mode = iota
	Kernel      // the kernel's SCTP
	UDP         // user-space SCTP inside UDP (RFC 6951)
	Raw         // user-space SCTP on raw IP; needs CAP_NET_RAW and a kernel without SCTP
)

var modeNames = []string{"auto", "kernel", "udp", "raw"}

func (m Mode) String() string {
	if int(m) >= len(modeNames) {
		return fmt.Sprintf("Mode(%d)", uint8(m))
	}
	return modeNames[m]
}

// MarshalText returns the mode's name.
func (m Mode) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText takes auto, kernel, udp or raw.
func (m *Mode) UnmarshalText(text []byte) error {
	i := slices.Index(modeNames, string(text))
	if i < 0 {
		return fmt.Errorf("SCTP mode %q is none of auto, kernel, udp and raw", text)
	}
	*m = Mode(i)
	return nil
}

// Resolve returns the transport that Dial uses in this mode on this machine.
func (m Mode) Resolve() Mode {
	switch {
	case m != Auto:
		return m
	case KernelAvailable():
		return Kernel
	default:
		return UDP
	}
}

// TunnelPort is the UDP port that RFC 6951 registers for SCTP.
const TunnelPort = 9899

// Config tunes Listen and Dial. The zero value is ready for use.
type Config struct {
	Mode Mode `yaml:"mode"`

	// UDPPort matters only to SCTP inside UDP. A listener always serves the UDP
	// port with the number of its SCTP port, and a dialler sends there unless
	// UDPPort is set. A listener also serves UDPPort, which the listeners of one
	// process may share; if that is 0 and its own port is fixed, it takes
	// TunnelPort when that is free.
	UDPPort uint16 `yaml:"udp_port"`

	// Streams is how many streams to offer in each direction; 0 means 32.
	Streams uint16 `yaml:"streams"`

	// Heartbeat is how long a peer may be silent before it is probed; 0 means
	// 5 s. After five probes without an answer it is unreachable.
	Heartbeat time.Duration `yaml:"heartbeat"`

	// ExtraAddrs are further local addresses. Multihoming needs the kernel's SCTP.
	ExtraAddrs []netip.Addr `yaml:"extra_addrs"`

	// Local is what a dialler binds. Its address, its port or both may be zero.
	Local netip.AddrPort `yaml:"-"`

	// Linger bounds Close; 0 means 2 s.
	Linger time.Duration `yaml:"-"`

	// Log gets a listener's one line about its transport. It may be nil.
	Log *slog.Logger `yaml:"-"`
}

// maxProbes is how many heartbeats in a row may go unanswered.
const maxProbes = 5

// The bounds of the retransmission timeout. RFC 9260's 1 s and 60 s suit the
// Internet, and would outlast the NAS timers here. The lower one stays clear of
// a peer's delayed SACK, which takes 200 ms.
const (
	rtoMin = 400 * time.Millisecond
	rtoMax = 3 * time.Second
)

// maxInitAttempts is how often each of INIT and COOKIE ECHO is sent.
const maxInitAttempts = 12

func (c Config) withDefaults() Config {
	c.Streams = cmp.Or(c.Streams, 32)
	c.Heartbeat = cmp.Or(c.Heartbeat, 5*time.Second)
	c.Linger = cmp.Or(c.Linger, 2*time.Second)
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	c.Local = unmap(c.Local)
	return c
}

func (c Config) check(addr netip.AddrPort) error {
	switch {
	case !addr.IsValid() || slices.Contains(c.ExtraAddrs, netip.Addr{}):
		return errors.New("no address")
	case c.Mode > Raw:
		return fmt.Errorf("unknown %v", c.Mode)
	case c.Heartbeat < time.Millisecond:
		return fmt.Errorf("a heartbeat of %v is below 1ms", c.Heartbeat)
	case c.Mode == Kernel && !KernelAvailable():
		return ErrNoKernel
	case c.Mode == Raw && KernelAvailable():
		return errors.New("mode raw cannot work beside the kernel's SCTP, which would abort its associations")
	case len(c.ExtraAddrs) > 0 && c.Mode.Resolve() != Kernel:
		return errors.New("several local addresses need the kernel's SCTP")
	}
	return nil
}
