// Package sim runs fleets of devices against a core, and
// reports what that cost. docs/reference/simulator.md describes the method.
//
// A scenario is a file that puts the shared parts together: a fleet (fleet.go),
// a core with its eNBs (stage.go), a meter that counts each phase (meter.go), a
// wave that paces the devices (wave.go), and a report (report.go). All run over
// real sockets but the storm, which is an attach in virtual time (storm.go).
package sim

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/trace"
)

// What a zero in Options stands for.
const (
	DefaultDevices   = 1000
	DefaultGroupSize = 100
	DefaultInFlight  = 256
	DefaultPatience  = 30 * time.Second
)

// MaxDevices is the largest fleet.
const MaxDevices = 2_000_000

const defaultBackoffScale = 100

// Arrivals is how devices arrive over Options.Spread.
type Arrivals string

// The traffic models of TR 37.868 6.1.
const (
	Uniform Arrivals = "uniform"
	Beta    Arrivals = "beta" // Beta(3,4): a storm
)

// Options are those of every scenario. The zero value is ready for use.
type Options struct {
	// Devices is the size of the fleet. With Subscribers it is by default the whole file.
	Devices int
	// GroupSize, if set, also overrides the groups of Subscribers.
	GroupSize int
	// Subscribers is a file of cards, in any format that an import takes.
	Subscribers string
	// Encoding, such as "windows-1252", is that of Subscribers if it is not UTF-8 and has no byte order mark.
	Encoding string
	// TopUp generates the devices that Subscribers lacks, which is otherwise an error.
	TopUp bool
	// Seed decides who is faulty or absent, the times of arrival, and SeededKeys.
	Seed uint64
	// Keys is by default SecretKeys, or SeededKeys if Seed is not 0.
	Keys Keys

	// Faulty devices send wrong proofs, and Absent ones stay switched off.
	Faulty, Absent int

	// Spread is the time over which devices arrive. Without it, InFlight are busy at once.
	Spread   time.Duration
	Arrivals Arrivals
	InFlight int
	// Patience ends a phase in which no device has finished for that long.
	Patience time.Duration
	// BackoffScale divides the pauses that devices make between attempts: by default, by 100.
	BackoffScale int
	// HomeDelay is added to each round trip to the HSS.
	HomeDelay time.Duration

	// Pcap names a file for the messages of the measured phase.
	Pcap string
	// Observe, if set, gets each message that the measured phase counts, one at a time. It must not block.
	Observe func(trace.Packet)
	// Progress, if set, is called now and then with the devices that are through a step.
	Progress func(step string, done, total int64)
	// Log, if set, gets the log of the core and the eNBs.
	Log *slog.Logger

	// These are a storm's.
	machine host.Machine
	stall   time.Duration // in place of Patience, for the fleet as a whole
}

// Validate reports the first option that is wrong, by its flag.
func (o Options) Validate() error {
	switch {
	case o.Devices < 0 || o.Devices > MaxDevices:
		return fmt.Errorf("--devices must be from 1 to %d", MaxDevices)
	case o.GroupSize < 0 || o.GroupSize > maxGroupSize:
		return fmt.Errorf("--group-size must be from 1 to %d", maxGroupSize)
	case o.Arrivals != "" && o.Arrivals != Uniform && o.Arrivals != Beta:
		return fmt.Errorf("--arrivals is %q, and must be %s or %s", o.Arrivals, Uniform, Beta)
	case o.Keys != "" && o.Keys != SecretKeys && o.Keys != SeededKeys:
		return fmt.Errorf("the keys are %q, and must be %s or %s", o.Keys, SecretKeys, SeededKeys)
	case o.Arrivals == Beta && o.Spread == 0:
		return errors.New("--arrivals needs --spread")
	}
	most := cmp.Or(o.Devices, DefaultDevices)
	if o.Subscribers != "" {
		most = cmp.Or(o.Devices, MaxDevices)
	}
	return cmp.Or(
		notNegative("--faulty", o.Faulty), notNegative("--absent", o.Absent), notNegative("--in-flight", o.InFlight),
		notNegative("--spread", o.Spread), notNegative("--patience", o.Patience), notNegative("--home-delay", o.HomeDelay),
		notNegative("the back-off scale", o.BackoffScale), o.rolesFit(most),
	)
}

func (o Options) rolesFit(devices int) error {
	if o.Faulty > devices || o.Absent > devices-o.Faulty {
		return fmt.Errorf("--faulty and --absent come to more than the %d devices", devices)
	}
	return nil
}

func checkScheme(scheme string, names []string) error {
	if scheme != "" && !slices.Contains(names, scheme) {
		return fmt.Errorf("--scheme is %q, and must be one of %s", scheme, strings.Join(names, ", "))
	}
	return nil
}

func notNegative[T int | time.Duration](flag string, v T) error {
	if v < 0 {
		return fmt.Errorf("%s must not be negative", flag)
	}
	return nil
}
