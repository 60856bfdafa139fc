package mme

import (
	"cmp"
	"fmt"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
)

// fteid is our F-TEID for a device.
func (m *core) fteid(d *device) eps.Tunnel { return eps.Tunnel{Addr: m.local, TEID: d.teid} }

func (m *core) rat(d *device) gtp.RAT {
	if d.mode == nas.NBS1 && m.cfg.S11.NBIoTRAT {
		return gtp.NBIoT
	}
	return gtp.EUTRAN
}

// createSession asks the gateway for p (TS 29.274 7.2.1). If that fails, p is
// gone. done is not called if p has ended meanwhile.
func (m *core) createSession(d *device, p *pdn, req *nas.PDNConnectivityRequest, done func(*nas.ActivateDefaultBearerRequest, *refusal)) {
	m.call(d, s11Call{
		build: func() (eps.TEID, gtp.Message) {
			if p.ended {
				return 0, nil
			}
			return d.sgwTEID(), m.sessionRequest(d, p, req)
		},
		done: func(in *gtp.Incoming, err error) {
			var activate *nas.ActivateDefaultBearerRequest
			refused := &refusal{nas.ESMNetworkFailure, fmt.Sprint("the gateway cannot be reached: ", err)}
			if err == nil {
				activate, refused = m.sessionCreated(d, p, req, in.Message.(*gtp.CreateSessionResponse))
			}
			if p.ended {
				return
			}
			if refused != nil {
				m.deleteSession(d, p)
				m.removePDN(d, p)
			}
			done(activate, refused)
		},
	})
}

func (m *core) sessionRequest(d *device, p *pdn, req *nas.PDNConnectivityRequest) *gtp.CreateSessionRequest {
	b := p.bearers[0]
	msg := &gtp.CreateSessionRequest{
		IMSI: d.imsi, MSISDN: d.subscription.MSISDN, MEI: d.imei, ULI: d.location(), ServingNetwork: d.tai.PLMN, RAT: m.rat(d),
		Sender: m.fteid(d), PGW: p.pgw, APN: p.apn, Address: p.address, AMBR: p.ambr, PCO: req.PCO, EPCO: req.EPCO,
		Bearers: []gtp.Bearer{{EBI: b.ebi, QoS: b.qos}},
	}
	if p.address.Type == eps.IPv4v6 {
		msg.Indication |= gtp.DualAddress
	}
	if d.network.Has(nas.UEEPCO) {
		msg.Indication |= gtp.ExtendedPCOSupport
	}
	if d.controlPlane {
		msg.Indication |= gtp.S11UTunnel | gtp.ControlPlaneOnly
	}
	return msg
}

func (m *core) sessionCreated(d *device, p *pdn, req *nas.PDNConnectivityRequest, resp *gtp.CreateSessionResponse) (*nas.ActivateDefaultBearerRequest, *refusal) {
	if !resp.Cause.Accepted() {
		return nil, &refusal{esmCause(resp.Cause), fmt.Sprintf("the gateway refused APN %q: %v", p.apn, resp.Cause)}
	}
	p.sgwTEID, p.created, p.restarts = cmp.Or(resp.Sender.TEID, d.sgwTEID()), true, d.s11.sgw.restarts
	if p.ended || d.state != registered {
		m.orphanOf(d, p)
	}
	b := p.bearers[0]
	for _, got := range resp.Bearers {
		if got.EBI == b.ebi && got.Cause.Accepted() {
			b.sgw, b.pgw, b.qos = got.SGW, got.PGW, cmp.Or(got.QoS, b.qos)
			p.s11u = d.controlPlane && got.SGWS11U.IsValid()
			if p.s11u {
				b.sgw = got.SGWS11U
			}
		}
	}
	asked := p.address.Type
	if asked != eps.NonIP || resp.Address.Type != 0 {
		p.address = resp.Address
	}
	if _, refused := chooseType(asked, p.address.Type); refused != nil || !b.sgw.IsValid() {
		return nil, &refusal{nas.ESMRejectedByGateway, fmt.Sprintf("the gateway gave no tunnel, or no %v connection", asked)}
	}
	p.ambr, p.pgw = cmp.Or(resp.AMBR, p.ambr), cmp.Or(resp.PGW, p.pgw)
	activate := &nas.ActivateDefaultBearerRequest{
		ESMHeader: nas.ESMHeader{EBI: b.ebi, PTI: req.PTI}, QoS: b.qos, APN: p.apn, Address: p.address, AMBR: p.ambr,
		PCO: resp.PCO, EPCO: resp.EPCO, ControlPlaneOnly: d.controlPlane,
	}
	if req.EPCO != nil && resp.EPCO == nil {
		activate.PCO, activate.EPCO = nil, resp.PCO // answer in the form that was asked
	}
	if resp.Cause == gtp.NewPDNTypeSingleAddress {
		activate.Cause = nas.ESMSingleAddressBearersOnly
	} else if p.address.Type != req.PDNType {
		activate.Cause = onlyAllowed(p.address.Type)
	}
	return activate, nil
}

