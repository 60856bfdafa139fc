package ran

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/s1ap"
)

// ErrNoUserPlane reports data for an eNB whose Config has no UserPlane.
var ErrNoUserPlane = errors.New("ran: the eNB has no user plane")

// A TEID is a connection's id above a bearer's, so it needs no table.
const ebiBits = 4

func (e *ENB) listen() (err error) {
	if !e.cfg.UserPlane.IsValid() {
		return nil
	}
	e.user, e.local, err = udp.Listen(e.cfg.Machine, e.cfg.UserPlane)
	if err != nil {
		return fmt.Errorf("GTP-U: %w", err)
	}
	e.workers.Go(func() {
		udp.Serve(e.user, func(from netip.AddrPort, b []byte) {
			b = bytes.Clone(b)
			e.deliver(func() { e.receiveGTPU(from, b) })
		})
	})
	return nil
}

// tunnel returns our end of a bearer's tunnel.
func (c *conn) tunnel(id eps.EBI) eps.Tunnel {
	addr := c.enb.local.Addr()
	if !addr.IsValid() || addr.IsUnspecified() {
		addr = c.link.conn.LocalAddr().Addr()
	}
	return eps.Tunnel{Addr: addr, TEID: eps.TEID(c.ids.ENBUEID)<<ebiBits | eps.TEID(id)}
}

// sendGTPU sends e.packet. It may be lost, as any datagram may.
func (e *ENB) sendGTPU(to netip.Addr) {
	_, _ = e.user.WriteToUDPAddrPort(e.packet, netip.AddrPortFrom(to, cmp.Or(e.cfg.GatewayPort, e.local.Port())))
}

func (d *Device) sendPacket(ebi eps.EBI, packet []byte) error {
	e, erab := d.enb, d.conn.erab(ebi)
	switch {
	case e.user == nil:
		return ErrNoUserPlane
	case erab == nil:
		return ErrNoBearer
	}
	e.packet = gtpu.AppendPDU(e.packet[:0], erab.Tunnel.TEID, packet)
	e.sendGTPU(erab.Tunnel.Addr)
	return nil
}

func (e *ENB) receiveGTPU(from netip.AddrPort, b []byte) {
	h, payload, err := gtpu.Parse(b)
	if err != nil {
		return
	}
	switch h.Type {
	case gtpu.EchoRequest:
		_, _ = e.user.WriteToUDPAddrPort(gtpu.AppendEchoResponse(nil, h.Sequence), from)
	case gtpu.ErrorIndication:
		if unknown, err := gtpu.ParseErrorIndication(payload); err == nil {
			e.tunnelLost(unknown)
		}
	case gtpu.GPDU:
		c, ebi := e.conns[s1ap.ENBUEID(h.TEID>>ebiBits)], eps.EBI(h.TEID%(1<<ebiBits))
		if c == nil || c.erab(ebi) == nil {
			e.packet = gtpu.AppendErrorIndication(e.packet[:0], eps.Tunnel{Addr: e.local.Addr(), TEID: h.TEID})
			e.sendGTPU(from.Addr())
		} else if d := c.dev; d != nil {
			e.with(d, func() { d.ue.receivePacket(ebi, payload) })
		} else {
			c.relay(ebi, payload)
		}
	}
}

// tunnelLost releases the bearer whose far end the gateway does not know (TS 23.007 21.6).
func (e *ENB) tunnelLost(unknown eps.Tunnel) {
	for _, c := range e.conns {
		for _, erab := range c.erabs {
			if d := c.dev; d != nil && erab.Tunnel == unknown {
				c.removeERAB(erab.ID)
				c.send(&s1ap.ERABReleaseIndication{UEIDs: c.ids, ERABs: []s1ap.ERABCause{{ID: erab.ID, Cause: s1ap.CauseTransportResourceUnavailable}}})
				e.with(d, func() { d.ue.removeBearer(erab.ID, nil) })
				return
			}
		}
	}
}
