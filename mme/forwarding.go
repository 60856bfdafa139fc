package mme

import (
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/s1ap"
)

// createForwarding has the source forward into tunnels at the SGW that lead to the
// target's (TS 29.274 7.2.18). Without the SGW's help the handover goes on, and
// loses the packets in flight.
type createForwarding struct {
	handover *handover
	command  *s1ap.HandoverCommand // with the target's tunnels
}

func (s *createForwarding) build(_ *core, d *device) (eps.TEID, gtp.Message) {
	h := s.handover
	if h.phase != admitted || d.sgwTEID() == 0 {
		return 0, nil
	}
	h.forwarder = d.sgwTEID()
	return h.forwarder, &gtp.CreateForwardingTunnelRequest{Bearers: forwardingBearers(s.command.Forwarding)}
}

func (s *createForwarding) answered(_ *core, _ *device, r gtpResult) {
	if s.handover.phase != admitted {
		return
	}
	var tunnels []s1ap.ERABForwarding
	if r.accepted() {
		for _, b := range r.in.Message.(*gtp.CreateForwardingTunnelResponse).Bearers {
			if _, asked := forwardingOf(s.command.Forwarding, b.EBI); asked && b.Cause.Accepted() {
				tunnels = append(tunnels, s1ap.ERABForwarding{ID: b.EBI, Downlink: b.SGWDownlink, Uplink: b.SGWUplink})
			}
		}
	}
	s.command.Forwarding = tunnels
	s.handover.sendCommand(s.command)
}

// deleteForwarding is TS 29.274 7.2.12. A device's requests keep their order, so
// it cannot hit the tunnels of a later handover.
type deleteForwarding struct {
	noAnswer
	teid eps.TEID
}

func (s deleteForwarding) build(*core, *device) (eps.TEID, gtp.Message) {
	return s.teid, &gtp.DeleteForwardingTunnelRequest{}
}

func forwardingBearers(erabs []s1ap.ERABForwarding) (bearers []gtp.Bearer) {
	for _, erab := range erabs {
		bearers = append(bearers, gtp.Bearer{EBI: erab.ID, ENBDownlink: erab.Downlink, ENBUplink: erab.Uplink})
	}
	return bearers
}

func forwardingOf(erabs []s1ap.ERABForwarding, ebi eps.EBI) (s1ap.ERABForwarding, bool) {
	if i := slices.IndexFunc(erabs, func(e s1ap.ERABForwarding) bool { return e.ID == ebi }); i >= 0 {
		return erabs[i], true
	}
	return s1ap.ERABForwarding{}, false
}
