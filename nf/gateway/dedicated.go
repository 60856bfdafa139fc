package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/upf/tft"
)

// ErrNotFound means that the gateway has no such session or bearer.
var ErrNotFound = errors.New("gateway: no such session or bearer")

// RefusedError means that a change of bearers was not made.
type RefusedError struct{ Cause gtp.Cause }

func (e *RefusedError) Error() string { return fmt.Sprint("gateway: refused: ", e.Cause) }

// CreateBearer gives a device's connection to apn a dedicated bearer, and waits
// for the MME's answer. If ctx ends first, the procedure still goes on.
func (g *Server) CreateBearer(ctx context.Context, imsi eps.IMSI, apn eps.APN, rule Rule) (eps.EBI, error) {
	if err := rule.Validate(); err != nil {
		return 0, err
	}
	var created *bearer
	err := g.await(ctx, imsi, func(b *bearer) bool { return b.isDefault() && b.session.apn.Value().Equal(apn) },
		func(b *bearer, o origin) { created = g.createBearer(b.session, rule.qos(), rule.filters(), o) })
	if err != nil {
		return 0, err
	}
	return created.ebi, nil
}

// UpdateBearer replaces the QoS and the filters of a dedicated bearer, and waits likewise.
func (g *Server) UpdateBearer(ctx context.Context, imsi eps.IMSI, ebi eps.EBI, rule Rule) error {
	if err := rule.Validate(); err != nil {
		return err
	}
	return g.await(ctx, imsi, func(b *bearer) bool { return b.ebi == ebi && !b.isDefault() },
		func(b *bearer, o origin) {
			g.updateBearer(b, rule.qos(), tft.TFT{Operation: tft.Create, Filters: rule.filters()}, o)
		})
}

// DeleteBearer deletes a dedicated bearer, or a default bearer with its
// connection, and waits likewise. If the MME does not answer, it is gone all the same.
func (g *Server) DeleteBearer(ctx context.Context, imsi eps.IMSI, ebi eps.EBI) error {
	return g.await(ctx, imsi, func(b *bearer) bool { return b.ebi == ebi },
		func(b *bearer, o origin) { g.deleteBearers([]*bearer{b}, o) })
}

func (g *Server) await(ctx context.Context, imsi eps.IMSI, wanted func(*bearer) bool, start func(*bearer, origin)) error {
	result := make(chan gtp.Cause, 1)
	g.mu.Lock()
	d := cmp.Or(g.byIMSI[imsi], &device{})
	i := slices.IndexFunc(d.bearers, func(b *bearer) bool { return b.ebi != 0 && wanted(b) })
	if i >= 0 && !g.closing {
		start(d.bearers[i], origin{result: result})
	}
	g.mu.Unlock()
	if i < 0 {
		return ErrNotFound
	}
	select {
	case cause := <-result:
		if !cause.Accepted() {
			return &RefusedError{cause}
		}
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-g.done:
		return net.ErrClosed
	}
}

// An origin is who wants a change: an MME's command, a caller, or else a rule.
type origin struct {
	command *gtp.Incoming
	pti     uint8
	result  chan<- gtp.Cause
}

// decline ends a change before the MME was asked.
func (g *Server) decline(o origin, d *device, cause gtp.Cause) {
	if o.command != nil {
		g.refuse(o.command, d, cause)
	}
	g.conclude(o, cause)
}

func (g *Server) conclude(o origin, cause gtp.Cause) {
	if o.result != nil {
		g.afterCommit(func() { o.result <- cause })
	}
}

func (g *Server) applyRules(s *session) {
	if s.flags&rulesDue == 0 {
		return
	}
	s.flags &^= rulesDue
	for _, rule := range s.network.Bearers {
		has := func(b *bearer) bool { return b.session == s && rule.made(b) }
		if !rule.OnRequest && !slices.ContainsFunc(s.device.bearers, has) {
			g.createBearer(s, rule.qos(), rule.filters(), origin{})
		}
	}
}

// createBearer runs TS 23.401 5.4.1.
func (g *Server) createBearer(s *session, qos eps.QoS, filters []tft.Filter, o origin) *bearer {
	d := s.device
	if !s.takesBearers() {
		g.decline(o, d, gtp.BearerHandlingNotSupported)
		return nil
	}
	if len(d.bearers) >= maxBearers {
		g.decline(o, d, gtp.NoResourcesAvailable)
		return nil
	}
	qos.ARP = cmp.Or(qos.ARP, s.main.qos.ARP)
	s.rank(filters, nil, nil)
	b := &bearer{qos: qos, filters: filters}
	g.addBearer(s, b)
	tunnel := g.userTunnel(b.teid())
	request := &gtp.CreateBearerRequest{
		PTI: o.pti, LinkedEBI: s.main.ebi,
		Bearers: []gtp.Bearer{{TFT: template(filters), SGW: tunnel, PGW: tunnel, QoS: qos, ChargingID: uint32(tunnel.TEID)}},
	}
	g.ask(d, o.command, request, func(cause gtp.Cause, answer gtp.Message) {
		if cause.Accepted() {
			cause = g.activate(b, answer.(*gtp.CreateBearerResponse).Bearers[0])
		}
		if !cause.Accepted() {
			g.remove(b)
		}
		g.conclude(o, cause)
	})
	return b
}

