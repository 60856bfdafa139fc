package mme

import (
	"cmp"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// tally gathers the results of the bearers in one request from the gateway.
type tally struct {
	results []gtp.Bearer
	left    int
	reply   func(gtp.Cause, []gtp.Bearer)
}

func newTally(n int, reply func(gtp.Cause, []gtp.Bearer)) *tally {
	if n == 0 {
		reply(gtp.MandatoryIEMissing, nil)
	}
	return &tally{left: n, reply: reply}
}

func (t *tally) add(result gtp.Bearer) {
	t.results = append(t.results, result)
	t.left--
	if t.left > 0 {
		return
	}
	cause := t.results[0].Cause
	for _, r := range t.results {
		if r.Cause.Accepted() != t.results[0].Cause.Accepted() {
			cause = gtp.RequestAcceptedPartially
		}
	}
	t.reply(cause, t.results)
}

// createBearers is TS 23.401 5.4.1.
func (m *core) createBearers(d *device, in *gtp.Incoming, req *gtp.CreateBearerRequest) {
	teid, linked := d.sgwTEID(), d.bearer(req.LinkedEBI)
	t := newTally(len(req.Bearers), func(cause gtp.Cause, results []gtp.Bearer) {
		m.replyTo(d, teid, in, &gtp.CreateBearerResponse{Cause: cause, Bearers: results, ULI: d.location()})
	})
	for _, asked := range req.Bearers {
		result := gtp.Bearer{SGW: asked.SGW}
		var b *bearer
		switch {
		case linked == nil || !linked.isDefault():
			result.Cause = gtp.ContextNotFound
		case d.controlPlane || d.mode == nas.NBS1:
			result.Cause = gtp.BearerHandlingNotSupported // TS 23.401 4.3.17.8.1, 4.7.2.1
		case !asked.SGW.IsValid():
			result.Cause = gtp.ConditionalIEMissing
		default:
			result.Cause, b = gtp.NoResourcesAvailable, d.addBearer(linked.pdn, asked.QoS)
		}
		if b == nil {
			t.add(result)
			continue
		}
		b.sgw, b.pgw = asked.SGW, asked.PGW
		d.conn.activate(d, b, &nas.ActivateDedicatedBearerRequest{
			ESMHeader: nas.ESMHeader{EBI: b.ebi, PTI: nas.PTI(req.PTI)}, LinkedEBI: linked.ebi,
			QoS: b.qos, TFT: asked.TFT, PCO: either(asked.PCO, req.PCO), EPCO: asked.EPCO,
		}, func(cause gtp.Cause) {
			result.EBI, result.Cause, result.ENB = b.ebi, cause, b.enb
			if !cause.Accepted() {
				m.removeBearer(d, b)
			}
			t.add(result)
		})
	}
}

func either(a, b []byte) []byte {
	if a != nil {
		return a
	}
	return b
}

// updateBearers is TS 23.401 5.4.2.1, or 5.4.3 where the eNB need not know.
func (m *core) updateBearers(d *device, in *gtp.Incoming, req *gtp.UpdateBearerRequest) {
	c, teid := d.conn, d.sgwTEID()
	t := newTally(len(req.Bearers), func(cause gtp.Cause, results []gtp.Bearer) {
		m.replyTo(d, teid, in, &gtp.UpdateBearerResponse{Cause: cause, Bearers: results, ULI: d.location()})
	})
	for _, asked := range req.Bearers {
		b := d.bearer(asked.EBI)
		if b == nil || !b.active {
			t.add(gtp.Bearer{EBI: asked.EBI, Cause: gtp.ContextNotFound})
			continue
		}
		if b.pending != nil {
			t.add(gtp.Bearer{EBI: asked.EBI, Cause: gtp.CollisionWithNetworkRequest})
			continue
		}
		modify := &nas.ModifyBearerRequest{
			ESMHeader: nas.ESMHeader{EBI: b.ebi, PTI: nas.PTI(req.PTI)},
			QoS:       asked.QoS, TFT: asked.TFT, PCO: either(asked.PCO, req.PCO), EPCO: asked.EPCO,
		}
		if req.AMBR != b.pdn.ambr {
			modify.AMBR = req.AMBR
		}
		change := &transaction{kind: modification, awaitENB: asked.QoS != (eps.QoS{}) && b.enb.IsValid(), done: func(cause gtp.Cause) {
			if cause.Accepted() {
				before := d.ambr()
				b.qos, b.pdn.ambr = cmp.Or(asked.QoS, b.qos), cmp.Or(req.AMBR, b.pdn.ambr)
				m.announceAMBR(d, before)
			}
			t.add(gtp.Bearer{EBI: b.ebi, Cause: cause})
		}}
		var viaENB func([]byte) s1ap.Message
		if change.awaitENB {
			viaENB = func(pdu []byte) s1ap.Message {
				return &s1ap.ERABModifyRequest{UEIDs: c.ids, ERABs: []s1ap.ERABToModify{{ID: b.ebi, QoS: asked.QoS, NAS: pdu}}}
			}
		}
		c.transact(b, change, modify, m.cfg.Timers.T3486, viaENB)
	}
}

// announceAMBR follows a change to a device, and tells the eNB if its UE-AMBR is affected.
func (m *core) announceAMBR(d *device, before eps.BitRates) {
	m.touch(d)
	if c := d.conn; c != nil && c.context == contextUp && d.state == registered && d.ambr() != before {
		c.send(&s1ap.UEContextModificationRequest{UEIDs: c.ids, AMBR: d.ambr()})
	}
}

// deleteBearers is TS 23.401 5.4.4.1.
func (m *core) deleteBearers(d *device, in *gtp.Incoming, req *gtp.DeleteBearerRequest) {
	teid := d.sgwTEID()
	request := nas.DeactivateBearerRequest{ESMHeader: nas.ESMHeader{PTI: nas.PTI(req.PTI)}, Cause: nas.ESMRegularDeactivation, PCO: req.PCO, EPCO: req.EPCO}
	if req.Cause == gtp.ReactivationRequested {
		request.Cause = nas.ESMReactivationRequested
	}
	if req.LinkedEBI == 0 {
		t := newTally(len(req.EBIs), func(cause gtp.Cause, results []gtp.Bearer) {
			m.replyTo(d, teid, in, &gtp.DeleteBearerResponse{Cause: cause, Bearers: results, ULI: d.location()})
		})
		for _, ebi := range req.EBIs {
			if b := d.bearer(ebi); b == nil || b.isDefault() {
				t.add(gtp.Bearer{EBI: ebi, Cause: gtp.ContextNotFound})
			} else {
				m.deactivate(d, b, request, func() { t.add(gtp.Bearer{EBI: ebi, Cause: gtp.RequestAccepted}) })
			}
		}
		return
	}
	b := d.bearer(req.LinkedEBI)
	if b == nil || !b.isDefault() {
		m.gtp.Refuse(in, teid, gtp.ContextNotFound)
		return
	}
	b.pdn.created = false
	done := func() {
		m.replyTo(d, teid, in, &gtp.DeleteBearerResponse{Cause: gtp.RequestAccepted, LinkedEBI: b.ebi, ULI: d.location()})
	}
	if !d.isLast(b.pdn) {
		m.deactivate(d, b, request, done)
		return
	}
	done()
	m.detachByNetwork(d, nas.ReattachRequired, "the gateway deleted its last connection")
}

// allocateResources is TS 24.301 6.5.3.
func (c *conn) allocateResources(req *nas.BearerResourceAllocationRequest) {
	command := &gtp.BearerResourceCommand{PTI: uint8(req.PTI), QoS: req.QoS, TAD: req.TFT, PCO: req.PCO, EPCO: req.EPCO}
	c.requestResources(req.LinkedEBI, command, func(cause nas.ESMCause) nas.Message {
		return &nas.BearerResourceAllocationReject{ESMHeader: nas.ESMHeader{PTI: req.PTI}, Cause: cause}
	})
}

// modifyResources is TS 24.301 6.5.4.
func (c *conn) modifyResources(req *nas.BearerResourceModificationRequest) {
	command := &gtp.BearerResourceCommand{PTI: uint8(req.PTI), EBI: req.FilterEBI, QoS: req.QoS, TAD: req.TFT, PCO: req.PCO, EPCO: req.EPCO}
	c.requestResources(req.FilterEBI, command, func(cause nas.ESMCause) nas.Message {
		return &nas.BearerResourceModificationReject{ESMHeader: nas.ESMHeader{PTI: req.PTI}, Cause: cause}
	})
}

// requestResources passes a device's wish to the gateway, which grants it by a
// request of its own (TS 23.401 5.4.5).
func (c *conn) requestResources(ebi eps.EBI, command *gtp.BearerResourceCommand, reject func(nas.ESMCause) nas.Message) {
	d := c.dev
	b := d.bearer(ebi)
	switch {
	case !validPTI(nas.PTI(command.PTI)):
		c.sendNAS(reject(nas.ESMInvalidPTI))
		return
	case b == nil || !b.active:
		c.sendNAS(reject(nas.ESMInvalidEBI))
		return
	}
	command.LinkedEBI = b.pdn.bearers[0].ebi
	c.core.call(d, s11Call{
		build: func() (eps.TEID, gtp.Message) { return b.pdn.sgwTEID, command },
		done: func(in *gtp.Incoming, err error) {
			switch {
			case c.dev != d:
			case err != nil:
				c.sendNAS(reject(nas.ESMServiceOptionOutOfOrder))
			case !causeIn(in.Message).Accepted():
				c.sendNAS(reject(esmCause(causeIn(in.Message))))
			}
		},
	})
}
