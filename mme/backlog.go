package mme

import (
	"container/list"
	"math"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
)

// A device's side of TS 24.301 10.2. It tries maxTries times, and then waits 12 minutes for T3402.
const (
	maxTries = 5
	t3411    = 10 * time.Second
	// retrySlack is how early a retry may seem, since the attempt before it waited in queues.
	retrySlack = 5 * time.Second
)

// deviceTimer is how long the device waits for the end of its procedure: T3410, T3430, T3417 or a round's.
func (c *conn) deviceTimer() time.Duration {
	if c.relayed() {
		return group.RegistrationLifetime
	}
	if c.proc.kind == serviceProcedure {
		return c.onThisRadio(5*time.Second, slowT3417)
	}
	return c.onThisRadio(15*time.Second, slowT3430)
}

// retryPeriod is the time from an attempt that gets no answer to the next. A service request has none.
func (c *conn) retryPeriod() time.Duration {
	if c.proc.kind == serviceProcedure {
		return 0
	}
	return c.deviceTimer() + t3411
}

// backlog has the devices that are between two attempts.
type backlog struct {
	named  map[nas.Identity]*absentee
	absent int // those, and the anonymous ones
	pace   pace
	booked time.Time // when the last back-off that was given ends
}

// absentees is an eNB's part of the backlog.
type absentees struct {
	absent int
	// anonymous are members, whose requests cannot be linked. They are known again by when they return.
	anonymous list.List
}

// absentee is a device whose attempt has failed for no fault of its own.
type absentee struct {
	identity nas.Identity
	tries    int
	due      time.Time
	enb      *source
	element  *list.Element // if it is anonymous
	timer    timer
}

// identity is how the device named itself, or zero.
func (p *procedure) identity() nas.Identity {
	switch p.kind {
	case attachProcedure:
		return p.attach.request.Identity
	case tauProcedure:
		return nas.GUTIIdentity(p.tau.request.OldGUTI)
	}
	return nas.Identity{}
}

// expectRetry remembers a device that should be back at due, with one attempt fewer.
func (m *core) expectRetry(c *conn, due time.Time) {
	b, p := &m.load.backlog, c.proc
	if c.relayed() || p.from.enb == nil || p.try == maxTries || p.kind == serviceProcedure || m.isFull(b.absent, p.from.enb.absent) {
		return
	}
	a := &absentee{identity: p.identity(), tries: p.try, due: due, enb: m.load.queue.use(p.from.enb.id)}
	if c.isAnonymous() {
		a.element = a.enb.anonymous.PushBack(a)
	} else {
		m.forgetAbsentee(b.named[a.identity])
		b.named[a.identity] = a
	}
	b.absent++
	a.enb.absent++
	m.timers.Set(&a.timer, due.Add(t3411), absenceTimeout{a})
}

func (m *core) forgetAbsentee(a *absentee) {
	if a == nil {
		return
	}
	b := &m.load.backlog
	if a.element != nil {
		a.enb.anonymous.Remove(a.element)
	} else {
		delete(b.named, a.identity)
	}
	b.absent--
	a.enb.absent--
	m.timers.Stop(&a.timer)
	m.load.queue.release(sources{enb: a.enb})
}

// countTry returns which attempt of its device a new procedure is.
func (m *core) countTry(c *conn) int {
	if m.load.backlog.absent == 0 {
		return 1
	}
	if a := m.load.backlog.named[c.proc.identity()]; a != nil {
		m.forgetAbsentee(a)
		return a.tries + 1
	}
	first := c.proc.from.enb.anonymous.Front()
	if first == nil || first.Value.(*absentee).due.Sub(m.now) > retrySlack {
		return 1
	}
	a := first.Value.(*absentee)
	m.forgetAbsentee(a)
	if !c.isAnonymous() && a.tries >= maxTries-2 {
		return maxTries // only then does a member give its IMSI, so our count was one short at most
	}
	return a.tries + 1
}

func (c *conn) isAnonymous() bool { return c.proc.identity().GUTI == group.AnonymousGUTI(c.tai.PLMN) }

