package mme

import (
	"time"

	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// Admission keeps a storm from wasting the MME's work (TS 23.401 4.3.7.4). The obvious
// way, a reject with a back-off, is closed: a device believes a T3346 only under
// integrity protection, and else stays away for 15 to 30 minutes (TS 24.301 5.5.1.2.5).
//
//	window.go    how many procedures may run at once, so that each ends in time
//	this file    holds the others, as long as their devices' own timers allow
//	queue.go     who is next: nearest to its last attempt, and no eNB or group above its share
//	backlog.go   who will be back, and who gets a protected back-off since it cannot wait
//	overload.go  asks the eNBs to turn away what cannot be held
//
// admission_rounds.go does the same for the members of rounds.

const (
	// stallAfter is how long one answer may take before its procedure gives up its place.
	// slowStallAfter leaves a device that needs that place time enough within its own T3410.
	stallAfter, slowStallAfter = 2 * time.Second, 8 * time.Second
	// A loaded MME reviews its state this often, and less often the more eNBs it may have to tell.
	reviewEvery, reviewEachENB = 500 * time.Millisecond, 250 * time.Microsecond
	// calmMemory is how long it remembers what a storm has taught it.
	calmMemory = time.Minute
)

// load is the state of admission.
type load struct {
	window  window
	queue   queue
	backlog backlog
	enbs    reduction

	placed   []*conn // in no order
	admitted int     // those, and the stalled ones
	// reviewing is set while timer brings reviews, and overloaded once more wait than the window holds.
	reviewing, overloaded bool
	timer                 timer
}

func newLoad() load {
	return load{
		queue:   queue{sources: map[sourceID]*source{}, greedy: map[*source]struct{}{}},
		backlog: backlog{named: map[nas.Identity]*absentee{}},
		enbs:    reduction{told: map[*enb]percent{}},
	}
}

// standing is where a procedure is in admission.
type standing uint8

const (
	exempt  standing = iota // it needs nothing that is scarce
	held                    // it waits in the queue
	placed                  // it runs, and counts against the window
	stalled                 // it runs, but has waited so long that others may have its place
)

// admission is a procedure's part of that state.
type admission struct {
	standing standing
	delayed  bool      // an answer to it came late
	slot     int       // in load.placed
	admitted time.Time // when it left the queue
	// try counts the device's attempts, as far as we have seen them. lastChance is
	// about when its fifth would have to be admitted.
	try        int
	lastChance time.Time
	from       sources
	queued     queueEntry
}

// admit lets the procedure go on, now or when there is room.
func (c *conn) admit(lowPriority bool) {
	m, p, l := c.core, c.proc, &c.core.load
	p.from = l.queue.sourcesOf(c.enb, groupOf(p))
	p.try = m.countTry(c)
	p.lastChance = p.began.Add(c.holdTime() + time.Duration(maxTries-p.try)*c.retryPeriod())
	l.enbs.arrivals++
	c.startOrHold(lowPriority || c.rrcCause == s1ap.DelayTolerantAccess)
}

// startOrHold lets a procedure whose sources are known go on, now or when there is room.
func (c *conn) startOrHold(lowPriority bool) {
	m, l := c.core, &c.core.load
	switch {
	case l.queue.length == 0 && len(l.placed) < m.window():
		c.start()
	case m.isFull(l.queue.length, c.proc.from.enb.held):
		c.shed("overload.max_waiting is reached")
	default:
		c.hold(lowPriority)
	}
}

// isFull reports whether overload.max_waiting allows an eNB no more, of which there are so many in all and of its own.
func (m *core) isFull(all, own int) bool {
	return all >= m.cfg.Overload.MaxWaiting || 2*own >= m.cfg.Overload.MaxWaiting
}

// hasRoom reports whether there is capacity to spare for work that can wait.
func (m *core) hasRoom() bool {
	return m.load.queue.length == 0 && len(m.load.placed) < m.window()-m.window()/4
}

// hold puts first whose hold ends first, which wastes the fewest attempts. But a
// device's last two attempts go before all earlier ones, and low priority after them.
func (c *conn) hold(lowPriority bool) {
	p := c.proc
	due := p.began.Add(c.holdTime())
	if urgency := p.try - (maxTries - 2); urgency > 0 {
		due = due.Add(-time.Duration(urgency) * c.deviceTimer())
	} else if lowPriority {
		due = due.Add(c.deviceTimer())
	}
	p.standing = held
	c.core.load.queue.add(c, due)
	c.wait(awaitAdmission)
	c.core.startReviews()
}

// holdTime leaves a held procedure enough of the device's timer to end in.
func (c *conn) holdTime() time.Duration {
	guard := c.deviceTimer()
	return guard - min(max(guard/5, c.core.load.window.latency*3/2), guard*2/3)
}

// admitHeld fills the window from the queue.
func (m *core) admitHeld() {
	for l := &m.load; l.queue.length > 0 && len(l.placed) < m.window(); {
		c := l.queue.next(m.window())
		c.startHeld()
		if c.relayed() {
			m.admitChunk()
		}
	}
}

func (c *conn) startHeld() {
	c.core.load.queue.remove(c)
	c.endWait()
	c.start()
}

func (c *conn) start() {
	c.core.load.admitted++
	c.proc.admitted = c.core.now
	c.proc.from.run(+1)
	c.takePlace()
	c.proceed()
}

func (c *conn) takePlace() {
	l := &c.core.load
	c.proc.standing, c.proc.slot, l.placed = placed, len(l.placed), append(l.placed, c)
}

func (l *load) vacate(p *procedure) {
	end := len(l.placed) - 1
	last := l.placed[end]
	l.placed[p.slot], last.proc.slot = last, p.slot
	l.placed[end], l.placed = nil, l.placed[:end]
}

// leaveAdmission follows the end of a procedure, however that came.
func (c *conn) leaveAdmission() {
	l, p := &c.core.load, c.proc
	if p.standing == held {
		l.queue.remove(c)
	} else if p.standing != exempt {
		l.admitted--
		p.from.run(-1)
	}
	if p.standing == placed {
		l.vacate(p)
	}
	l.queue.release(p.from)
}

// shed ends a procedure that can be held no longer. A device that has not been given
// a back-off comes back by its own timers. A reject would only make those run out sooner.
func (c *conn) shed(why string) {
	m, d := c.core, c.dev
	if c.relayed() || d != nil && c.cannotWait() {
		c.backOff()
		return
	}
	awaited := c.deviceTimer() + c.retryPeriod()
	m.expectRetry(c, c.proc.began.Add(c.retryPeriod()))
	c.finish(resultShed, why)
	if c.addressed {
		c.release(s1ap.CauseControlProcessingOverload)
	} else {
		c.drop() // the eNB never learnt our id, and ends the connection by itself
	}
	m.keepKeys(d, awaited)
}

const resultShed trace.Result = "shed"

// noteAnswer follows each answer that the connection has waited for.
func (c *conn) noteAnswer() {
	p := c.proc
	if p == nil || p.standing == exempt {
		return
	}
	if p.standing == stalled && c.hasShownCard() {
		c.takePlace() // even past the window: work that is half done goes first
	}
	c.noteDelay()
}

// hasShownCard is false as long as the procedure may be anyone's, who may answer when and what it likes.
func (c *conn) hasShownCard() bool { return c.dev != nil || c.proc.granted || c.proc.rightRES }

// markStalled frees the places of procedures whose device or old MME is silent, or whose group has no
// keys yet. Those that wait for the HSS or an SGW keep theirs: more would only lengthen that queue.
func (m *core) markStalled() {
	l, most := &m.load, m.cfg.Overload.MaxWaiting
	for i := len(l.placed) - 1; i >= 0; i-- {
		switch c := l.placed[i]; {
		case m.now.Sub(c.waiting.since) < c.stallTime():
		case c.waitsForShared() && c.waiting.name != awaitGroupDecision:
		case l.admitted-len(l.placed) >= most, c.proc.from.enb.running > m.window()+most/2:
			c.reject(nas.EMMCongestion, "it is stalled, and overload.max_waiting others are")
			i = min(i, len(l.placed))
		default:
			l.vacate(c.proc)
			c.proc.standing = stalled
		}
	}
}

// stallTime allows for a slow radio, or the window would not hold back its devices at all.
func (c *conn) stallTime() time.Duration {
	if c.slowRadio() && !c.proc.from.enb.hasShare(c.core.window()) {
		return slowStallAfter
	}
	return stallAfter
}

// waitsForShared reports whether the connection waits for a party that every procedure needs.
func (c *conn) waitsForShared() bool {
	from := waitFor[c.waiting.name].from
	return from != theDevice && from != theOldMME
}

func (m *core) startReviews() {
	if l := &m.load; !l.reviewing {
		l.reviewing, l.backlog.pace, l.enbs.arrivals = true, pace{since: m.now}, 0
		m.scheduleReview()
	}
}

func (m *core) scheduleReview() {
	m.after(&m.load.timer, reviewEvery+time.Duration(len(m.enbs))*reviewEachENB, loadReviewDue{})
}

func (m *core) reviewLoad() {
	l := &m.load
	m.markStalled()
	elapsed := l.backlog.pace.review(m.now, l.queue.length > 0)
	m.steerENBs(elapsed)
	m.paceRounds()
	waiting := m.waiting()
	if !l.overloaded && waiting > m.window() {
		l.overloaded = true
		m.log.Warn("overload: attaches are held", "held", l.queue.length, "in_progress", l.admitted)
	}
	if waiting > 0 || len(l.enbs.told) > 0 {
		m.scheduleReview()
		return
	}
	if l.overloaded {
		m.log.Info("overload is over")
	}
	l.reviewing, l.overloaded = false, false
	m.after(&l.timer, calmMemory, calmDue{})
}
