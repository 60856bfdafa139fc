package decode

import (
	"fmt"

	"layeh.com/radius"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/egaka"
	"github.com/covey-epc/covey/internal/eapradius"
)

func readRADIUS(data []byte) rung {
	p, err := radius.Parse(data, nil)
	if err != nil {
		return rung{"RADIUS", "", err}
	}
	facts := []string{fmt.Sprint("id ", p.Identifier)}
	if raw, _ := eapradius.EAP(p); len(raw) > 0 {
		var name string
		if name, err = nameEAP(raw); err == nil {
			facts = append(facts, name)
		}
	}
	return rung{"RADIUS", describe(p.Code.String(), nil, facts...), err}
}

func nameEAP(raw []byte) (string, error) {
	p, err := eap.Parse(raw)
	switch {
	case err != nil:
		return "", err
	case p.Type == egaka.Type(group.DefaultCodePoints()):
		m, err := group.ParseSingle(p.Data)
		return fmt.Sprintf("%v/EG-AKA %v", p.Code, m.Type), err
	case p.Type == eap.Identity:
		return fmt.Sprintf("%v %q", p, p.Data), nil
	}
	return p.String(), nil
}
