package home

import (
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/fifo"
)

// Each enrolment costs the group a rekey. A member may enrol whenever its last
// enrolment is EnrolInterval old, and EarlyEnrolments times an hour besides,
// as it must when a WELCOME is lost.
const (
	EnrolInterval   = 15 * time.Minute
	EarlyEnrolments = 8

	earlyPeriod = time.Hour
	// maxEarly is how many members' early enrolments are counted. Any other must wait.
	maxEarly = 1 << 18
)

// RenewInterval is the age below which a KD is not renewed. It goes by the stored date, so
// it holds across HSSs. A device that has lost its KD, or a WELCOME, does not renew but enrols.
const RenewInterval = time.Hour

// allowances limits how often members enrol. Only a proof counts, which nobody
// can make without the card.
type allowances struct {
	early fifo.Table[eps.IMSI, *allowance]
}

type allowance struct {
	used int
	last time.Time // of any enrolment
	rand aka.RAND  // of that one, whose proof may be repeated
}

func (a *allowances) get(now time.Time, imsi eps.IMSI) *allowance {
	for range a.early.Expired(now) {
		continue
	}
	kept, _ := a.early.Get(imsi)
	return kept
}

// check says before a challenge whether its proof is bound to be refused.
func (a *allowances) check(now time.Time, imsi eps.IMSI) error {
	kept := a.get(now, imsi)
	if kept != nil && kept.used == EarlyEnrolments && now.Sub(kept.last) < EnrolInterval {
		return ErrTooOften
	}
	return nil
}

// use counts a verified proof of a new key. previous is when the member's
// stored key was made, or zero if it has none.
func (a *allowances) use(now time.Time, imsi eps.IMSI, challenge aka.RAND, previous time.Time) error {
	kept, early := a.get(now, imsi), now.Sub(previous) < EnrolInterval
	switch {
	case kept == nil && !early, kept != nil && kept.rand == challenge:
		return nil
	case kept == nil && a.early.Len() == maxEarly, kept != nil && early && kept.used == EarlyEnrolments:
		return ErrTooOften
	case kept == nil:
		kept = new(allowance)
		a.early.Put(imsi, kept, now.Add(earlyPeriod))
	}
	if early {
		kept.used++
	}
	kept.last, kept.rand = now, challenge
	return nil
}

// forget gives a member its allowance back, when an operator has voided its enrolment.
func (a *allowances) forget(imsi eps.IMSI) { a.early.Take(imsi) }