// esmCause maps a gateway's refusal (TS 29.274 Annex C).
func esmCause(cause gtp.Cause) nas.ESMCause {
	switch cause {
	case gtp.AllDynamicAddressesOccupied, gtp.NoResourcesAvailable, gtp.NoMemoryAvailable, gtp.APNCongestion, gtp.EntityCongestion:
		return nas.ESMInsufficientResources
	case gtp.MissingOrUnknownAPN:
		return nas.ESMUnknownAPN
	case gtp.PreferredPDNTypeNotSupported:
		return nas.ESMUnknownPDNType
	case gtp.UserAuthenticationFailed:
		return nas.ESMUserAuthenticationFailed
	case gtp.APNAccessDenied:
		return nas.ESMServiceOptionNotSubscribed
	case gtp.ServiceNotSupported:
		return nas.ESMServiceOptionNotSupported
	case gtp.SemanticErrorInTFT, gtp.SemanticErrorInTAD:
		return nas.ESMSemanticErrorInTFT
	case gtp.SyntacticErrorInTFT, gtp.SyntacticErrorInTAD:
		return nas.ESMSyntacticalErrorInTFT
	case gtp.SemanticErrorInPacketFilter:
		return nas.ESMSemanticErrorInPacketFilter
	case gtp.SyntacticErrorInPacketFilter:
		return nas.ESMSyntacticalErrorInPacketFilter
	case gtp.CollisionWithNetworkRequest:
		return nas.ESMCollisionWithNetworkRequest
	case gtp.BearerHandlingNotSupported:
		return nas.ESMBearerHandlingNotSupported
	case gtp.MultiplePDNsNotAllowed:
		return nas.ESMMultiplePDNsNotAllowed
	case gtp.SystemFailure, gtp.RemotePeerNotResponding, gtp.ContextNotFound:
		return nas.ESMNetworkFailure
	}
	return nas.ESMRejectedByGateway
}

// deleteSession ends p at the gateway, if it is there by the time its turn comes.
func (m *core) deleteSession(d *device, p *pdn) {
	if p.created {
		m.orphanOf(d, p)
	}
	var s *orphan
	m.call(d, s11Call{
		build: func() (eps.TEID, gtp.Message) {
			s = p.takeOrphan()
			if s == nil || !p.created || s.restarts != s.sgw.restarts {
				m.settleOrphan(s)
				return 0, nil
			}
			p.created = false
			msg := m.deleteRequest(s)
			msg.ULI = d.location()
			return s.teid, msg
		},
		done: func(in *gtp.Incoming, err error) {
			if s != nil {
				m.deleteAnswered(s, in, err, deleteRetries)
				return
			}
			s = p.takeOrphan()
			if s != nil { // it found no room in the queue
				m.deleteLater(s, deleteRetries)
			}
		},
	})
}

// modifyBearer tells the gateway where a device's data goes. done, if set,
// learns whether any of its connections can now be reached.
func (m *core) modifyBearer(d *device, done func(ok bool)) {
	left, reached := len(d.pdns), false
	for _, p := range d.pdns {
		m.pointPDN(d, p, func(ok bool) {
			reached = reached || ok
			left--
			if left == 0 && done != nil {
				done(reached)
			}
		})
	}
}

// pointPDN is Modify Bearer for one connection (TS 29.274 7.2.7).
func (m *core) pointPDN(d *device, p *pdn, done func(ok bool)) {
	if done == nil {
		done = func(bool) {}
	}
	var waiting bool
	m.call(d, s11Call{
		build: func() (eps.TEID, gtp.Message) {
			msg := m.downlinkRequest(d, p)
			if msg == nil {
				m.post(func() { done(false) })
				return 0, nil
			}
			waiting, d.downlinkUp, d.dataWaiting = d.dataWaiting, true, false
			m.touch(d)
			return p.sgwTEID, msg
		},
		done: func(in *gtp.Incoming, err error) {
			ok := err == nil && causeIn(in.Message).Accepted()
			done(ok)
			if ok || p.ended || m.contextLost(d, in) {
				return
			}
			d.dataWaiting = d.dataWaiting || waiting // the gateway will not tell us of that data again
			m.touch(d)
			if d.conn != nil {
				d.conn.contextFailed(resultAbandoned, "the gateway did not switch its downlink") // it will ask again
			} else if d.dataWaiting {
				m.page(d)
			}
		},
	})
}

// downlinkRequest returns nil while there is nowhere to send the data.
func (m *core) downlinkRequest(d *device, p *pdn) *gtp.ModifyBearerRequest {
	if !p.created || p.ended || d.conn == nil {
		return nil
	}
	msg := &gtp.ModifyBearerRequest{}
	for _, b := range p.bearers {
		switch {
		case !b.active:
		case d.controlPlane:
			addr, err := m.user.open()
			if err != nil {
				m.log.Error("cannot carry data over NAS", "cause", err)
				return nil
			}
			if own := (eps.Tunnel{Addr: addr, TEID: d.teid | eps.TEID(b.ebi)}); p.s11u {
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

// releaseAccessBearers has the gateway hold a device's data and tell us of it.
func (m *core) releaseAccessBearers(d *device) {
	m.call(d, s11Call{
		build: func() (eps.TEID, gtp.Message) {
			// Without its key it is in a context transfer, and the downlink may be another MME's.
			if !d.downlinkUp || d.sgwTEID() == 0 || !d.security.IsValid() {
				return 0, nil
			}
			d.downlinkUp = false
			m.touch(d)
			return d.sgwTEID(), &gtp.ReleaseAccessBearersRequest{}
		},
		done: func(in *gtp.Incoming, _ error) { m.contextLost(d, in) },
	})
}

// contextLost acts on an answer that says the gateway does not know a registered device.
func (m *core) contextLost(d *device, in *gtp.Incoming) bool {
	if in == nil || causeIn(in.Message) != gtp.ContextNotFound || d.state != registered {
		return false
	}
	if in.TEID == 0 { // or else it lacks only some bearer (TS 29.274 5.5.2)
		m.abandonSessions(d)
	}
	m.detachByNetwork(d, nas.ReattachRequired, "the gateway has lost its session")
	return true
}
