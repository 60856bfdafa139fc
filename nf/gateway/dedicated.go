package gateway

import (
	"errors"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/session"
	"github.com/covey-epc/covey/upf/tft"
)

// An origin is who wants a change: an MME's command, a caller, or else a rule.
type origin struct {
	command *gtp.Incoming
	pti     uint8
	result  chan<- gtp.Cause
}

// decline ends a change before the MME was asked.
func (g *Server) decline(o origin, d *session.Device, err error) {
	if o.command != nil {
		g.refuse(o.command, contextOf(d), causeFor(err), err.Error())
	}
	g.conclude(o, causeFor(err))
}

// conclude gives a caller its result, once that is stored.
func (g *Server) conclude(o origin, cause gtp.Cause) {
	if o.result != nil {
		g.sessions.AfterCommit(func() { o.result <- cause })
	}
}

// createBearer runs TS 23.401 5.4.1.
func (g *Server) createBearer(s *session.Session, qos eps.QoS, filters []tft.Filter, o origin) *session.Bearer {
	b, err := g.sessions.AddBearer(s, qos, filters)
	if err != nil {
		g.decline(o, s.Device, err)
		return nil
	}
	tunnel := g.user.Tunnel(b.TEID())
	request := &gtp.CreateBearerRequest{
		PTI: o.pti, LinkedEBI: s.Default.EBI,
		Bearers: []gtp.Bearer{{TFT: tft.Template(b.Filters()), SGW: tunnel, PGW: tunnel, QoS: b.QoS, ChargingID: uint32(tunnel.TEID)}},
	}
	g.request(s.Device, o.command, request, func(cause gtp.Cause, answer gtp.Message) {
		if cause.Accepted() {
			cause = g.activate(b, answer.(*gtp.CreateBearerResponse).Bearers[0])
		}
		if !cause.Accepted() {
			g.sessions.Remove(b)
		}
		g.conclude(o, cause)
	})
	return b
}

func (g *Server) activate(b *session.Bearer, c gtp.Bearer) gtp.Cause {
	if !c.Cause.Accepted() {
		return c.Cause
	}
	if err := g.sessions.Activate(b, c.EBI, c.ENB); err != nil {
		return causeFor(err)
	}
	return c.Cause
}

// updateBearer runs TS 23.401 5.4.2.1 or 5.4.3.
func (g *Server) updateBearer(b *session.Bearer, u session.Update, o origin) {
	s := b.Session
	qos, err := g.sessions.BeginUpdate(b, u)
	if errors.Is(err, session.ErrNoFilterLeft) {
		g.deleteBearers([]*session.Bearer{b}, o)
		return
	}
	if err != nil {
		g.decline(o, s.Device, err)
		return
	}
	c := gtp.Bearer{EBI: b.EBI}
	if u.QoS.QCI != 0 || qos != b.QoS {
		c.QoS = qos
	}
	if u.Filters.Operation != tft.NoOperation {
		c.TFT = u.Filters.Append(nil)
	}
	g.request(s.Device, o.command, &gtp.UpdateBearerRequest{PTI: o.pti, AMBR: s.AMBR, Bearers: []gtp.Bearer{c}}, func(cause gtp.Cause, answer gtp.Message) {
		if cause.Accepted() {
			cause = answer.(*gtp.UpdateBearerResponse).Bearers[0].Cause
		}
		g.sessions.EndUpdate(b, cause.Accepted())
		g.conclude(o, cause)
	})
}

// deleteBearers runs TS 23.401 5.4.4.1, for one default bearer or for dedicated ones.
func (g *Server) deleteBearers(bearers []*session.Bearer, o origin) {
	d, request := bearers[0].Session.Device, &gtp.DeleteBearerRequest{PTI: o.pti}
	for _, b := range bearers {
		if b.IsDefault() {
			request.LinkedEBI = b.EBI
			g.sessions.SetDeleting(b.Session, true)
		} else {
			request.EBIs = append(request.EBIs, b.EBI)
		}
	}
	g.request(d, o.command, request, func(cause gtp.Cause, _ gtp.Message) {
		if !temporary(cause) {
			cause = gtp.RequestAccepted
			for _, b := range bearers {
				g.sessions.Remove(b)
			}
		} else if s := d.Session(request.LinkedEBI); s != nil {
			g.sessions.SetDeleting(s, false)
		}
		g.conclude(o, cause)
	})
}
