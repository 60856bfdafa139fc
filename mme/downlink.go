package mme

import (
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// This file tells the SGW where a device's data goes, or that it goes nowhere.

// modifyBearers tells the SGW where the data of each of a device's connections goes.
func (m *core) modifyBearers(d *device) {
	for _, p := range d.pdns {
		m.call(d, &modifyBearer{pdn: p})
	}
}

// switchDownlink is modifyBearers for a procedure that must hear the result.
func (m *core) switchDownlink(d *device, waiter downlinkWaiter) {
	s := &downlinkSwitch{left: len(d.pdns), waiter: waiter}
	for _, p := range d.pdns {
		m.call(d, &modifyBearer{pdn: p, part: s})
	}
}

// downlinkWaiter is a path switch or an E-RAB modification.
type downlinkWaiter interface {
	// onDownlinkSwitched learns whether any of the device's connections can now be reached.
	onDownlinkSwitched(ok bool)
}

// downlinkSwitch gathers the results of a device's Modify Bearer Requests.
type downlinkSwitch struct {
	left    int
	reached bool
	waiter  downlinkWaiter
}

func (s *downlinkSwitch) add(ok bool) {
	s.reached = s.reached || ok
	s.left--
	if s.left == 0 {
		s.waiter.onDownlinkSwitched(s.reached)
	}
}

// modifyBearer is TS 29.274 7.2.7, for one connection.
type modifyBearer struct {
	pdn         *pdn
	part        *downlinkSwitch // that it is a part of, or nil
	dataWaiting bool            // when it was sent
}

func (s *modifyBearer) build(m *core, d *device) (eps.TEID, gtp.Message) {
	msg := m.downlinkRequest(d, s.pdn)
	if msg == nil {
		if s.part != nil {
			m.enqueue(nothingToSwitch{s.part})
		}
		return 0, nil
	}
	s.dataWaiting, d.downlinkUp, d.dataWaiting = d.dataWaiting, true, false
	msg.Delay = gtp.Some[uint8](0) // we never ask for one
	m.reportAccess(d, s.pdn, msg)
	return s.pdn.sgwTEID, msg
}

func (s *modifyBearer) answered(m *core, d *device, r gtpResult) {
	if s.part != nil {
		s.part.add(r.accepted())
	}
	if s.pdn.ended {
		return
	}
	if r.accepted() {
		m.bearersModified(d, r.in.Message.(*gtp.ModifyBearerResponse))
		return
	}
	m.reportAgain(d, s.pdn)
	if d.isUnknownIn(r.in) {
		m.contextLost(d, r.in)
		return
	}
	d.dataWaiting = d.dataWaiting || s.dataWaiting // the SGW will not tell us of that data again
	if d.isRelayed() {
		d.downlinkUp = false // so that its next uplink tries again
		m.touch(d)
	} else if d.conn != nil {
		d.conn.contextFailed(resultAbandoned, "the gateway did not switch its downlink") // it will ask again
	} else if d.dataWaiting {
		m.page(d)
	}
}

// bearersModified takes the SGW's ends of S11-U, which it need not give before.
func (m *core) bearersModified(d *device, resp *gtp.ModifyBearerResponse) {
	for _, got := range resp.Bearers {
		if b := d.bearer(got.EBI); b != nil && got.SGWS11U.IsValid() {
			d.takeS11U(b, got.SGWS11U)
			m.touch(d)
		}
	}
}

// downlinkRequest returns nil while there is nowhere to send the data.
func (m *core) downlinkRequest(d *device, p *pdn) *gtp.ModifyBearerRequest {
	if !p.created || p.ended || d.conn == nil {
		return nil
	}
	msg := &gtp.ModifyBearerRequest{}
	for _, b := range p.bearers {
		switch {
		case b.deleting:
			msg.Remove = append(msg.Remove, gtp.Bearer{EBI: b.ebi})
		case !b.active:
		case d.controlPlane:
			own := m.ownS11U(d, b)
			if !own.IsValid() {
				return nil
			}
			if p.s11u || d.s11.sgw.hasS11U {
				msg.Indication, msg.Bearers = gtp.S11UTunnel, append(msg.Bearers, gtp.Bearer{EBI: b.ebi, MMES11U: own})
			} else {
				msg.Bearers = append(msg.Bearers, gtp.Bearer{EBI: b.ebi, ENB: own})
			}
		case b.enb.IsValid():
			msg.Bearers = append(msg.Bearers, gtp.Bearer{EBI: b.ebi, ENB: b.enb})
		}
	}
	if len(msg.Bearers) == 0 {
		return nil
	}
	return msg
}

// releaseAccessBearers has the SGW hold a device's data and tell us of it (TS 29.274 7.2.21).
type releaseAccessBearers struct{ indication gtp.Indication }

// reportLostRadioLink comes before d, which may be nil, enters idle mode. The
// PGW may then stop charging for data that cannot arrive (TS 23.401 5.3.6A).
func (m *core) reportLostRadioLink(d *device, cause s1ap.Cause) {
	if d != nil && d.state == registered && cause == s1ap.CauseRadioConnectionLost {
		m.call(d, releaseAccessBearers{gtp.AbnormalRelease})
	}
}

func (s releaseAccessBearers) build(m *core, d *device) (eps.TEID, gtp.Message) {
	// Without its key it is in a context transfer, and the downlink may be another MME's.
	if !d.downlinkUp || d.sgwTEID() == 0 || !d.security.IsValid() {
		return 0, nil
	}
	d.downlinkUp = false
	m.touch(d)
	return d.sgwTEID(), &gtp.ReleaseAccessBearersRequest{Indication: s.indication}
}

func (releaseAccessBearers) answered(m *core, d *device, r gtpResult) {
	if d.isUnknownIn(r.in) {
		m.contextLost(d, r.in)
	}
}

// isUnknownIn reports whether an answer, if there is one, says that the SGW does not know a registered device.
func (d *device) isUnknownIn(in *gtp.Incoming) bool {
	return in != nil && causeIn(in.Message) == gtp.ContextNotFound && d.state == registered
}

// contextLost acts on such an answer.
func (m *core) contextLost(d *device, in *gtp.Incoming) {
	if in.TEID == 0 { // or else it lacks only some bearer (TS 29.274 5.5.2)
		m.abandonSessions(d)
	}
	m.detachByNetwork(d, nas.ReattachRequired, "the gateway has lost its session")
}