// waiting is how many devices are held or between attempts.
func (m *core) waiting() int { return m.load.queue.length + m.load.backlog.absent }

// backlogFor is the time that those take to serve who compete with an eNB's devices.
// A cell's share of the window keeps it clear of another's flood.
func (m *core) backlogFor(s *source) time.Duration {
	rivals := m.waiting()
	if !s.hasShare(m.window()) {
		for other := range m.load.queue.greedy {
			if other.hasShare(m.window()) {
				rivals -= other.held + other.absent
			}
		}
	}
	return m.load.backlog.pace.timeFor(min(rivals, (s.held+s.absent)*len(m.enbs)))
}

// cannotWait reports whether the backlog would outlast the attempts that a device like this one
// has left. It allows a quarter more, as those behind it came later and the pace rises when
// fewer retry. It is slower to say so where a back-off gains less: a device that came with
// protection can have one at any attempt, a member is authenticated again when it returns,
// and on a slow radio the attempts last so long that the first says little of the last.
func (c *conn) cannotWait() bool {
	p := c.proc
	backlog, left := c.core.backlogFor(p.from.enb), p.lastChance.Sub(c.core.now)
	if p.verified || p.granted || c.slowRadio() {
		return p.try > 1 && backlog >= 2*left
	}
	return backlog >= left*5/4
}

// postpone ends an attach as soon as a back-off can be protected, which frees its place
// for the next that needs one. The device comes back with this key, and the HSS gives no other.
func (a *attachment) postpone() {
	a.dev.ueCapabilities = a.proc.ueCapabilities
	a.core.load.backlog.pace.served++
	a.backOff()
}

// backOff tells a device, under protection, to come back when the backlog and those before it are done.
// It errs on the early side, since a device that is early can be held and an idle core is wasted.
func (c *conn) backOff() {
	m, b, o := c.core, &c.core.load.backlog, c.core.cfg.Overload
	backlog := min(m.backlogFor(c.proc.from.enb), maxTries*c.retryPeriod())
	if drained := m.now.Add(backlog / 2); b.booked.Before(drained) {
		b.booked = drained
	}
	b.booked = b.booked.Add(b.pace.timeFor(1) * 2 / 3)
	wait := min(max(b.booked.Sub(m.now), o.MinBackoff), o.MaxBackoff)
	b.booked = m.now.Add(wait)
	c.rejectAs(rejection{cause: nas.EMMCongestion, backoff: wait}, "more devices wait than their attempts allow for")
}

// keepKeys keeps the context of a device that is not registered until it should be back.
func (m *core) keepKeys(d *device, wait time.Duration) {
	if d != nil && d.state == deregistered && d.conn == nil {
		m.after(&d.timer, wait+m.cfg.Timers.Purge, purgeDue{d})
	}
}

// paceMemory is the time over which pace is averaged. It spans the lulls between a fleet's attempts.
const paceMemory = 15 * time.Second

// pace measures how fast procedures are served while others wait.
type pace struct {
	since  time.Time
	served int           // since then
	lull   time.Duration // for which none has been held
	// These decay alike, so their ratio is an average from the first review on.
	count, seconds float64
}

// review returns the time since the last. A longer lull, as on NB-IoT, does not make the core seem slower still.
func (p *pace) review(now time.Time, anyHeld bool) time.Duration {
	elapsed := now.Sub(p.since)
	p.lull += elapsed
	if anyHeld {
		p.lull = 0
	}
	if p.lull <= paceMemory {
		keep := math.Exp(-elapsed.Seconds() / paceMemory.Seconds())
		p.count, p.seconds = p.count*keep+float64(p.served), p.seconds*keep+elapsed.Seconds()
	}
	p.since, p.served = now, 0
	return elapsed
}

// rate is in procedures a second, and zero until there is enough to go by.
func (p *pace) rate() float64 {
	if p.seconds < stallAfter.Seconds() || p.count < minWindow {
		return 0
	}
	return p.count / p.seconds
}

func (p *pace) timeFor(procedures int) time.Duration {
	if p.rate() == 0 {
		return 0
	}
	return time.Duration(float64(procedures) / p.rate() * float64(time.Second))
}
