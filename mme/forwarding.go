package mme

import (
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/s1ap"
)

// forward gives done the tunnels into which the source should forward: the
// target's own, or the gateway's that lead there (TS 29.274 7.2.18). Without the
// gateway's help the handover goes on, and loses the packets in flight.
func (h *handover) forward(targets []s1ap.ERABForwarding, done func([]s1ap.ERABForwarding)) {
	if h.direct || len(targets) == 0 {
		done(targets)
		return
	}
	req := &gtp.CreateForwardingTunnelRequest{Bearers: forwardingBearers(targets)}
	h.core.call(h.dev, s11Call{
		build: func() (eps.TEID, gtp.Message) {
			if h.phase != admitted || h.dev.sgwTEID() == 0 {
				return 0, nil
			}
			h.forwarder = h.dev.sgwTEID()
			return h.forwarder, req
		},
		done: func(in *gtp.Incoming, err error) {
			var tunnels []s1ap.ERABForwarding
			if err == nil && causeIn(in.Message).Accepted() {
				for _, b := range in.Message.(*gtp.CreateForwardingTunnelResponse).Bearers {
					if _, asked := forwardingOf(targets, b.EBI); asked && b.Cause.Accepted() {
						tunnels = append(tunnels, s1ap.ERABForwarding{ID: b.EBI, Downlink: b.SGWDownlink, Uplink: b.SGWUplink})
					}
				}
			}
			if h.phase == admitted {
				done(tunnels)
			}
		},
	})
}

// stopForwarding is TS 29.274 7.2.12. A device's requests keep their order, so
// it cannot hit the tunnels of a later handover.
func (h *handover) stopForwarding() {
	if h.forwarder != 0 {
		h.core.call(h.dev, s11Call{build: func() (eps.TEID, gtp.Message) { return h.forwarder, &gtp.DeleteForwardingTunnelRequest{} }})
	}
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

// afterHandover runs a gateway's request that needs no connected device, but not while the device moves.
func (m *core) afterHandover(d *device, in *gtp.Incoming, run func()) {
	if d.handover.running() {
		m.whenReachable(d, in, run)
	} else {
		run()
	}
}
