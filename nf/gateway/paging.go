package gateway

import (
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/session"
	"github.com/covey-epc/covey/upf"
)

// page tells the MME of downlink data for an idle device (TS 23.401 5.3.4.3).
func (g *Server) page(b *session.Bearer, buffer *upf.Buffer) {
	d := b.Session.Device
	mme := d.Peer
	g.request(d, nil, &gtp.DownlinkDataNotification{EBI: b.EBI, ARP: b.QoS.ARP}, func(cause gtp.Cause, answer gtp.Message) {
		// After these two causes a Modify Bearer Request is on its way.
		if buffer.Ended() || d.Peer != mme || cause == gtp.HandoverInProgress || cause == gtp.UEAlreadyReattached {
			return
		}
		if !cause.Accepted() {
			g.user.DiscardBuffer(&d.Device)
		} else if ack := answer.(*gtp.DownlinkDataAcknowledge); ack.BufferingDuration > 0 {
			g.user.ExtendBuffer(buffer, ack.BufferingDuration, int(ack.SuggestedPackets))
		}
	})
}

// tunnelLost has the MME page a device that its eNB has forgotten (TS 23.007 21.7).
func (g *Server) tunnelLost(b *session.Bearer) {
	g.request(b.Session.Device, nil, &gtp.DownlinkDataNotification{Cause: gtp.ErrorIndicationReceived, EBI: b.EBI, ARP: b.QoS.ARP}, ignoreAnswer)
}
