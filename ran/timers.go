package ran

import (
	"errors"
	"time"

	"github.com/covey-epc/covey/internal/fifo"
	"github.com/covey-epc/covey/nas"
)

// A device's timers (TS 24.301 10.2, 10.3).
const (
	t3402 = 12 * time.Minute // after five failed attempts
	t3410 = 15 * time.Second // attach
	t3411 = 10 * time.Second // between attempts
	t3417 = 5 * time.Second  // service request
	t3421 = 15 * time.Second // detach
	t3430 = 15 * time.Second // update
	t3440 = 10 * time.Second // release by the network
	t3482 = 8 * time.Second  // ESM requests

	nbIoTExtra  = 240 * time.Second // 4.7
	maxAttempts = 5
)

type timer uint8

const (
	procedureTimer timer = iota // the answer to an attempt, or the pause after it
	releaseTimer
	periodicTimer
	pagingTimer // the start of a paging window
	transactionTimer
	enrolmentTimer
	pingTimer
	timerCount
)

func (u *ue) set(t timer, d time.Duration) { u.due[t] = u.now.Add(d) }
func (u *ue) stop(t timer)                 { u.due[t] = time.Time{} }

// setGuard sets a timer that waits for the network.
func (u *ue) setGuard(t timer, d time.Duration) {
	if u.cfg.Patience > 0 {
		d = u.cfg.Patience
	} else if u.mode == nas.NBS1 && t != releaseTimer {
		d += nbIoTExtra
	}
	u.set(t, d)
}

// deadline returns when tick next has work, or the zero time.
func (u *ue) deadline() time.Time { return fifo.Earliest(u.due[:]...) }

func (u *ue) tick() {
	for t := range timerCount {
		if at := u.due[t]; !at.IsZero() && !at.After(u.now) {
			u.stop(t)
			u.expired(t)
		}
	}
}

func (u *ue) expired(t timer) {
	switch t {
	case procedureTimer:
		u.procedureExpired()
	case releaseTimer:
		u.abortConnection(ErrTimeout)
	case periodicTimer:
		if u.proc == noProcedure {
			u.startUpdate(Update{Periodic: true})
		}
	case pagingTimer:
		u.answerPaging()
	case transactionTimer:
		u.answered(Event{Err: ErrTimeout})
	case enrolmentTimer:
		u.askHSSAgain()
	case pingTimer:
		u.sendPing()
	}
}

func (u *ue) procedureExpired() {
	switch {
	case u.paused && u.proc == attaching:
		u.requestAttach()
	case u.paused:
		u.requestUpdate()
	case u.connected:
		u.abortConnection(ErrTimeout)
	default:
		u.fail(ErrTimeout)
	}
}

func (u *ue) scaled(d time.Duration) time.Duration { return d / time.Duration(u.cfg.BackoffScale) }

// retry schedules the next attempt at an attach or an update, and reports
// whether the attempt counter ran out (5.5.1.2.6, 5.5.3.2.6).
func (u *ue) retry(err error) (exhausted bool) {
	pause := t3411
	switch cause := emmCause(err); {
	case congestion(err) > 0:
		u.attempts, pause = 0, congestion(err)
	case errors.Is(err, ErrBarred), errors.Is(err, ErrNoMME): // nothing was sent, so it is no attempt
	case cause >= nas.EMMSemanticallyIncorrect:
		u.attempts = maxAttempts
	default:
		u.attempts++
	}
	exhausted = u.attempts >= maxAttempts
	if exhausted {
		u.attempts, pause = 0, u.t3402
	}
	u.paused = true
	u.set(procedureTimer, u.scaled(pause))
	u.radio.emit(Event{Kind: Retrying, Err: err})
	return exhausted
}
