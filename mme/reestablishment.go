package mme

import (
	"errors"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

const cpRelocationProcedure = "cp relocation"

// onRetrieveUEInformation tells an NB-IoT cell of a device that is calling (TS 36.413 8.3.10, 8.3.11).
// Of one that is not known it says nothing, but the eNB need not wait.
func (m *core) onRetrieveUEInformation(e *enb, req *s1ap.RetrieveUEInformation) {
	msg := &s1ap.UEInformationTransfer{STMSI: req.STMSI}
	if d := m.bySTMSI(req.STMSI); d != nil && d.state == registered && d.mode == nas.NBS1 {
		msg.QoS, msg.RadioCapability, msg.PendingData, msg.MaskedIMEISV = d.qos(), d.radio.bytes(), d.hasPendingData(), s1ap.MaskIMEISV(d.imei)
	}
	m.sendCommon(e, msg)
}

// qos stands for all of a device's data over NAS: it is that of its first default bearer.
func (d *device) qos() eps.QoS {
	if len(d.pdns) == 0 {
		return eps.QoS{}
	}
	return d.pdns[0].bearers[0].qos
}

// onCPRelocation follows a device that has lost its radio link to the cell where it re-establishes
// that (TS 23.401 5.3.4B.5, TS 36.413 8.3.12). One that is refused goes idle, and sends an update.
func (m *core) onCPRelocation(e *enb, stream uint16, req *s1ap.ENBCPRelocationIndication) {
	c, d := m.newConn(e, stream), m.bySTMSI(req.STMSI)
	c.setENBID(req.ENBUEID)
	c.locate(req.TAI, req.ECGI)
	mac, err := c.checkReestablishment(d, req)
	if err != nil {
		c.send(&s1ap.ConnectionEstablishmentIndication{UEIDs: c.ids})
		c.drop()
		m.report(cpRelocationProcedure, 0, time.Time{}, "refused", err.Error())
		return
	}
	m.touch(d)
	m.hear(d)
	m.step(d.imsi, trace.S1, false, s1ap.Name(req))
	m.report(cpRelocationProcedure, d.imsi, time.Time{}, trace.Success, "")
	if d.conn == nil {
		c.bind(d)
		c.confirmReestablishment(mac)
		c.resume(nil)
		m.runHeld(d)
		return
	}
	d.conn.swapENBEnds(c) // so whatever was going on goes on
	d.conn.locate(req.TAI, req.ECGI)
	d.conn.confirmReestablishment(mac)
	c.ending = &ending{dev: d, relocated: true}
	c.send(&s1ap.MMECPRelocationIndication{UEIDs: c.ids})
	c.release(s1ap.CauseNormalRelease)
}

// checkReestablishment returns the MAC by which the device knows that we have checked its own.
func (c *conn) checkReestablishment(d *device, req *s1ap.ENBCPRelocationIndication) (uint16, error) {
	switch m := c.core; {
	case d == nil || d.conn == nil && d.state != registered:
		return 0, errors.New("its S-TMSI is not that of a registered device")
	case d.relay != nil:
		return 0, errors.New("a round has registered it, and it has had no radio link since")
	case !d.controlPlane || d.mode != nas.NBS1 || c.mode != nas.NBS1:
		return 0, errors.New("it is no move between NB-IoT cells with data over NAS")
	case d.keyUnsafe || d.handover != nil, d.conn == nil && (d.keyRestored || m.needsKey(d) || d.hss.needsULR() || d.hss.urrpMME):
		return 0, errors.New("its key or its subscription must be checked first")
	case len(m.conns) > m.cfg.Overload.MaxConnections:
		return 0, errors.New("overload.max_connections is reached")
	}
	return d.security.Reestablish(req.ECGI.Cell, req.Security.Count, req.Security.MAC)
}

func (c *conn) confirmReestablishment(mac uint16) {
	d := c.dev
	c.send(&s1ap.ConnectionEstablishmentIndication{
		UEIDs: c.ids, DownlinkMAC: &mac, RadioCapability: d.radio.bytes(), CoverageRestricted: d.coverageRestricted(),
		QoS: d.qos(), MaskedIMEISV: s1ap.MaskIMEISV(d.imei),
	})
}

// redeliver sends again the data that the old eNB of a relocation returns. It needs a new COUNT,
// as later messages may have overtaken it. Signalling is sent again by its own timer.
func (m *core) redeliver(d *device, pdu []byte) {
	plain, err := d.security.Recall(pdu)
	if err != nil || d.state != registered {
		return
	}
	msg, _ := m.codec.Decode(plain, nas.Downlink)
	if data, ok := msg.(*nas.ESMDataTransport); ok {
		m.reach(d, downlinkPacket{data.EBI, data.Data})
	}
}
