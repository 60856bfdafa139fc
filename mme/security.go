package mme

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// nextKSI returns a name for a new key that neither the device nor we have in use.
func (c *conn) nextKSI() nas.KSI {
	ksi := c.proc.ksi.Next()
	if d := c.core.byIMSI[c.proc.imsi]; d != nil && d.security.KSI == ksi {
		return ksi.Next()
	}
	return ksi
}

// securityMode takes a new KASME into use (TS 24.301 5.4.3). Only when it
// completes does the key replace the device's old one.
func (c *conn) securityMode(kasme aka.KASME, ksi nas.KSI) {
	m, p := c.core, c.proc
	eea, eia, ok := p.ueCapabilities.network.Choose(m.cfg.Security.Ciphering, m.cfg.Security.Integrity)
	if !ok {
		c.reject(nas.EMMSecurityCapabilitiesMismatch, "the device has none of the algorithms under security in the configuration")
		return
	}
	p.fresh = nas.NewSecurity(kasme, ksi, eea, eia)
	command := &nas.SecurityModeCommand{
		EEA: eea, EIA: eia, KSI: ksi, RequestIMEISV: true,
		Capability:         p.ueCapabilities.network.SecurityCapability(p.ueCapabilities.ms),
		AdditionalSecurity: p.ueCapabilities.nr,
	}
	if !p.verified && p.kind != serviceProcedure {
		command.HashMME = aka.HashMME(p.request)
	}
	c.ask(command, awaitSecurityModeComplete)
}

func (c *conn) onSecurityModeReject(msg *nas.SecurityModeReject) {
	c.finish(trace.Result(nas.EMMSecurityModeRejected.String()), "the device refused Security Mode: "+msg.Cause.String())
	c.release(s1ap.CauseNASUnspecified)
}

// securityModeAnswer takes a message that verified under the new context.
func (c *conn) securityModeAnswer(plain []byte) {
	msg, err := c.core.codec.Decode(plain, nas.Uplink)
	if err != nil {
		c.discard(err.Error())
		return
	}
	c.core.step(c.imsi(), trace.S1, false, nas.Name(msg))
	c.onNASAnswer(msg)
}

// onSecurityModeComplete gives the connection its device.
func (c *conn) onSecurityModeComplete(msg *nas.SecurityModeComplete) {
	m, p := c.core, c.proc
	c.leaveScheme()
	d := c.takeKey(msg.IMEISV)
	if d == nil {
		return
	}
	m.hear(d)
	if len(msg.Replayed) > 0 {
		if genuine, err := m.codec.Decode(msg.Replayed, nas.Uplink); err == nil {
			p.replaceRequest(genuine)
		}
	}
	if p.kind == attachProcedure && m.load.queue.length > 0 && c.cannotWait() {
		p.attach.postpone()
		return
	}
	c.secured()
}

// takeKey makes the procedure's confirmed key that of its device, and returns the device.
// If there is no room for one, it refuses the procedure and returns nil.
func (c *conn) takeKey(imeisv eps.IMEI) *device {
	m, p := c.core, c.proc
	d := m.obtain(p.imsi)
	if d == nil {
		c.rejectWithoutContext("overload.max_devices is reached")
		return nil
	}
	c.bind(d)
	if p.keyTag == 0 && p.verified {
		p.keyTag = d.keyTag // the same card holds both keys
	}
	d.security, d.batched = p.fresh, p.batched
	d.keyHistory = keyHistory{keyed: unixTime(m.now.Unix()), keyTag: p.keyTag, keyAt: p.keyAt}
	if d.keyTag == 0 && d.batched {
		d.hss.doubt() // Update Location brings the tag
	}
	if imeisv != "" {
		d.imei = imeisv
	}
	m.setRelay(d, nil)
	m.touch(d)
	return d
}
