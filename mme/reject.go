package mme

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// rejection is the content of a reject.
type rejection struct {
	cause   nas.EMMCause
	esm     nas.Message   // of an attach that fails with #19
	backoff time.Duration // T3346
}

// reject refuses the procedure and releases the connection.
//
// After a fault of the network the device is back in 10 s, but after five in a row only in
// 12 minutes. So where a back-off can be protected, one takes the place of the fourth.
func (c *conn) reject(cause nas.EMMCause, why string) {
	m, r := c.core, rejection{cause: cause}
	switch {
	case !invitesRetry(cause):
	case (c.dev != nil || c.relayed()) && (cause == nas.EMMCongestion || c.proc.try >= maxTries-1):
		r = rejection{cause: nas.EMMCongestion, backoff: m.backoff()}
	default:
		m.expectRetry(c, m.now.Add(t3411))
	}
	c.rejectAs(r, why)
}

func invitesRetry(cause nas.EMMCause) bool {
	return isNetworkFault(cause) || cause == nas.EMMCongestion
}

func (c *conn) rejectAs(r rejection, why string) {
	c.sendNAS(c.rejectMessage(r))
	d := c.dev
	c.finish(trace.Result(r.cause.String()), why)
	c.release(s1ap.CauseNormalRelease)
	if invitesRetry(r.cause) {
		c.core.keepKeys(d, max(r.backoff, t3411))
	}
}

func (c *conn) rejectMessage(r rejection) nas.Message {
	var t3346 nas.Timer
	if r.backoff > time.Minute {
		t3346 = nas.NewTimer(r.backoff.Truncate(time.Minute)) // its unit, and early is better than late
	} else if r.backoff > 0 {
		t3346 = nas.NewTimer(r.backoff)
	}
	switch c.proc.kind {
	case attachProcedure:
		return &nas.AttachReject{Cause: r.cause, ESM: c.core.encode(r.esm), T3346: t3346}
	case tauProcedure:
		return &nas.TAUReject{Cause: r.cause, T3346: t3346}
	}
	return &nas.ServiceReject{Cause: r.cause, T3346: t3346}
}

// rejectWithoutContext refuses a device that has completed Security Mode and gets no
// context. It now heeds only what that key protects (TS 24.301 4.4.4.2).
func (c *conn) rejectWithoutContext(why string) {
	m, r := c.core, rejection{cause: nas.EMMCongestion, backoff: c.core.backoff()}
	if c.relayed() {
		c.rejectAs(r, why)
		return
	}
	msg := c.rejectMessage(r)
	m.step(c.imsi(), trace.S1, true, nas.Name(msg))
	pdu, _ := c.proc.fresh.Protect(nil, nas.Ciphered, m.encode(msg), nas.Downlink) // a new key has COUNTs to spare
	c.sendPDU(pdu)
	c.finish(trace.Result(nas.EMMCongestion.String()), why)
	c.release(s1ap.CauseNormalRelease)
}

// refusePDN ends an attach that gets no session. A device may take #19 for its fifth
// attempt (TS 24.301 5.5.1.2.6 d), so a gateway's passing trouble is not given as that.
func (a *attachment) refusePDN(r *refusal) {
	why := fmt.Sprintf("%s (ESM cause: %v)", r.why, r.cause)
	if r.cause == nas.ESMNetworkFailure {
		a.reject(nas.EMMNetworkFailure, why)
	} else {
		a.rejectAs(rejection{cause: nas.EMMESMFailure, esm: a.core.pdnReject(a.pdnRequest, r)}, why)
	}
}

// backoff draws a time for which a device should stay away, when there is no backlog to go by.
func (m *core) backoff() time.Duration {
	o := m.cfg.Overload
	return o.MinBackoff + time.Duration(m.random.Int64N(int64(min(6*o.MinBackoff, o.MaxBackoff)-o.MinBackoff)+1))
}
