package mme

import (
	"cmp"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// conn is one UE-associated S1 connection, or a relayed one (relay.go). It belongs to no
// device until a MAC has verified on it, so a stranger who names an IMSI disturbs nothing.
type conn struct {
	core     *core
	enb      *enb // nil if it is relayed
	ids      s1ap.UEIDs
	hasENBID bool
	ceModeB  bool // the device has coverage enhancement mode B
	stream   uint16
	tai      eps.TAI
	ecgi     eps.ECGI
	mode     nas.Mode
	rrcCause s1ap.EstablishmentCause

	releasing bool
	addressed bool // the eNB has been sent something on it, and so knows our id
	// inService is set once the connection carries, or is about to carry, data.
	inService bool
	context   contextState
	hop       nextHop
	// expects is what the device last said of data to come, less what has come since.
	expects nas.ReleaseAssistance
	// hadBufferedData is set if the SGW held data when the connection came into service.
	hadBufferedData bool
	retries         uint8 // how many more times asked may be sent
	// keyCount is the uplink COUNT from which KeNB comes (TS 33.401 7.2.6.2).
	keyCount uint32
	serial   uint32 // rises when a wait ends, which makes its token stale

	dev      *device
	handover *handover
	// member is set on the spare end of a group's handover, whose messages all go in bundles.
	member *member
	proc   *procedure

	waiting waiting
	timer   timer
	asked   nas.Message // the NAS request whose answer it waits for

	contextSetup *contextSetup // runs beside that wait, while context is contextRequested
	ending       *ending       // once its device has left it
}

// ending is what a connection that is being released remembers.
type ending struct {
	dev *device
	// cause is that of the eNB's request, while the release waits for the SGW.
	cause s1ap.Cause
	// relocated is set if the device goes on in another cell.
	relocated bool
}

// newConn opens a connection, whose eNB id may still be unknown.
func (m *core) newConn(e *enb, stream uint16) *conn {
	for m.lastConn++; m.conns[m.lastConn] != nil; {
		m.lastConn++
	}
	c := &conn{core: m, enb: e, ids: s1ap.UEIDs{MMEUEID: m.lastConn}, stream: e.ueStream(stream, m.lastConn)}
	m.conns[m.lastConn], e.conns[c] = c, struct{}{}
	return c
}

// setENBID records the eNB's name for the connection. An eNB that reuses a
// name has lost the connection that had it.
func (c *conn) setENBID(id s1ap.ENBUEID) {
	if old := c.enb.byID[id]; old != nil && old != c {
		old.drop()
	}
	c.ids.ENBUEID, c.hasENBID = id, true
	c.enb.byID[id] = c
}

func (c *conn) locate(tai eps.TAI, ecgi eps.ECGI) {
	if tai != (eps.TAI{}) {
		c.tai, c.mode = tai, c.enb.areas[tai]
	}
	if ecgi != (eps.ECGI{}) {
		c.ecgi = ecgi
	}
	if c.dev != nil && c.dev.ecgi != c.ecgi {
		c.dev.ecgi = c.ecgi
		c.core.touch(c.dev)
	}
}

// imsi returns who is, or claims to be, on the connection, or zero.
func (c *conn) imsi() eps.IMSI {
	switch {
	case c.dev != nil:
		return c.dev.imsi
	case c.proc != nil:
		return c.proc.imsi
	case c.handover != nil:
		return c.handover.dev.imsi
	case c.ending != nil:
		return c.ending.dev.imsi
	}
	return 0
}

func (c *conn) send(msg s1ap.Message) { c.sendFor(c.member, msg) }

// sendFor is send for a message that may belong to a group's handover.
func (c *conn) sendFor(p *member, msg s1ap.Message) {
	if c.relayed() {
		c.core.log.Error("an S1AP message is dropped, since its member has no eNB", "imsi", c.imsi(), "message", s1ap.Name(msg))
		return
	}
	if _, carriesNAS := msg.(*s1ap.DownlinkNASTransport); !carriesNAS {
		c.core.step(c.imsi(), trace.S1, true, s1ap.Name(msg))
	}
	c.addressed = true
	c.core.sendFor(p, c.enb, c.stream, msg)
}

// bind makes c the connection of d, in place of any other.
func (c *conn) bind(d *device) {
	if c.dev == d {
		return
	}
	m := c.core
	c.unbind()
	if d.conn != nil {
		d.conn.release(s1ap.CauseNormalRelease)
	}
	m.noteReturn(d)
	c.dev, d.conn, d.ecgi, d.ceModeB = d, c, c.ecgi, c.ceModeB
	if !c.relayed() {
		m.counts.connected++
	}
	m.timers.Stop(&d.timer)
	m.stopPaging(d)
}

// unbind leaves the connection's device idle.
func (c *conn) unbind() {
	d := c.dev
	if d == nil {
		return
	}
	c.dev, d.conn, c.inService = nil, nil, false
	c.setContext(noContext)
	if !c.relayed() {
		c.core.counts.connected--
	}
	c.core.enterIdle(d)
}

// release asks the eNB to end the connection (TS 23.401 5.3.5).
func (c *conn) release(cause s1ap.Cause) {
	if c.releasing {
		return
	}
	if c.relayed() {
		c.leave(cause)
		return
	}
	c.commandRelease(cause)
	c.leave(cause)
	c.wait(awaitReleaseComplete)
}

func (c *conn) commandRelease(cause s1ap.Cause) {
	ids := s1ap.PartialIDs{UEIDs: c.ids, HasMME: true, HasENB: c.hasENBID}
	c.send(&s1ap.UEContextReleaseCommand{PartialIDs: ids, Cause: cmp.Or(cause, s1ap.CauseNASUnspecified)})
}

// onReleaseRequest is release in the order of TS 23.401 5.3.5: the SGW stops
// sending to the eNB before the eNB forgets the tunnels.
func (c *conn) onReleaseRequest(cause s1ap.Cause) {
	d := c.dev
	if d == nil || !d.downlinkUp {
		c.release(cause)
		return
	}
	c.leave(cause)
	c.wait(awaitReleaseAccessBearersResponse)
	c.core.call(d, &requestedRelease{token: c.token()})
}

// requestedRelease queues behind Release Access Bearers.
type requestedRelease struct {
	noAnswer
	token token
}

func (r *requestedRelease) build(*core, *device) (eps.TEID, gtp.Message) {
	if r.token.current() {
		r.token.conn.commandRequestedRelease()
	}
	return 0, nil
}

func (c *conn) commandRequestedRelease() {
	c.commandRelease(c.ending.cause)
	c.wait(awaitReleaseComplete)
}

// drop forgets a connection that the eNB no longer has.
func (c *conn) drop() {
	if !c.releasing {
		c.leave(s1ap.CauseRadioConnectionLost)
	}
	c.endWait()
	delete(c.core.conns, c.ids.MMEUEID)
	c.leaveENB()
}

// leave ends all that was going on over the connection.
func (c *conn) leave(cause s1ap.Cause) {
	c.releasing = true
	if c.proc != nil {
		c.finish(resultAbandoned, "its connection ended: "+cause.String())
	}
	c.endProcedure()
	d := c.dev
	if d != nil {
		c.ending = &ending{dev: d, cause: cause}
	}
	c.core.reportLostRadioLink(d, cause)
	c.unbind()
	if c.handover != nil {
		c.handover.lost(c)
	}
	if d != nil && !keepsGuarantees(cause) {
		c.core.dropGuaranteedBearers(d)
	}
}

// keepsGuarantees reports whether GBR bearers outlive a release for this cause.
func keepsGuarantees(cause s1ap.Cause) bool {
	return cause == s1ap.CauseUserInactivity || cause == s1ap.CauseInterRATRedirection || cause == s1ap.CauseNormalRelease
}
