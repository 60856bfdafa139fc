package mme

import (
	"bytes"
	"fmt"
	"net/netip"
	"sync"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
)

// maxDownlinkPacket is the most data that goes to a device in one NAS message.
const maxDownlinkPacket = 4096

// ownS11U returns our end of a bearer's tunnel, which is not valid if there is no socket.
func (m *core) ownS11U(d *device, b *bearer) eps.Tunnel {
	addr, err := m.user.open()
	if err != nil {
		m.log.Error("cannot carry data over NAS", "cause", err)
	}
	return eps.Tunnel{Addr: addr, TEID: d.teid | eps.TEID(b.ebi)}
}

// takeS11U keeps the SGW's end, if it gave one. Most use one for S1-U and S11-U (TS 23.401 4.10).
func (d *device) takeS11U(b *bearer, end eps.Tunnel) {
	if !end.IsValid() {
		return
	}
	b.pdn.s11u, d.s11.sgw.hasS11U, b.s11u = true, true, nil
	if end != b.sgw {
		b.s11u = new(end)
	}
}

func (b *bearer) sgwS11U() eps.Tunnel {
	if b.s11u != nil {
		return *b.s11u
	}
	return b.sgw
}

// maxLostTunnels are remembered. One that is forgotten is named again after its next packet.
const maxLostTunnels = 1 << 16

// onS11UError notes that an SGW may have lost a session. No index leads from its tunnel to the device.
func (m *core) onS11UError(unknown eps.Tunnel) {
	if m.lostTunnels == nil || len(m.lostTunnels) == maxLostTunnels {
		m.lostTunnels = map[eps.Tunnel]bool{}
	}
	m.lostTunnels[unknown] = true
}

// checkTunnel asks on S11 about a tunnel that is said to be lost, since anyone can say so. A relayed
// member's S11-U stays up, so nothing else would show that its readings go nowhere.
func (m *core) checkTunnel(d *device, b *bearer) {
	if m.lostTunnels[b.sgwS11U()] {
		delete(m.lostTunnels, b.sgwS11U())
		m.modifyBearers(d)
	}
}

// s11u is the GTP-U socket for data over NAS. But for serve, only the core's
// goroutine uses it.
type s11u struct {
	server  *Server
	machine host.Machine
	addr    netip.AddrPort
	conn    udp.Conn // nil until it is needed
	buffer  []byte
	reader  sync.WaitGroup
}

func newS11U(cfg Config, s *Server) (*s11u, error) {
	if !cfg.S11.UserPlane.IsValid() {
		// In Open5GS's lab an eNB may have this port, so take it only if we must.
		return &s11u{server: s, machine: cfg.Machine, addr: netip.AddrPortFrom(cfg.S11.Listen.Addr(), gtpu.Port)}, nil
	}
	u := &s11u{server: s, machine: cfg.Machine, addr: cfg.S11.UserPlane}
	_, err := u.open()
	return u, err
}

func (u *s11u) open() (netip.Addr, error) {
	if u.conn == nil {
		conn, addr, err := udp.Listen(u.machine, u.addr)
		if err != nil {
			return netip.Addr{}, fmt.Errorf("S11-U: %w", err)
		}
		u.conn, u.addr = conn, addr
		u.reader.Go(func() { udp.Serve(conn, u.serve) })
	}
	return u.addr.Addr(), nil
}

func (u *s11u) send(to eps.Tunnel, packet []byte) {
	if _, err := u.open(); err == nil {
		u.buffer = gtpu.AppendPDU(u.buffer[:0], to.TEID, packet)
		u.write(u.buffer, netip.AddrPortFrom(to.Addr, u.addr.Port()))
	}
}

func (u *s11u) indicateError(peer netip.Addr, teid eps.TEID) {
	unknown := eps.Tunnel{Addr: u.addr.Addr(), TEID: teid}
	u.write(gtpu.AppendErrorIndication(nil, unknown), netip.AddrPortFrom(peer, u.addr.Port()))
}

// write may lose a datagram, as the network may.
func (u *s11u) write(b []byte, to netip.AddrPort) { _, _ = u.conn.WriteToUDPAddrPort(b, to) }

func (u *s11u) serve(from netip.AddrPort, b []byte) {
	h, payload, err := gtpu.Parse(b)
	switch {
	case err != nil:
	case h.Type == gtpu.EchoRequest:
		u.write(gtpu.AppendEchoResponse(nil, h.Sequence), from)
	case h.Type == gtpu.GPDU && len(payload) > 0 && len(payload) <= maxDownlinkPacket:
		u.server.mailbox.offer(s11uPacket{from.Addr(), h.TEID, bytes.Clone(payload)})
	case h.Type == gtpu.ErrorIndication:
		if unknown, err := gtpu.ParseErrorIndication(payload); err == nil {
			u.server.mailbox.offer(s11uError{unknown})
		}
	}
}

func (u *s11u) close() error {
	if u.conn == nil {
		return nil
	}
	defer u.reader.Wait()
	return u.conn.Close()
}
