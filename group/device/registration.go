package device

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
)

// Registration is what a round leaves a member with. The baseband of a member
// with a radio takes it over, and is then registered and idle.
type Registration struct {
	// Security is the NAS context after Attach Complete. It is zero for a relayed
	// member, whose Session goes on using the COUNTs.
	Security nas.Security
	// Request and Accept are the messages of the attach. They are nil if the
	// Session resumed a stored context.
	Request *nas.AttachRequest
	Accept  *nas.AttachAccept

	GUTI eps.GUTI
	// EBI and Address are those of the default bearer.
	EBI     eps.EBI
	Address eps.PDNAddress
}

// RejectError is a refusal that the network has protected. Causes that it did not give are zero.
type RejectError struct {
	EMM nas.EMMCause
	ESM nas.ESMCause
	// Backoff is T3346 or T3396: the device must not ask again sooner, on any path.
	Backoff time.Duration
}

func (e *RejectError) Error() string {
	switch {
	case e.ESM != 0:
		return fmt.Sprintf("device: rejected with ESM cause %v", e.ESM)
	case e.EMM == 0:
		return "device: detached by the network"
	}
	return fmt.Sprintf("device: rejected with EMM cause %v", e.EMM)
}

// Final reports whether the cause bars the card, the network or the area, so that
// asking again is of no use (TS 24.301 5.5.1.2.5, 5.5.2.3.2, 5.5.3.2.5).
func (e *RejectError) Final() bool {
	switch e.EMM {
	case nas.EMMIllegalUE, nas.EMMIllegalME, nas.EMMEPSServicesNotAllowed, nas.EMMEPSAndNonEPSServicesNotAllowed,
		nas.EMMPLMNNotAllowed, nas.EMMTrackingAreaNotAllowed, nas.EMMRoamingNotAllowedInTrackingArea,
		nas.EMMEPSServicesNotAllowedInPLMN, nas.EMMNoSuitableCells, nas.EMMServiceOptionNotAuthorized:
		return true
	}
	return false
}
