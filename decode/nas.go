package decode

import (
	"fmt"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/trace"
)

// device is what the capture has shown of one. The zero value, which is all
// that we know of a stranger, takes its messages to be ciphered.
type device struct {
	imsi    eps.IMSI
	current mode
	// commanded is the mode of a Security Mode Command that awaits its answer.
	commanded *mode
}

type mode struct {
	null bool // the cipher is EEA0
	ksi  nas.KSI
}

// readable reports whether what a header calls ciphered is plain to see.
func (d *device) readable(h nas.HeaderType) bool {
	switch {
	case d.commanded == nil:
		return d.current.null
	case h == nas.CipheredNewContext:
		return d.commanded.null
	}
	return d.commanded.null && d.current.null
}

const ciphered = "(ciphered)"

func (t *tracker) readNAS(c *connection, pdu []byte, d nas.Direction) rung {
	frame, err := nas.Peek(pdu)
	if err != nil {
		return unreadable("NAS", err)
	}
	readable := c.readable(frame.Header)
	if frame.Header == nas.CipheredNewContext && c.commanded != nil {
		c.current, c.commanded, c.witnessed = *c.commanded, nil, true
	}
	if frame.Header.IsCiphered() && !readable {
		return rung{text: "NAS " + ciphered}
	}
	m, err := nas.Decode(frame.Inner, d)
	switch {
	case err != nil && frame.Header.IsCiphered() && !c.witnessed:
		c.device = new(device) // it is not the device that we took it for
		return rung{text: "NAS " + ciphered}
	case err != nil:
		return unreadable("NAS", err)
	}
	t.learn(c, m)
	r := rung{text: describeNAS(m), names: []string{nas.Name(m)}}
	switch esm := container(m); {
	case len(esm) == 0:
	case frame.Header == nas.PartiallyCiphered && !c.readable(frame.Header):
		r.text += " + ESM " + ciphered
	default:
		var inner nas.Message
		inner, r.err = nas.Decode(esm, d)
		if r.err == nil {
			r.text += " + " + describeNAS(inner)
		}
	}
	return r.carrying(readEnvelope(trace.S1, envelopeOf(m)))
}

func envelopeOf(m nas.Message) []byte {
	switch m := m.(type) {
	case *nas.AttachRequest:
		return m.Envelope
	case *nas.AuthenticationRequest:
		return m.Envelope
	}
	return nil
}

func describeNAS(m nas.Message) string {
	if smc, ok := m.(*nas.SecurityModeCommand); ok {
		return describe(nas.Name(m), m, fmt.Sprint(smc.EEA), fmt.Sprint(smc.EIA))
	}
	return describe(nas.Name(m), m)
}

// container returns the ESM message inside an EMM message, if there is one.
func container(m nas.Message) []byte {
	switch m := m.(type) {
	case *nas.AttachRequest:
		return m.ESM
	case *nas.AttachAccept:
		return m.ESM
	case *nas.AttachComplete:
		return m.ESM
	case *nas.AttachReject:
		return m.ESM
	case *nas.ControlPlaneServiceRequest:
		return m.ESM
	}
	return nil
}

// learn takes from a message who the device is, and which cipher it uses.
func (t *tracker) learn(c *connection, m nas.Message) {
	switch m := m.(type) {
	case *nas.SecurityModeCommand:
		c.commanded = &mode{m.EEA == nas.EEA0, m.KSI}
	case *nas.SecurityModeReject:
		c.commanded = nil
	case *nas.IdentityResponse:
		t.identify(c, m.Identity)
	case *nas.AttachRequest:
		t.identify(c, m.Identity)
		c.expect(m.KSI)
	case *nas.DetachRequest:
		t.identify(c, m.Identity)
		c.expect(m.KSI)
	case *nas.TAURequest:
		t.identify(c, nas.GUTIIdentity(m.OldGUTI))
		c.expect(m.KSI)
	case *nas.ServiceRequest:
		c.expect(m.KSI)
	case *nas.ExtendedServiceRequest:
		c.expect(m.KSI)
	case *nas.ControlPlaneServiceRequest:
		c.expect(m.KSI)
	case *nas.AttachAccept:
		t.assign(c, m.GUTI)
	case *nas.TAUAccept:
		t.assign(c, m.GUTI)
	case *nas.GUTIReallocationCommand:
		t.assign(c, m.GUTI)
	}
}

// expect forgets a mode that we carried over, if the device names another key set.
func (c *connection) expect(ksi nas.KSI) {
	if !c.witnessed && ksi != c.current.ksi {
		c.current = mode{}
	}
}

func (t *tracker) identify(c *connection, id nas.Identity) {
	switch {
	case c.witnessed:
	case id.Type == nas.IdentityGUTI:
		if d, ok := t.byTMSI[id.GUTI.STMSI()]; ok {
			c.device = d
		}
		t.assign(c, id.GUTI) // the MME need not give it a new one
	case id.Type == nas.IdentityIMSI:
		if d, ok := t.byIMSI[id.IMSI]; ok {
			c.device = d
		} else if c.imsi != 0 {
			c.device = new(device)
		}
		c.imsi, t.byIMSI[id.IMSI] = id.IMSI, c.device
	}
}

func (t *tracker) assign(c *connection, guti eps.GUTI) {
	if guti.STMSI() != (eps.STMSI{}) {
		t.byTMSI[guti.STMSI()] = c.device
	}
}
