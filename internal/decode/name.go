package decode

import (
	"fmt"
	"time"

	"layeh.com/radius"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/diameter/swx"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/eapradius"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
	"github.com/covey-epc/covey/x2ap"
)

// Names returns the name of a message, and then those of the messages inside
// it as far as they are plain to see: Initial UE Message, Attach Request,
// HELLO. It returns none for a message that is sealed or cannot be read.
func Names(link trace.Link, data []byte) []string {
	switch link {
	case trace.S1:
		return namesInS1AP(data)
	case trace.X2:
		return namesInX2AP(data)
	case trace.S6a, trace.SWx:
		return namesInDiameter(data)
	case trace.RADIUS:
		return namesInRADIUS(data)
	case trace.Capillary:
		return namesInEnvelope(link, data)
	case trace.S10, trace.S11:
		if h, _, _, err := gtp.Parse(data); err == nil {
			return []string{h.Type.String()}
		}
	}
	return nil
}

func namesInS1AP(data []byte) []string {
	m, _ := s1ap.Decode(data)
	if m == nil {
		return nil
	}
	names := []string{s1ap.Name(m)}
	if private, ok := m.(*s1ap.PrivateMessage); ok && len(private.IEs) > 0 {
		return append(names, namesInEnvelope(trace.S1, private.IEs[0].Value)...)
	}
	if pdus, direction, _ := contents(m); len(pdus) > 0 {
		return append(names, namesInNAS(pdus[0], direction)...)
	}
	return names
}

func namesInX2AP(data []byte) []string {
	m, _ := x2ap.Decode(data)
	if m == nil {
		return nil
	}
	names := []string{x2ap.Name(m)}
	if private, ok := m.(*x2ap.PrivateMessage); ok && len(private.IEs) > 0 {
		return append(names, namesInEnvelope(trace.X2, private.IEs[0].Value)...)
	}
	return names
}

func namesInNAS(pdu []byte, d nas.Direction) []string {
	frame, err := nas.Peek(pdu)
	if err != nil || frame.Header.IsCiphered() {
		return nil
	}
	m, err := nas.Decode(frame.Inner, d)
	if err != nil {
		return nil
	}
	var envelope []byte
	switch m := m.(type) {
	case *nas.AttachRequest:
		envelope = m.Envelope
	case *nas.AuthenticationRequest:
		envelope = m.Envelope
	}
	return append([]string{nas.Name(m)}, namesInEnvelope(trace.S1, envelope)...)
}

// namesInEnvelope reads the type from the header, which each fragment has. A
// bundle in one piece is followed by the name of its first PDU.
func namesInEnvelope(link trace.Link, envelope []byte) []string {
	const typeAt = 2
	if len(envelope) <= typeAt || envelope[0] != 1 {
		return nil
	}
	t := group.Type(envelope[typeAt])
	if t == group.TypeBundle && link != trace.Capillary {
		if bundles, _ := new(seghas.Link).Receive(time.Time{}, envelope); len(bundles) > 0 && len(bundles[0].Items) > 0 {
			return append([]string{t.String()}, Names(link, bundles[0].Items[0].PDU)...)
		}
	}
	return []string{t.String()}
}

func namesInDiameter(data []byte) []string {
	m, err := diameter.Parse(data, diameter.Extensions{})
	switch {
	case err != nil:
		return nil
	case m.Name() != "":
		return []string{m.Name()}
	case m.Command.Application() == diameter.SWx:
		return []string{swx.Name(m)}
	}
	names := []string{s6a.Name(m)}
	switch body, _ := s6a.Decode(m); body := body.(type) {
	case *s6a.EnvelopeRequest:
		return append(names, namesInEnvelope(trace.S6a, body.Envelope)...)
	case *s6a.EnvelopeAnswer:
		if len(body.Envelopes) > 0 {
			return append(names, namesInEnvelope(trace.S6a, body.Envelopes[0])...)
		}
	case *s6a.PageRequest, *s6a.PageAnswer:
		return append(names, group.TypeVectorPage.String())
	case *s6a.GroupUpdate, *s6a.GroupUpdateAnswer:
		return append(names, group.TypeGroupUpdate.String())
	}
	return names
}

func namesInRADIUS(data []byte) []string {
	p, err := radius.Parse(data, nil)
	if err != nil {
		return nil
	}
	names := []string{p.Code.String()}
	raw, _ := eapradius.EAP(p)
	if inner, err := eap.Parse(raw); err == nil && inner.Type == eap.Identity {
		return append(names, fmt.Sprint(inner)) // without the identity itself
	} else if name, err := nameEAP(raw); err == nil {
		return append(names, name)
	}
	return names
}
