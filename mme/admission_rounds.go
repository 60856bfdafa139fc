package mme

import (
	"time"

	"github.com/covey-epc/covey/group"
)

// The members of rounds pass through the same window as other devices, as one source among
// the eNBs. One that can be held no longer has a key, so its back-off is protected. And while
// they are held, further rounds are refused at HELLO, which costs two messages for a whole block.

// roundChunk members are admitted together, even past the window. One by one, they would share no message to the HSS.
const roundChunk = 32

// admitCandidate lets the attach of a round's member go on, now or when there is room.
func (c *conn) admitCandidate(lowPriority bool) {
	c.proc.from, c.proc.try = c.core.load.queue.sourcesOf(nil, group.ID{}), 1
	c.startOrHold(lowPriority)
}

// admitChunk follows the admission of a held candidate with that of the next ones.
func (m *core) admitChunk() {
	q := &m.load.queue
	for n := 1; n < roundChunk && q.length > 0; n++ {
		c := q.next(m.window())
		if !c.relayed() {
			return
		}
		c.startHeld()
	}
}

// leaveWindow frees the place of a candidate that has its Attach Accept. Its first uplink needs nothing scarce.
func (c *conn) leaveWindow() {
	if c.proc.standing != exempt {
		c.noteServed()
		c.leaveAdmission()
		c.proc.admission = admission{}
	}
}

// paceRounds keeps the members in open rounds to what can be served in heldTarget.
func (m *core) paceRounds() {
	limit := 0
	if rate := m.load.backlog.pace.rate(); m.load.queue.length > 0 && rate > 0 {
		limit = m.window() + int(rate*float64(heldTarget)/float64(time.Second))
	}
	m.groups.engine.LimitRounds(limit)
}
