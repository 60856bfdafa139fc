package mme

import (
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

const (
	pagingTries = 3
	// reconnectTime is how long after a start the eNBs may take to come back.
	reconnectTime = 2 * time.Minute
)

// paging is the search for an idle device (TS 24.301 5.6.2).
type paging struct {
	awaits waitName
	began  time.Time
	next   time.Time
	tries  int
	timer  timer
}

// onDownlinkDataNotification answers an SGW that has data for a device (TS 23.401 5.3.4.3).
func (m *core) onDownlinkDataNotification(d *device, in *gtp.Incoming, req *gtp.DownlinkDataNotification) {
	ack := &gtp.DownlinkDataAcknowledge{Cause: gtp.RequestAccepted}
	switch c := d.conn; {
	case c != nil && req.Cause == gtp.ErrorIndicationReceived && c.context == contextUp:
		// The eNB has lost the tunnel, so start again from idle (TS 23.007 22).
		m.setDataWaiting(d, true)
		c.release(s1ap.CauseNormalRelease)
	case c != nil:
		m.setDataWaiting(d, !d.downlinkUp)
	case m.unreachable(d):
		ack.Cause = gtp.UnableToPageUE
	default:
		m.setDataWaiting(d, true)
		m.page(d)
	}
	if d.dataWaiting && ack.Cause.Accepted() {
		ack.BufferingDuration = m.bufferingTime(d)
	}
	m.reply(d, in, ack)
}

// bufferingTime is zero unless d saves power. It may then fall asleep before it
// hears a page, so its data should be kept until its next update, or until we
// say that paging has failed.
func (m *core) bufferingTime(d *device) time.Duration {
	if _, usesPSM := d.t3324.Duration(); !usesPSM && d.edrx.Cycle(d.mode) == 0 {
		return 0
	}
	wait := d.periodic + m.cfg.Timers.ReachableMargin
	if d.conn == nil {
		wait -= m.now.Sub(d.idleSince)
	}
	return wait
}

// page looks for an idle device, and returns when the next try goes out. It
// reports false if the device will not be listening.
func (m *core) page(d *device) (time.Time, bool) {
	if d.paging == nil {
		d.paging = &paging{began: m.now}
		scheduled := m.schedulePage(d)
		if !scheduled {
			d.paging = nil
			return time.Time{}, false
		}
	}
	return d.paging.next, true
}

// schedulePage sets the next try for the first moment at which the device listens.
func (m *core) schedulePage(d *device) bool {
	at := m.nextTry(d)
	if d.asleep(at) || m.unreachable(d) {
		return false
	}
	d.paging.awaits, d.paging.next = awaitPagingWindow, at
	// Even a try that is due goes through the timer, so a device that is only
	// changing connections is not paged.
	m.timers.Set(&d.paging.timer, at, pagingTimeout{d})
	return true
}

func (m *core) nextTry(d *device) time.Time {
	return nextPagingWindow(m.now, d.pagedAs().MTMSI, d.mode, d.edrx)
}

// pagedAs takes turns between two GUTIs if the device may not have got the new one.
func (d *device) pagedAs() eps.STMSI {
	name := d.guti.STMSI()
	if d.oldTMSI != 0 && d.paging.tries%2 == 1 {
		name.MTMSI = d.oldTMSI
	}
	return name
}

func (m *core) sendPage(d *device) {
	if d.isRelayed() && m.canRelayTo(d) {
		m.callMember(d)
		return
	}
	p := d.paging
	if left := reconnectTime - m.now.Sub(m.started); left > 0 && d.unheard && (d.isRelayed() || len(m.areas[d.tai]) == 0) {
		m.unpaged[d.tai] = append(m.unpaged[d.tai], d)
		m.after(&m.reconnecting, left, reconnectTimeout{})
		p.awaits = awaitS1Setup
		m.after(&p.timer, left, pagingTimeout{d})
		return
	}
	if !d.isRelayed() { // or else a try only waits for its gateway
		msg := d.pagingMessage()
		for _, e := range m.areas[d.tai] {
			m.sendCommon(e, msg)
		}
		m.step(d.imsi, trace.S1, true, s1ap.Name(msg))
	}
	p.tries++
	wait := m.pagingTimer(d)
	if window := d.edrx.Window(d.mode); window > 0 {
		wait += pagingLead + window
	}
	p.awaits = awaitPagingResponse
	m.after(&p.timer, wait, pagingTimeout{d})
}

func (m *core) onPagingTimeout(d *device) {
	if d.paging.awaits == awaitPagingWindow {
		m.sendPage(d)
	} else {
		m.pageAgain(d)
	}
}

func (m *core) pageAgain(d *device) {
	scheduled := false
	if d.paging.tries < pagingTries {
		scheduled = m.schedulePage(d)
	}
	if !scheduled {
		m.pagingFailed(d)
	}
}

// resumePaging pages the devices that have waited since our start for an eNB in their area.
func (m *core) resumePaging(area eps.TAI) {
	held := m.unpaged[area]
	delete(m.unpaged, area)
	m.continueSweep(&sweep{reason: afterS1Setup, devices: held})
}

// pageNow ends the wait of a device that is being paged.
func (m *core) pageNow(d *device) {
	if d.paging != nil {
		m.timers.Stop(&d.paging.timer)
		m.pageAgain(d)
	}
}

func (d *device) pagingMessage() *s1ap.Paging {
	msg := &s1ap.Paging{
		Index: uint16(d.imsi.Number() % 1024), ID: s1ap.PagingID{STMSI: d.pagedAs()},
		TAIs: nas.TAIList{d.tai}, RadioCapability: d.pagingRadio.bytes(),
		ExtendedIndex: new(uint16(d.imsi.Number() % 16384)), CoverageRestricted: d.coverageRestricted(),
	}
	if coverage := d.coverage.value(); coverage != (s1ap.Coverage{}) { // with the count, the eNB may try harder each time
		msg.Assistance = s1ap.PagingAssistance{Coverage: coverage, Attempt: uint8(d.paging.tries + 1), Attempts: pagingTries}
	}
	edrx := s1ap.EDRX{Cycle: d.edrx.Cycle(d.mode), Window: d.edrx.Window(d.mode)}
	if d.mode == nas.NBS1 {
		msg.NBIoTEDRX, msg.NBIoTIndex, msg.NBIoTDRX = edrx, new(uint16(d.imsi.Number()%4096)), s1ap.DRX(d.nbDRX.Frames())
	} else {
		msg.EDRX, msg.DRX = edrx, s1ap.DRX(d.drx.Frames())
	}
	return msg
}

func (m *core) pagingFailed(d *device) {
	if d.isRelayed() {
		m.report(downlinkProcedure, d.imsi, d.paging.began, "no route", "its gateway is not there, or its key may no longer be used")
	} else {
		m.report("paging", d.imsi, d.paging.began, resultTimeout, "it did not answer paging")
	}
	asleep := d.asleep(m.nextTry(d))
	d.paging = nil
	if asleep { // its data waits for its next call
		m.failAwaited(d, gtp.UEInPowerSaving)
		return
	}
	m.failHeld(d, gtp.UnableToPageUE)
	if d.dataWaiting {
		m.setDataWaiting(d, false)
		m.notifySGW(d, &gtp.DownlinkDataFailureIndication{Cause: gtp.UENotResponding})
	}
}

func (m *core) stopPaging(d *device) {
	p := d.paging
	if p == nil {
		return
	}
	if d.conn != nil && p.tries > 0 && !d.isRelayed() {
		m.report("paging", d.imsi, p.began, trace.Success, "")
	}
	m.timers.Stop(&p.timer)
	d.paging = nil
}
