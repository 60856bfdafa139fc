package mtcgw

import (
	"crypto/rand"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/trace"
)

// sealed reaches the MME through an S1 gateway.
type sealed struct {
	*udp.Socket
	server  *Server
	channel *group.Channel
}

func newSealed(s *Server) (*sealed, error) {
	cfg := s.cfg.S1GW
	s.logic.MarkRounds(cfg.ID)
	socket, err := udp.OpenTo(cfg.Address, trace.Backhaul, s.hooks)
	return &sealed{socket, s, group.NewGatewayChannel(rand.Reader, cfg.ID, cfg.Key)}, err
}

func (u *sealed) send(envelope []byte) {
	u.Send(u.server.cfg.S1GW.Address, u.channel.Seal(nil, envelope))
}

func (u *sealed) run() {
	u.Serve(func(_ netip.AddrPort, datagram []byte) {
		if envelope, err := u.channel.Open(datagram); err != nil {
			u.server.step(func(time.Time) error { return err })
		} else {
			u.server.fromNetwork(envelope)
		}
	})
}
