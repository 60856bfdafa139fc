package mme

import (
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// uplinkData passes data from NAS to the gateway (TS 23.401 5.3.4B.2).
func (c *conn) uplinkData(msg *nas.ESMDataTransport) {
	m, d := c.core, c.dev
	b := d.bearer(msg.EBI)
	if b == nil || !b.active || !d.controlPlane {
		c.sendNAS(&nas.ESMStatus{ESMHeader: msg.ESMHeader, Cause: nas.ESMInvalidEBI})
		return
	}
	c.expects = msg.Release
	// It queues behind the Modify Bearer, so that a reply finds its way back.
	m.call(d, s11Call{build: func() (eps.TEID, gtp.Message) {
		m.user.send(b.sgw, msg.Data)
		if msg.Release == nas.NoFurtherData {
			m.post(func() { c.releaseWhenQuiet(d, c.flushing) })
		}
		return 0, nil
	}})
}

// releaseWhenQuiet follows a device's hint that it is done, unless we are not.
// It lingers for data that the gateway held, which may still be on its way.
func (c *conn) releaseWhenQuiet(d *device, linger bool) {
	switch {
	case c.dev != d || c.expects != nas.NoFurtherData || c.proc != nil || c.exchange != nil || len(d.held) > 0:
	case linger:
		c.core.after(&c.timer, deliveryTime, func() { c.releaseWhenQuiet(d, false) })
	default:
		c.release(s1ap.CauseNormalRelease)
	}
}

// downlinkPacket passes data from the gateway to NAS (TS 23.401 5.3.4B.3), and
// reports whether the tunnel exists.
func (m *core) downlinkPacket(teid eps.TEID, packet []byte) bool {
	const ebiMask = 1<<ebiBits - 1
	d, ebi := m.byTEID[teid&^ebiMask], eps.EBI(teid&ebiMask)
	if d == nil || !d.controlPlane || d.bearer(ebi) == nil {
		return false
	}
	// One that crossed the release is held like any other work.
	m.reach(d, task{run: func() {
		c := d.conn
		c.sendNAS(&nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: ebi}, Data: packet})
		if c.expects == nas.SingleDownlinkData {
			c.expects = nas.NoFurtherData
		}
		c.releaseWhenQuiet(d, c.flushing)
	}})
	return true
}
