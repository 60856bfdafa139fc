package mme

import (
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
)

// radioTimer says how a timer is lengthened on a slow radio (TS 24.301 4.7, 4.8).
type radioTimer struct {
	nbIoTExtra time.Duration
	ceModeB    time.Duration // its value in the tables of 10.2 and 10.3
}

const (
	nbIoTExtraEMM = 240 * time.Second
	nbIoTExtraESM = 180 * time.Second
)

var (
	slowT3450        = radioTimer{nbIoTExtraEMM, 18 * time.Second}
	slowEMM          = radioTimer{nbIoTExtraEMM, 24 * time.Second} // T3422, T3460, T3470
	slowT3489        = radioTimer{nbIoTExtraESM, 12 * time.Second}
	slowESM          = radioTimer{nbIoTExtraESM, 16 * time.Second} // T3485, T3486, T3495
	slowT3417        = radioTimer{nbIoTExtraEMM, 51 * time.Second}
	slowT3430        = radioTimer{nbIoTExtraEMM, 77 * time.Second} // taken for T3410 too, which is no shorter
	slowContextSetup = radioTimer{nbIoTExtraEMM, 3 * contextTimeout}
)

// slowRadio reports whether the standard expects the device's answers to take long.
func (c *conn) slowRadio() bool { return c.mode == nas.NBS1 || c.ceModeB }

// nasTimer returns the timer of a wait for a NAS answer (TS 24.301 10.2, 10.3).
func (c *conn) nasTimer() (value time.Duration, isNAS bool) {
	t := &c.core.cfg.Timers
	if c.waiting.name == awaitAttachComplete && c.relayed() {
		return group.RegistrationLifetime, true
	}
	switch c.waiting.name {
	case awaitIdentityResponse:
		return c.onThisRadio(t.T3470, slowEMM), true
	case awaitAuthenticationResponse, awaitSecurityModeComplete:
		return c.onThisRadio(t.T3460, slowEMM), true
	case awaitAttachComplete, awaitTAUComplete, awaitGUTIReallocationComplete:
		return c.onThisRadio(t.T3450, slowT3450), true
	case awaitDetachAccept:
		return c.onThisRadio(t.T3422, slowEMM), true
	case awaitESMInformationResponse:
		return c.onThisRadio(t.T3489, slowT3489), true
	}
	return 0, false
}

func (c *conn) onThisRadio(configured time.Duration, slow radioTimer) time.Duration {
	switch {
	case c.mode == nas.NBS1:
		return configured + slow.nbIoTExtra
	case c.ceModeB:
		return max(configured, slow.ceModeB)
	}
	return configured
}

// pagingTimer is T3413, which the standard leaves to the network.
func (m *core) pagingTimer(d *device) time.Duration {
	switch t3413 := m.cfg.Timers.T3413; {
	case d.mode == nas.NBS1:
		return 4 * t3413 // the longest NB-IoT paging cycle is four times LTE's
	case d.ceModeB:
		return 2 * t3413 // as the device's own T3417 is
	default:
		return t3413
	}
}
