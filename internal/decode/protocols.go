package decode

import (
	"fmt"
	"strings"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/diameter/swx"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/x2ap"
)

func readX2AP(data []byte) rung {
	m, err := x2ap.Decode(data)
	if m == nil {
		return rung{"X2AP", "", err}
	}
	var facts []string
	if ids := x2ap.IDsOf(m); ids.HasOld || ids.HasNew {
		facts = append(facts, pair(ids.Old, ids.HasOld, ids.New, ids.HasNew))
	}
	return rung{"X2AP", describe(x2ap.Name(m), m, facts...), nil}
}

// pair shows a device's two ids, with a dash for one that is absent.
func pair[A, B ~uint16 | ~uint32](a A, hasA bool, b B, hasB bool) string {
	first, second := "-", "-"
	if hasA {
		first = fmt.Sprint(a)
	}
	if hasB {
		second = fmt.Sprint(b)
	}
	return "UE " + first + "/" + second
}

func readDiameter(data []byte) rung {
	m, err := diameter.Parse(data, diameter.Extensions{})
	if err != nil {
		return rung{"Diameter", "", err}
	}
	var facts []string
	if !m.IsRequest() {
		facts = append(facts, fmt.Sprintf("%v (%d)", m.Result.String(), m.Result.Code()))
	}
	application := func(protocol, name string, decode func(*diameter.Message) (diameter.Body, error)) rung {
		if name == "" {
			return rung{protocol, "", fmt.Errorf("%s command %d is not supported", protocol, m.Command.Code())}
		}
		body, err := decode(m)
		if !m.IsRequest() && !m.Result.OK() {
			err = nil // a refusal owes none of the AVPs of its command
		}
		return rung{protocol, describe(name, body, facts...), err}
	}
	switch {
	case m.Name() != "":
		return rung{"Diameter", describe(m.Name(), nil, append(facts, fmt.Sprintf("from %q", m.Origin.Host))...), nil}
	case m.Command.Application() == diameter.S6a:
		return application("S6a", s6a.Name(m), s6a.Decode)
	case m.Command.Application() == diameter.SWx:
		return application("SWx", swx.Name(m), swx.Decode)
	}
	return rung{"Diameter", fmt.Sprintf("skipped (application %d, command %d)", m.Command.Application(), m.Command.Code()), nil}
}

// readGTP returns a second rung for a piggybacked message.
func readGTP(data []byte) (rungs []rung) {
	if len(data) > 0 && data[0]>>5 == 1 {
		return []rung{skipped("GTPv1-C", data)}
	}
	for {
		h, m, rest, err := gtp.Parse(data)
		if err != nil {
			return append(rungs, rung{"GTP-C", "", err})
		}
		rungs = append(rungs, rung{strings.ToUpper(string(h.Type.Link())), describe(h.Type.String(), m), nil})
		if data = rest; len(data) == 0 {
			return rungs
		}
	}
}
