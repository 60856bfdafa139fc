package device

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

// refreshed is the last challenge that Refresh has accepted.
type refreshed struct {
	request group.Refresh
	rand    aka.RAND
}

// Refresh answers an Authentication Request that follows a Tracking Area Update or a
// Service Request, if the MME has made it from the member's grant. kasme is the key
// that protected that request, and count its uplink NAS COUNT, as for KeNB.
//
// After an error the challenge is an ordinary one: give it to the card, as any device does.
func (d *Device) Refresh(now time.Time, serving eps.PLMN, kasme aka.KASME, count uint32, rand aka.RAND, autn aka.AUTN) (Answer, error) {
	request := group.Refresh{KASME: kasme, Count: count}
	if !d.usesGrants() || !d.state.Enrolled() {
		return Answer{}, fmt.Errorf("%w: the device has no grants", ErrUnexpected)
	}
	if last := d.refreshed; last != nil && last.request == request && last.rand != rand {
		return Answer{}, fmt.Errorf("%w: a second challenge", ErrUnexpected)
	}
	answer, err := request.Respond(d.state.KD, group.LTE(serving), d.state.Membership.Group, group.Nonce(rand), autn)
	if err == nil {
		err = d.AcceptExpiry(now, answer.Expiry)
	}
	if err != nil {
		return Answer{}, err
	}
	d.refreshed = &refreshed{request, rand}
	d.setDoubted(false)
	res, err := aka.NewRES(answer.Proof[:])
	return Answer{res, answer.KASME, true}, err
}
