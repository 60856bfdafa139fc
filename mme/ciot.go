package mme

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// onESMDataTransport passes data from NAS to the SGW (TS 23.401 5.3.4B.2).
func (c *conn) onESMDataTransport(msg *nas.ESMDataTransport) {
	m, d := c.core, c.dev
	b := d.bearer(msg.EBI)
	if b == nil || !b.active || !d.hasControlPlaneCIoT() {
		c.sendNAS(&nas.ESMStatus{ESMHeader: msg.ESMHeader, Cause: nas.ESMInvalidEBI})
		return
	}
	m.checkTunnel(d, b)
	c.expects = msg.Release
	packet := &uplinkPacket{conn: c, bearer: b, message: msg}
	if c.relayed() {
		// A member repeats its item, so a crash after the data had left would let that in twice.
		m.onceStored = append(m.onceStored, uplinkStored{d, packet})
	} else {
		m.call(d, packet)
	}
}

// uplinkPacket queues behind the Modify Bearer, so that a reply finds its way back.
type uplinkPacket struct {
	noAnswer
	conn    *conn
	bearer  *bearer
	message *nas.ESMDataTransport
}

func (p *uplinkPacket) build(m *core, d *device) (eps.TEID, gtp.Message) {
	m.user.send(p.bearer.sgwS11U(), p.message.Data)
	if p.message.Release == nas.NoFurtherData {
		m.enqueue(lastUplinkSent{p.conn, d})
	}
	return 0, nil
}

// releaseWhenQuiet follows a device's hint that it is done, unless we are not.
// It lingers for data that the SGW held, which may still be on its way.
func (c *conn) releaseWhenQuiet(d *device, linger bool) {
	switch {
	case c.dev != d || c.expects != nas.NoFurtherData || c.proc != nil || c.asked != nil || len(d.held) > 0:
	case linger:
		c.wait(awaitBufferedData)
	default:
		c.release(s1ap.CauseNormalRelease)
	}
}

// onS11UPacket passes data from the SGW to NAS (TS 23.401 5.3.4B.3).
func (m *core) onS11UPacket(p s11uPacket) {
	const ebiMask = 1<<ebiBits - 1
	d, ebi := m.byTEID[p.teid&^ebiMask], eps.EBI(p.teid&ebiMask)
	if d == nil || !d.hasControlPlaneCIoT() || d.bearer(ebi) == nil {
		m.user.indicateError(p.from, p.teid)
		return
	}
	m.reach(d, downlinkPacket{ebi, p.data}) // one that crossed the release is held like any other work
}

func (c *conn) sendDownlinkPacket(p downlinkPacket) {
	d := c.dev
	if !d.hasControlPlaneCIoT() {
		return // it was held while the device gave that up
	}
	if c.relayed() && len(p.data) > maxRelayedPacket {
		c.core.report(downlinkProcedure, d.imsi, time.Time{}, "too long", fmt.Sprintf("a packet of %d bytes is dropped: an item holds %d", len(p.data), maxRelayedPacket))
		return
	}
	c.sendNAS(&nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: p.ebi}, Data: p.data})
	if c.expects == nas.SingleDownlinkData {
		c.expects = nas.NoFurtherData
	}
	c.releaseWhenQuiet(d, c.hadBufferedData)
}
