package mme

import (
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

const (
	// retransmissions follow the first try of a NAS request (TS 24.301 10.2, 10.3).
	retransmissions = 4
	// NB-IoT lengthens the timers (TS 24.301 4.7).
	nbIoTExtraEMM = 240 * time.Second
	nbIoTExtraESM = 180 * time.Second
	// peerTimeout bounds a wait for the HSS or a gateway, queues included. A
	// device gives up after 15 s (T3410), and should hear why before that.
	peerTimeout = 12 * time.Second
	// hssPatience bounds a wait for the HSS that a device can be served without.
	// Two of them fit in a service request's 5 s (T3417).
	hssPatience = 2 * time.Second
)

// procedureKind is an EMM procedure that a device starts, by its name in reports.
type procedureKind string

const (
	attachProcedure  procedureKind = "attach"
	updateProcedure  procedureKind = "tracking area update"
	serviceProcedure procedureKind = "service request"
)

// party is whom a procedure may wait for.
type party uint8

const (
	theDevice party = iota
	theHSS
	theSGW
	theOldMME
	parties
)

func (p party) String() string {
	return [parties]string{"the device", "the HSS", "the gateway", "its old MME"}[p]
}

// procedure is an attach, an update or a service request in progress.
type procedure struct {
	kind  procedureKind
	began time.Time
	asked time.Time // when its latest wait began
	// request is the plain message that began it, and verified whether its MAC was good.
	request  []byte
	verified bool
	// imsi is who the device claims to be, and byGUTI whether that is our guess.
	imsi           eps.IMSI
	byGUTI         bool
	ksi            nas.KSI // of the key that the device has
	ueCapabilities ueCapabilities
	admitted       bool // it counts against the limit of overload
	// renewal is set while the device's old key will do, should the HSS give no new one.
	renewal bool
	keyTag  aka.KeyTag
	keyAt   withdrawalCount
	batched bool
	resync  *s6a.Resync // once the card has asked for it
	// envelope is that of a group member's Attach Request, and enrolment the same
	// if it must ride with the request for a vector.
	envelope, enrolment []byte
	// attempting is set while a scheme runs, and granted once it has given a key.
	attempting, granted bool
	// secured is the next step once the device is authenticated.
	secured func()
	// replayed takes the device's own copy of a request that was altered on the way.
	replayed func(nas.Message)
}

// begin starts a procedure in place of any other.
func (c *conn) begin(kind procedureKind, in uplink) *procedure {
	if c.proc != nil {
		c.finish(resultAbandoned, "the device began another procedure")
	}
	c.endProcedure()
	c.proc = &procedure{kind: kind, began: c.core.now, request: in.plain, verified: in.verified, keyAt: c.core.withdrawals.count}
	if in.verified {
		c.proc.imsi, c.keyCount = c.dev.imsi, in.count
	}
	return c.proc
}

// finish reports the end of the procedure.
func (c *conn) finish(result trace.Result, detail string) {
	c.core.report(string(c.proc.kind), c.proc.imsi, c.proc.began, result, detail)
	if result == trace.Success && c.proc.admitted {
		c.core.widen()
	}
	c.endProcedure()
}

// endProcedure stops waiting for anything.
func (c *conn) endProcedure() {
	if c.proc != nil {
		c.leaveScheme()
		if c.proc.admitted {
			c.core.load.admitted--
		}
	}
	c.proc, c.exchange = nil, nil
	c.turn++
	c.core.timers.Stop(&c.timer)
}

// reject refuses the procedure and releases the connection.
func (c *conn) reject(cause nas.EMMCause, why string) { c.rejectWith(cause, nil, why) }

// rejectWith is reject with the ESM message that an Attach Reject may carry.
func (c *conn) rejectWith(cause nas.EMMCause, esm nas.Message, why string) {
	var backoff nas.Timer
	if cause == nas.EMMCongestion {
		backoff = nas.NewTimer(c.core.backoff())
	}
	switch c.proc.kind {
	case attachProcedure:
		c.sendNAS(&nas.AttachReject{Cause: cause, ESM: c.core.encode(esm), T3346: backoff})
	case updateProcedure:
		c.sendNAS(&nas.TAUReject{Cause: cause, T3346: backoff})
	case serviceProcedure:
		c.sendNAS(&nas.ServiceReject{Cause: cause, T3346: backoff})
	}
	c.finish(trace.Result(cause.String()), why)
	c.release(s1ap.CauseNormalRelease)
}

// exchange is a NAS request that awaits the device's answer.
type exchange struct {
	request nas.Message
	timeout time.Duration
	// answer returns what to do about a message, or nil if it is no answer.
	answer func(nas.Message) func()
	// expired replaces the default, which is to release the connection.
	expired func()
	// first, if set, carries the first transmission instead of a plain transport.
	first func(pdu []byte)
	// fresh is the context that a Security Mode Command takes into use.
	fresh *nas.Security
	sent  int
}

// ask sends a request, and again until it is answered or has been tried five times.
func (c *conn) ask(x *exchange) {
	c.exchange = x
	if c.proc != nil {
		c.proc.asked = c.core.now
	}
	c.transmit(x)
}

func (c *conn) transmit(x *exchange) {
	tries, timeout := 1+retransmissions, x.timeout
	_, isESM := x.request.(nas.ESMMessage)
	if isESM {
		tries = 3 // the one such exchange is ESM information (TS 24.301 6.6.1.2.6)
	}
	if c.mode == nas.NBS1 && isESM {
		timeout += nbIoTExtraESM
	} else if c.mode == nas.NBS1 {
		timeout += nbIoTExtraEMM
	}
	c.core.after(&c.timer, timeout, func() {
		if x.sent < tries {
			c.transmit(x)
		} else {
			c.expire(x)
		}
	})
	x.sent++
	if x.sent == 1 && x.first != nil {
		x.first(c.seal(x.request, x.fresh))
	} else {
		c.sendPDU(c.seal(x.request, x.fresh))
	}
}

func (c *conn) expire(x *exchange) {
	c.exchange = nil
	if x.expired != nil {
		x.expired()
		return
	}
	if c.proc != nil {
		c.finish(resultTimeout, "the device did not answer "+nas.Name(x.request))
	}
	c.release(s1ap.CauseNASUnspecified)
}

// answered gives msg to the exchange in progress, and reports whether it took it.
func (c *conn) answered(msg nas.Message) bool {
	if c.exchange == nil {
		return false
	}
	next := c.exchange.answer(msg)
	if next == nil {
		return false
	}
	c.exchange = nil
	c.core.timers.Stop(&c.timer)
	c.heard(theDevice)
	next()
	return true
}

// await starts a wait for a peer of the core. Its result tells whether the
// answer is still wanted, and ends the wait.
func (c *conn) await(peer party) (wanted func() bool) {
	turn := c.turn
	c.proc.asked = c.core.now
	c.core.after(&c.timer, peerTimeout, func() {
		c.heard(peer)
		c.reject(nas.EMMNetworkFailure, peer.String()+" did not answer in time")
	})
	return func() bool {
		if c.turn != turn {
			return false
		}
		c.core.timers.Stop(&c.timer)
		c.heard(peer)
		return true
	}
}
