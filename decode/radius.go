package decode

import (
	"fmt"

	"layeh.com/radius"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eap/eapradius"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/egaka"
)

func readRADIUS(data []byte) rung {
	p, err := radius.Parse(data, nil)
	if err != nil {
		return unreadable("RADIUS", err)
	}
	r := named("RADIUS", p.Code.String(), nil, fmt.Sprint("id ", p.Identifier))
	if raw, _ := eapradius.EAP(p); len(raw) > 0 {
		return r.carrying(readEAP(raw))
	}
	return r
}

func readEAP(raw []byte) rung {
	p, err := eap.Parse(raw)
	switch {
	case err != nil:
		return unreadable("EAP", err)
	case p.Type == egaka.Type(group.DefaultCodePoints()):
		m, err := group.ParseSingle(p.Data)
		if err != nil {
			return unreadable("EAP", err)
		}
		return named("EAP", fmt.Sprintf("%v/EG-AKA %v", p.Code, m.Type), nil)
	}
	r := named("EAP", p.String(), nil)
	if p.Type == eap.Identity {
		r.text += fmt.Sprintf(" %q", p.Data)
	}
	return r
}
