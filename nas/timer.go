package nas

import (
	"fmt"
	"time"
)

// present is set above the octet of a one-octet IE whose every value has a
// meaning, which leaves zero to mean that the IE is absent.
const present = 0x100

type presentOctet uint16

func (v *presentOctet) encode(b []byte) []byte {
	if *v == 0 {
		return b
	}
	return append(b, byte(*v))
}

func (v *presentOctet) decode(b []byte) bool {
	if len(b) > 0 {
		*v = present | presentOctet(b[0])
	}
	return len(b) > 0
}

type (
	// Timer is a GPRS Timer or a GPRS Timer 2, which code their values alike:
	// up to 186 minutes (TS 24.008 10.5.7.3, 10.5.7.4). Its low octet is the one
	// on the wire. Zero is an absent timer, and NewTimer(0) one of no length.
	Timer uint16
	// Timer3 is like Timer for a GPRS Timer 3 (TS 24.008 10.5.7.4a). Only the
	// extended T3412 may exceed 310 hours.
	Timer3 uint16
)

// Timers that never expire.
const (
	TimerDeactivated  Timer  = present | unitDeactivated<<timerUnitShift
	Timer3Deactivated Timer3 = present | unitDeactivated<<timerUnitShift
)

const (
	timerUnitShift  = 5
	maxTimerValue   = 1<<timerUnitShift - 1
	unitDeactivated = 7
)

// timerUnits is indexed by the top three bits of a timer's octet.
type timerUnits []time.Duration

var (
	gprsUnits  = timerUnits{2 * time.Second, time.Minute, 6 * time.Minute}
	gprs3Units = timerUnits{10 * time.Minute, time.Hour, 10 * time.Hour, 2 * time.Second, 30 * time.Second, time.Minute, 320 * time.Hour}
)

// code returns the shortest timer that lasts d, in the largest unit that will do.
func (units timerUnits) code(d time.Duration) uint16 {
	if d <= 0 {
		return present
	}
	best := len(units) - 1 // the largest unit
	d = min(d, maxTimerValue*units[best])
	count := func(i int) time.Duration { return (d + units[i] - 1) / units[i] }
	for i, unit := range units {
		length, bestLength := count(i)*unit, count(best)*units[best]
		if count(i) <= maxTimerValue && (length < bestLength || length == bestLength && unit > units[best]) {
			best = i
		}
	}
	return present | uint16(best)<<timerUnitShift | uint16(count(best))
}

func (units timerUnits) duration(t uint16) (time.Duration, bool) {
	count, unit := time.Duration(t&maxTimerValue), int(byte(t)>>timerUnitShift)
	switch {
	case t == 0 || unit == unitDeactivated:
		return 0, false
	case unit >= len(units):
		return count * time.Minute, true
	}
	return count * units[unit], true
}

func (units timerUnits) format(t uint16) string {
	if d, ok := units.duration(t); ok {
		return d.String()
	} else if t == 0 {
		return "absent"
	}
	return "deactivated"
}

// NewTimer returns the shortest timer that lasts d, or else the longest there is.
func NewTimer(d time.Duration) Timer { return Timer(gprsUnits.code(d)) }

// NewTimer3 returns the shortest timer that lasts d, or else the longest there is.
func NewTimer3(d time.Duration) Timer3 { return Timer3(gprs3Units.code(d)) }

// Duration returns the timer's length, and false if it is absent or deactivated.
func (t Timer) Duration() (time.Duration, bool) { return gprsUnits.duration(uint16(t)) }

// Duration returns the timer's length, and false if it is absent or deactivated.
func (t Timer3) Duration() (time.Duration, bool) { return gprs3Units.duration(uint16(t)) }

func (t Timer) String() string  { return gprsUnits.format(uint16(t)) }
func (t Timer3) String() string { return gprs3Units.format(uint16(t)) }

// Mode is the kind of cell that serves a device (3.1).
type Mode uint8

// The modes.
const (
	WBS1 Mode = iota // LTE and LTE-M
	NBS1             // NB-IoT
)

// EDRX is the extended DRX parameters (TS 24.008 10.5.5.32). Its low octet is
// the one on the wire, and zero is an absent IE.
type EDRX uint16

const edrxUnit = 5120 * time.Millisecond

// edrxCycles gives each value's cycle in edrxUnit. A value that is not for a
// mode has the cycle as which it is to be read, or none.
var edrxCycles = [...][16]time.Duration{
	WBS1: {1, 2, 4, 8, 12, 16, 20, 24, 28, 32, 64, 128, 256, 512, 512, 512},
	NBS1: {0, 0, 4, 8, 4, 16, 4, 4, 4, 32, 64, 128, 256, 512, 1024, 2048},
}

var windowUnits = [...]time.Duration{WBS1: 1280 * time.Millisecond, NBS1: 2560 * time.Millisecond}

// NewEDRX returns the longest cycle that is at most cycle and the shortest
// window that is at least window, each within the range that mode allows.
func NewEDRX(mode Mode, cycle, window time.Duration) EDRX {
	cycles, best := &edrxCycles[mode], 0
	for value, units := range cycles {
		if units > cycles[best] && (cycles[best] == 0 || units*edrxUnit <= cycle) {
			best = value
		}
	}
	return present | EDRX(min(max(window-1, 0)/windowUnits[mode], 15))<<4 | EDRX(best)
}

// Cycle returns the time from one paging window to the next. It is zero if the
// IE is absent or, in this mode, counts as absent.
func (e EDRX) Cycle(mode Mode) time.Duration {
	if e == 0 {
		return 0
	}
	return edrxCycles[mode][e&0xf] * edrxUnit
}

// Window returns the length of the paging time window, or zero if Cycle does.
func (e EDRX) Window(mode Mode) time.Duration {
	if e.Cycle(mode) == 0 {
		return 0
	}
	return time.Duration(e>>4&0xf+1) * windowUnits[mode]
}

func (e EDRX) String() string {
	if e == 0 {
		return "absent"
	}
	return fmt.Sprintf("cycle %d, window %d", e&0xf, e>>4&0xf)
}
