package mme

import (
	"fmt"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/trace"
)

// pdn is a PDN connection.
type pdn struct {
	apn     eps.APN
	address eps.PDNAddress
	ambr    eps.BitRates
	pgw     eps.Tunnel
	bearers []*bearer // the default one first
	info    sessionInfo
	sgwTEID eps.TEID
	pti     nas.PTI // of the request that opened it
	// created is set while the SGW has the session, which it made after that many restarts.
	created  bool
	restarts uint32
	orphan   *orphan // nil while its device's record accounts for it
	adopted  bool    // from another MME, so when it was made is not known
	ended    bool    // it is no longer the device's
	// misaddressed is set if the SGW knows us by an address that we had before a restart.
	misaddressed bool
	// s11u is false for an SGW that knows only S1-U, to which we pose as an eNB.
	s11u bool
}

// refusal is why a device's ESM request fails.
type refusal struct {
	cause nas.ESMCause
	why   string
}

// subscribed returns the subscription that allows apn, or nil.
func subscribed(s *eps.Subscription, apn eps.APN) *eps.APNConfig {
	i := slices.IndexFunc(s.APNs, func(a eps.APNConfig) bool { return a.Name.Equal(apn) })
	if i < 0 && apn != "" && apn.Validate() == nil {
		i = slices.IndexFunc(s.APNs, func(a eps.APNConfig) bool { return a.Name == eps.WildcardAPN })
	}
	if i < 0 {
		return nil
	}
	return &s.APNs[i]
}

// chooseAPN returns the subscription that serves a request for apn, under its final name.
func (m *core) chooseAPN(s *eps.Subscription, apn eps.APN) (eps.APNConfig, *refusal) {
	config := subscribed(s, apn)
	if config == nil && len(s.APNs) > 0 && (apn == "" || m.cfg.APNFallback) {
		config, apn = &s.APNs[0], ""
	}
	if config == nil || config.Name == eps.WildcardAPN && (apn == "" || apn == eps.WildcardAPN) {
		return eps.APNConfig{}, &refusal{nas.ESMUnknownAPN, fmt.Sprintf("APN %q is not subscribed", apn)}
	}
	chosen := *config
	if chosen.Name == eps.WildcardAPN {
		chosen.Name = apn.Network()
	}
	return chosen, nil
}

// chooseType returns what is both asked for and subscribed (TS 24.301 6.2.2).
func chooseType(asked, allowed eps.PDNType) (eps.PDNType, *refusal) {
	switch {
	case asked != eps.NonIP && !asked.HasIPv4() && !asked.HasIPv6():
		return 0, &refusal{nas.ESMUnknownPDNType, fmt.Sprintf("%v is not served", asked)}
	case asked == allowed:
		return asked, nil
	case asked != eps.NonIP && allowed != eps.NonIP && asked&allowed != 0:
		return asked & allowed, nil
	}
	return 0, &refusal{onlyAllowed(allowed), fmt.Sprintf("it asks for %v, but is subscribed to %v", asked, allowed)}
}

func onlyAllowed(t eps.PDNType) nas.ESMCause {
	switch t {
	case eps.IPv4:
		return nas.ESMIPv4OnlyAllowed
	case eps.IPv6:
		return nas.ESMIPv6OnlyAllowed
	case eps.NonIP:
		return nas.ESMNonIPOnlyAllowed
	}
	return nas.ESMIPv4v6OnlyAllowed
}

// newPDN checks a request against the subscription, and adds the connection to the device.
func (m *core) newPDN(d *device, req *nas.PDNConnectivityRequest) (*pdn, *refusal) {
	if !validPTI(req.PTI) {
		return nil, &refusal{nas.ESMInvalidPTI, "its PTI is not valid"}
	}
	if req.RequestType == nas.EmergencyRequest {
		return nil, &refusal{nas.ESMServiceOptionNotSupported, "emergency bearers are not served"}
	}
	config, refused := m.chooseAPN(d.subscription, req.APN)
	if refused != nil {
		return nil, refused
	}
	kind, refused := chooseType(req.PDNType, config.Type)
	if refused != nil {
		return nil, refused
	}
	for _, p := range d.pdns {
		if p.apn.Equal(config.Name) && p.address.Type&kind != 0 {
			return nil, &refusal{nas.ESMMultiplePDNsNotAllowed, fmt.Sprintf("it is already connected to APN %q", p.apn)}
		}
	}
	if !d.controlPlane && !d.radioBearersFit(len(d.pdns)+1) {
		return nil, &refusal{nas.ESMMaximumBearersReached, "it has all the radio bearers that it can have on NB-IoT"}
	}
	p := &pdn{apn: config.Name, address: eps.PDNAddress{Type: kind}, ambr: config.AMBR, pti: req.PTI}
	if kind.HasIPv4() {
		p.address.IPv4 = config.IPv4
	}
	if kind.HasIPv6() {
		p.address.IPv6 = config.IPv6
	}
	p.pgw.Addr = m.choosePGW(d, config)
	b := d.addBearer(p, eps.QoS{QCI: config.QCI, ARP: config.ARP})
	if b == nil {
		return nil, &refusal{nas.ESMMaximumBearersReached, "it has no bearer identity left"}
	}
	m.chooseSGW(d)
	d.pdns = append(d.pdns, p)
	m.counts.sessions++
	m.touch(d)
	return p, nil
}

func validPTI(pti nas.PTI) bool { return pti != 0 && pti != 255 }