func (g *Server) activate(b *bearer, c gtp.Bearer) gtp.Cause {
	d := b.session.device
	switch stale := d.bearer(c.EBI); {
	case b.gone:
		return gtp.ContextNotFound
	case !c.Cause.Accepted():
		return c.Cause
	case c.EBI < eps.MinEBI || stale == &b.session.main:
		return gtp.InvalidReplyFromRemotePeer
	case stale != nil: // the MME has forgotten it
		g.remove(stale)
	}
	b.ebi = c.EBI
	g.cancelNotice(b.name())
	g.setRemote(b, c.ENB)
	g.save(d)
	return c.Cause
}

// rank gives each filter a precedence that no other of the connection has: its
// own, or the next that is free. The filters of b are about to become kept.
func (s *session) rank(filters []tft.Filter, b *bearer, kept []tft.Filter) {
	var used [256]bool // more than the bearers of a device can have
	mark := func(filters []tft.Filter) {
		for _, f := range filters {
			used[f.Precedence] = true
		}
	}
	mark(kept)
	for _, other := range s.device.bearers {
		if other.session == s && other != b {
			mark(other.filters)
		}
	}
	for i := range filters {
		for used[filters[i].Precedence] {
			filters[i].Precedence++
		}
		used[filters[i].Precedence] = true
	}
}

// updateBearer runs TS 23.401 5.4.2.1 or 5.4.3. A QoS without a QCI changes none.
func (g *Server) updateBearer(b *bearer, qos eps.QoS, change tft.TFT, o origin) {
	s := b.session
	filters, ok := b.changed(change)
	switch {
	case b.next != nil:
		g.decline(o, s.device, gtp.CollisionWithNetworkRequest)
		return
	case !ok:
		g.decline(o, s.device, gtp.SemanticErrorInTAD)
		return
	case len(filters) == 0:
		g.deleteBearers([]*bearer{b}, o)
		return
	}
	next := bearerQoS{b.qos, filters}
	if qos.QCI != 0 {
		next.qos = qos
		next.qos.ARP = cmp.Or(qos.ARP, b.qos.ARP)
	}
	if o.command != nil { // the device asks
		next.qos, ok = b.regrant(next, change.Operation)
		if !ok {
			g.refuse(o.command, s.device, gtp.ServiceDenied, noRule)
			return
		}
	}
	c := gtp.Bearer{EBI: b.ebi}
	if qos.QCI != 0 || next.qos != b.qos {
		c.QoS = next.qos
	}
	if change.Operation != tft.NoOperation {
		c.TFT = change.Append(nil)
	}
	b.next = &next
	g.ask(s.device, o.command, &gtp.UpdateBearerRequest{PTI: o.pti, AMBR: s.ambr, Bearers: []gtp.Bearer{c}}, func(cause gtp.Cause, answer gtp.Message) {
		b.next = nil
		if cause.Accepted() {
			cause = answer.(*gtp.UpdateBearerResponse).Bearers[0].Cause
		}
		if cause.Accepted() && !b.gone {
			b.qos, b.filters = next.qos, next.filters
			g.save(s.device)
		}
		g.conclude(o, cause)
	})
}

// changed returns the bearer's filters as they will be. It gives the filters of
// the change their identities and precedences.
func (b *bearer) changed(change tft.TFT) (filters []tft.Filter, ok bool) {
	if change.Operation != tft.Create && change.Operation != tft.Delete {
		filters = slices.Clone(b.filters)
	}
	switch change.Operation {
	case tft.ReplaceFilters, tft.DeleteFilters:
		for _, f := range change.Filters {
			i := indexOf(filters, f.ID)
			if i < 0 {
				return nil, false
			}
			filters = slices.Delete(filters, i, i+1)
		}
		if change.Operation == tft.DeleteFilters {
			return filters, true
		}
	default:
		identify(change.Filters, filters)
	}
	b.session.rank(change.Filters, b, filters)
	filters = append(filters, change.Filters...)
	return filters, fits(filters)
}

func indexOf(filters []tft.Filter, id uint8) int {
	return slices.IndexFunc(filters, func(f tft.Filter) bool { return f.ID == id })
}

// identify gives new filters the lowest identities that are free.
func identify(filters, existing []tft.Filter) {
	id := uint8(0)
	for i := range filters {
		for indexOf(existing, id) >= 0 {
			id++
		}
		filters[i].ID = id
		id++
	}
}

// deleteBearers runs TS 23.401 5.4.4.1, for one default bearer or for dedicated ones.
func (g *Server) deleteBearers(bearers []*bearer, o origin) {
	request := &gtp.DeleteBearerRequest{PTI: o.pti}
	for _, b := range bearers {
		if b.isDefault() {
			request.LinkedEBI = b.ebi
			g.setEnding(b.session, true)
		} else {
			request.EBIs = append(request.EBIs, b.ebi)
		}
	}
	g.ask(bearers[0].session.device, o.command, request, func(cause gtp.Cause, _ gtp.Message) {
		if !passes(cause) {
			cause = gtp.RequestAccepted
			for _, b := range bearers {
				g.remove(b)
			}
		} else if s := bearers[0].session.device.session(request.LinkedEBI); s != nil {
			g.setEnding(s, false)
		}
		g.conclude(o, cause)
	})
}

// passes reports whether the reason for a refusal goes away by itself.
func passes(cause gtp.Cause) bool {
	return cause == gtp.HandoverInProgress || cause == gtp.UEInPowerSaving || cause == gtp.EntityCongestion
}
