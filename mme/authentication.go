package mme

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// identify asks for the IMSI (TS 24.301 5.4.4) and authenticates it.
func (c *conn) identify() { c.askIMSI(func() { c.authenticate(nil) }) }

func (c *conn) askIMSI(next func()) {
	p := c.proc
	c.ask(&exchange{request: &nas.IdentityRequest{Type: nas.IdentityIMSI}, timeout: c.core.cfg.Timers.T3470, answer: func(msg nas.Message) func() {
		response, ok := msg.(*nas.IdentityResponse)
		if !ok {
			return nil
		}
		if response.Identity.Type != nas.IdentityIMSI {
			return func() { c.reject(nas.EMMUEIdentityCannotBeDerived, "the device gave no IMSI") }
		}
		p.imsi, p.byGUTI = response.Identity.IMSI, false
		return next
	}})
}

// authenticate runs EPS-AKA for the procedure's IMSI (TS 24.301 5.4.2).
func (c *conn) authenticate(resync *s6a.Resync) {
	m, p := c.core, c.proc
	wanted := c.await(theHSS)
	if p.renewal {
		m.after(&c.timer, hssPatience, c.skipRenewal)
	}
	p.keyAt = m.withdrawals.count
	query := hssclient.Query{IMSI: p.imsi, Network: s6a.Network{PLMN: c.tai.PLMN}, Resync: resync, Envelope: p.enrolment}
	m.step(p.imsi, trace.S6a, true, "Authentication Information Request")
	m.hss.Vector(query, func(v hssclient.Vector, err error) {
		m.post(func() {
			switch {
			case !wanted():
			case err != nil:
				c.noVector(err)
			default:
				m.obtained.Add(1)
				if v.Cached {
					m.step(p.imsi, trace.S6a, false, "Prefetched vector")
				} else {
					m.step(p.imsi, trace.S6a, false, "Authentication Information Answer")
				}
				p.keyTag, p.batched = v.KeyTag, p.batched || v.InGroup || len(v.Envelope) > 0
				c.challenge(v.Vector, v.Envelope)
			}
		})
	})
}

// renewKey authenticates a device whose key is due, but does not let a fault of the HSS keep it out.
func (c *conn) renewKey() {
	c.proc.renewal = true
	c.authenticate(nil)
}

func (c *conn) skipRenewal() {
	c.turn++
	c.proc.secured()
}

func (c *conn) noVector(err error) {
	cause, why := c.core.causeOf(err)
	if passes(cause) && c.proc.renewal {
		c.skipRenewal()
		return
	}
	if !passes(cause) && c.dev != nil && c.dev.imsi == c.proc.imsi {
		c.core.deregister(c.dev)
	}
	c.reject(cause, why)
}

func (c *conn) challenge(v aka.Vector, envelope []byte) {
	const maxEnvelope = 255 // what the IE holds
	// Or a device could keep its old key by an AUTS that the HSS refuses.
	c.proc.renewal = false
	request := &nas.AuthenticationRequest{KSI: c.nextKSI(), RAND: v.RAND, AUTN: v.AUTN}
	if c.proc.enrolment != nil && len(envelope) <= maxEnvelope {
		request.Envelope = envelope
	}
	c.ask(&exchange{request: request, timeout: c.core.cfg.Timers.T3460, answer: func(msg nas.Message) func() {
		switch msg := msg.(type) {
		case *nas.AuthenticationResponse:
			if !msg.RES.Equal(v.XRES) {
				return func() { c.authenticationFailed("its RES is wrong: the card's key is not the one in the HSS") }
			}
			return func() { c.securityMode(v.KASME, request.KSI, nil) }
		case *nas.AuthenticationFailure:
			if last := c.proc.resync; last != nil && last.AUTS == msg.AUTS {
				return nil // it answers a retransmission of the challenge before
			}
			return func() { c.challengeRefused(v.RAND, msg) }
		}
		return nil
	}})
}

// challengeRefused is TS 24.301 5.4.2.7 c to e.
func (c *conn) challengeRefused(rand aka.RAND, msg *nas.AuthenticationFailure) {
	switch p := c.proc; {
	case msg.Cause == nas.EMMSynchFailure && p.resync == nil:
		p.resync = &s6a.Resync{RAND: rand, AUTS: msg.AUTS}
		c.authenticate(p.resync)
	case msg.Cause == nas.EMMSynchFailure:
		// A late copy of the first challenge causes this too, so the card is not disabled.
		c.reject(nas.EMMNetworkFailure, "the card refused two sequence numbers in a row")
	case msg.Cause == nas.EMMMACFailure:
		c.authenticationFailed("the card refused our MAC: its K or OPc is not the one in the HSS")
	default:
		c.authenticationFailed("the device refused the challenge: " + msg.Cause.String())
	}
}

// authenticationFailed first makes sure that the right subscriber was
// challenged, if a GUTI was all we had to go by (TS 24.301 5.4.2.5).
func (c *conn) authenticationFailed(why string) {
	p := c.proc
	c.core.hss.Forget(p.imsi)
	if !p.byGUTI {
		c.rejectAuthentication(why)
		return
	}
	guess := p.imsi
	c.askIMSI(func() {
		switch {
		case p.imsi == guess:
			c.rejectAuthentication(why)
		case p.kind == attachProcedure:
			c.authenticate(nil)
		default:
			c.reject(nas.EMMUEIdentityCannotBeDerived, "its GUTI now belongs to another device")
		}
	})
}

func (c *conn) rejectAuthentication(why string) {
	c.sendNAS(&nas.AuthenticationReject{})
	if c.dev != nil && c.dev.imsi == c.proc.imsi {
		c.core.deregister(c.dev)
	}
	c.finish(resultRejected, why)
	c.releaseSoon(s1ap.CauseAuthenticationFailure)
}
