package gateway

import (
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/upf/tft"
)

// deleteBearerCommand deletes dedicated bearers for the MME (TS 23.401 5.4.4.2).
func (g *Server) deleteBearerCommand(in *gtp.Incoming, d *device, m *gtp.DeleteBearerCommand) {
	var bearers []*bearer
	failure := &gtp.DeleteBearerFailureIndication{Cause: gtp.ContextNotFound}
	for _, c := range m.Bearers {
		if b := d.bearer(c.EBI); b != nil && !b.isDefault() {
			bearers = append(bearers, b)
		}
		failure.Bearers = append(failure.Bearers, gtp.Bearer{EBI: c.EBI, Cause: failure.Cause})
	}
	if len(bearers) == 0 {
		g.report(in.Type, d.imsi, failure.Cause, "it names no dedicated bearer")
		_ = in.Reply(d.mmeTEID, failure) // each field is set
		return
	}
	g.deleteBearers(bearers, origin{command: in})
}

const noRule = "no rule in the APN's bearers has room for it"

// bearerResourceCommand grants what a device asks for, within a rule of its APN (TS 23.401 5.4.5).
func (g *Server) bearerResourceCommand(in *gtp.Incoming, d *device, m *gtp.BearerResourceCommand) {
	s, b, o := d.session(m.LinkedEBI), d.bearer(m.EBI), origin{command: in, pti: m.PTI}
	change, err := tft.Parse(m.TAD)
	switch {
	case s == nil || m.EBI != 0 && (b == nil || b.session != s):
		g.refuse(in, d, gtp.ContextNotFound)
	case err != nil || len(m.TAD) > maxTFT:
		g.refuse(in, d, gtp.SyntacticErrorInTAD)
	case b != nil && !b.isDefault():
		g.updateBearer(b, m.QoS, change, o)
	case change.Operation != tft.Create && change.Operation != tft.AddFilters:
		g.refuse(in, d, gtp.SemanticErrorInTAD)
	case m.QoS.QCI == 0:
		g.refuse(in, d, gtp.ServiceDenied, "a new bearer needs a QCI")
	default:
		qos, granted := s.grant(nil, bearerQoS{m.QoS, change.Filters})
		if !granted {
			g.refuse(in, d, gtp.ServiceDenied, noRule)
			return
		}
		identify(change.Filters, nil)
		g.createBearer(s, qos, change.Filters, o)
	}
}