// removePDN takes a connection from its device. It does not tell the SGW.
func (m *core) removePDN(d *device, p *pdn) {
	if p.ended {
		return
	}
	p.ended = true
	if !p.created {
		m.settleOrphan(p.takeOrphan())
	}
	d.pdns = slices.DeleteFunc(d.pdns, func(other *pdn) bool { return other == p })
	m.counts.sessions--
	m.touch(d)
	for _, b := range slices.Clone(p.bearers) {
		m.conclude(b, gtp.ContextNotFound)
	}
}

// endSessions ends all of a device's connections, here and at the SGW.
func (m *core) endSessions(d *device) {
	m.failHeld(d, gtp.ContextNotFound)
	for len(d.pdns) > 0 {
		p := d.pdns[0]
		m.deleteSession(d, p)
		m.removePDN(d, p)
	}
	d.pdns, d.downlinkUp, d.dataWaiting = nil, false, false
}

// abandonSessions notes that the SGW no longer has the device's sessions for us.
func (m *core) abandonSessions(d *device) {
	for _, p := range d.pdns {
		p.created = false
	}
}

// pdnReject adds a back-off where trying again at once could not help (TS 24.301 6.5.1.4).
func (m *core) pdnReject(req *nas.PDNConnectivityRequest, r *refusal) nas.Message {
	reject := &nas.PDNConnectivityReject{ESMHeader: nas.ESMHeader{PTI: req.PTI}, Cause: r.cause}
	if r.cause == nas.ESMInsufficientResources {
		reject.Backoff = nas.NewTimer3(m.backoff())
	}
	return reject
}

// pdnConnectivity opens a further connection (TS 23.401 5.10.2, TS 24.301 6.5.1).
type pdnConnectivity struct {
	conn    *conn
	dev     *device
	request *nas.PDNConnectivityRequest
	began   time.Time
}

func (c *conn) onPDNConnectivityRequest(req *nas.PDNConnectivityRequest) {
	m, d := c.core, c.dev
	if slices.ContainsFunc(d.pdns, func(p *pdn) bool { return p.pti == req.PTI && !p.bearers[0].active }) {
		return // a repeat
	}
	f := &pdnConnectivity{conn: c, dev: d, request: req, began: m.now}
	p, refused := m.newPDN(d, req)
	switch {
	case refused == nil:
		m.call(d, &createSession{pdn: p, request: req, further: f})
	case refused.cause == nas.ESMUnknownAPN && !d.hss.hasLatestSubscription():
		f.refuse(&refusal{nas.ESMNetworkFailure, refused.why + ", but the HSS has yet to confirm that"})
	default:
		f.refuse(refused)
	}
}

func (f *pdnConnectivity) onCreateSessionResponse(p *pdn, activate *nas.ActivateDefaultBearerRequest, refused *refusal) {
	switch {
	case refused != nil:
		f.refuse(refused)
	case f.dev.conn != f.conn:
		f.onActivationEnded(p, gtp.UENotResponding)
	default:
		f.conn.activate(&transaction{bearer: p.bearers[0], further: f}, activate)
	}
}

func (f *pdnConnectivity) onActivationEnded(p *pdn, cause gtp.Cause) {
	m := f.conn.core
	if cause.Accepted() {
		m.call(f.dev, &modifyBearer{pdn: p})
		f.report(trace.Success, "")
	} else {
		m.dropBearer(f.dev, p.bearers[0])
		f.report(trace.Result(cause.String()), "the default bearer was not activated")
	}
}

func (f *pdnConnectivity) refuse(r *refusal) {
	m := f.conn.core
	f.report(trace.Result(r.cause.String()), r.why)
	if f.dev.conn == f.conn {
		f.conn.sendNAS(m.pdnReject(f.request, r))
	}
	m.runHeld(f.dev)
}

func (f *pdnConnectivity) report(result trace.Result, detail string) {
	f.conn.core.report("pdn connectivity", f.dev.imsi, f.began, result, detail)
}

// onPDNDisconnectRequest is TS 23.401 5.10.3 and TS 24.301 6.5.2.
func (c *conn) onPDNDisconnectRequest(req *nas.PDNDisconnectRequest) {
	m, d := c.core, c.dev
	reject := &nas.PDNDisconnectReject{ESMHeader: nas.ESMHeader{PTI: req.PTI}}
	switch b := d.bearer(req.LinkedEBI); {
	case !validPTI(req.PTI):
		reject.Cause = nas.ESMInvalidPTI
	case b == nil || !b.isDefault():
		reject.Cause = nas.ESMInvalidEBI
	case b.pending != nil && b.pending.kind == deactivation:
		return
	case d.isLast(b.pdn):
		reject.Cause = nas.ESMLastPDNDisconnectionNotAllowed
	default:
		m.deleteSessionWith(d, &deleteSession{pdn: b.pdn, pco: req.PCO, epco: req.EPCO})
		m.deactivate(d, b, nas.DeactivateBearerRequest{ESMHeader: reject.ESMHeader, Cause: nas.ESMRegularDeactivation}, nil)
		m.report("pdn disconnect", d.imsi, time.Time{}, trace.Success, "")
		return
	}
	c.sendNAS(reject)
}

// isLast reports whether d has no connection but p, those that are being opened or closed aside.
func (d *device) isLast(p *pdn) bool {
	return !slices.ContainsFunc(d.pdns, func(other *pdn) bool { return other != p && other.bearers[0].active })
}
