package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/session"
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
	find := func(d *session.Device) *session.Bearer {
		for _, s := range d.Sessions() {
			if s.APN.Value().Equal(apn) {
				return &s.Default
			}
		}
		return nil
	}
	var created *session.Bearer
	err := g.await(ctx, imsi, find, func(b *session.Bearer, o origin) { created = g.createBearer(b.Session, rule.qos(), rule.filters(), o) })
	if err != nil {
		return 0, err
	}
	return created.EBI, nil
}

// UpdateBearer replaces the QoS and the filters of a dedicated bearer, and waits likewise.
func (g *Server) UpdateBearer(ctx context.Context, imsi eps.IMSI, ebi eps.EBI, rule Rule) error {
	if err := rule.Validate(); err != nil {
		return err
	}
	find := func(d *session.Device) *session.Bearer {
		if b := d.Bearer(ebi); b != nil && !b.IsDefault() {
			return b
		}
		return nil
	}
	return g.await(ctx, imsi, find, func(b *session.Bearer, o origin) {
		g.updateBearer(b, session.Update{QoS: rule.qos(), Filters: tft.TFT{Operation: tft.Create, Filters: rule.filters()}}, o)
	})
}

// DeleteBearer deletes a dedicated bearer, or a default bearer with its
// connection, and waits likewise. If the MME does not answer, it is gone all the same.
func (g *Server) DeleteBearer(ctx context.Context, imsi eps.IMSI, ebi eps.EBI) error {
	find := func(d *session.Device) *session.Bearer { return d.Bearer(ebi) }
	return g.await(ctx, imsi, find, func(b *session.Bearer, o origin) { g.deleteBearers([]*session.Bearer{b}, o) })
}

// await starts a procedure on one of a device's bearers, and waits for its end.
func (g *Server) await(ctx context.Context, imsi eps.IMSI, find func(*session.Device) *session.Bearer, start func(*session.Bearer, origin)) error {
	result := make(chan gtp.Cause, 1)
	var b *session.Bearer
	g.sessions.Lock()
	if d := g.sessions.ByIMSI(imsi); d != nil {
		b = find(d)
	}
	if b != nil && !g.closing {
		start(b, origin{result: result})
	}
	g.sessions.Unlock()
	if b == nil {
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
