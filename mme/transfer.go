package mme

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// transfer is a device as one MME gives it to another (TS 29.274 7.3.1, 7.3.6).
type transfer struct {
	imsi   eps.IMSI
	msisdn eps.MSISDN
	mm     *gtp.MMContext
	pdns   []gtp.PDNConnection
	sgw    eps.Tunnel
}

// settled reports whether a connected device has no change half made, which a transfer would lose.
func (d *device) settled() bool {
	for b := range d.bearers() {
		if b.pending != nil {
			return false
		}
	}
	return d.free()
}

// beginTransfer describes d for another MME, and takes its key away.
// The description may leave only after the waits of a transferStep.
func (m *core) beginTransfer(d *device) (transfer, pendingTransfer) {
	pending := m.withholdKey(d)
	key := pending.key
	t := transfer{imsi: d.imsi, msisdn: d.subscription.MSISDN, sgw: eps.Tunnel{Addr: d.s11.sgw.addr.Addr(), TEID: d.sgwTEID()}}
	t.mm = &gtp.MMContext{
		KSI: uint8(key.KSI), Integrity: uint8(key.EIA), Ciphering: uint8(key.EEA), KASME: key.KASME,
		DownlinkCount: key.DownlinkCount, UplinkCount: max(key.UplinkCount, 1) - 1,
		DRX:            gtp.Optional[[2]byte]{Value: [2]byte{byte(d.drx >> 8), byte(d.drx)}, Present: d.drx != 0},
		SubscribedAMBR: d.subscription.AMBR, UsedAMBR: d.ambr(), Restriction: d.subscription.Restriction,
		UENetworkCapability: []byte(d.network), MSNetworkCapability: []byte(d.ms), MEI: d.imei,
		PagingCapability: d.pagingRadio.bytes(), AdditionalSecurity: []byte(d.nr),
	}
	for _, p := range d.pdns {
		if p.created && p.bearers[0].active {
			t.pdns = append(t.pdns, m.describeConnection(d, p))
		}
	}
	return t, pending
}

func (m *core) describeConnection(d *device, p *pdn) gtp.PDNConnection {
	out := gtp.PDNConnection{
		APN: d.fullAPN(p), APNRestriction: p.info.apnRestriction, SelectionMode: d.selectionMode(p), Address: p.address,
		LinkedEBI: p.bearers[0].ebi, PGW: p.pgw, AMBR: p.ambr, LowPriority: p.info.lowPriority, Unreported: p.unreported(m.accessOf(d)),
	}
	if d.controlPlaneOnly() {
		out.Indication |= gtp.ControlPlaneOnly
	}
	if d.network.Has(nas.UEEPCO) {
		out.Indication |= gtp.ExtendedPCOSupport
	}
	for _, b := range p.bearers {
		each := gtp.Bearer{EBI: b.ebi, SGW: b.sgw, PGW: b.pgw, QoS: b.qos}
		if p.s11u {
			each.SGWS11U = b.sgwS11U()
		}
		if b.active {
			out.Bearers = append(out.Bearers, each)
		}
	}
	return out
}

// fullAPN adds the operator identifier (TS 29.274 8.6). That of a visitor is not
// known, as an IMSI does not show how long its MNC is.
func (d *device) fullAPN(p *pdn) eps.APN {
	mcc, mnc := d.tai.PLMN.MCC(), d.tai.PLMN.MNC()
	full := eps.APN(fmt.Sprintf("%s.mnc%03s.mcc%s.gprs", p.apn.Network(), mnc, mcc))
	if !strings.HasPrefix(d.imsi.String(), mcc+mnc) || full.Validate() != nil {
		return p.apn
	}
	return full
}

// unpack returns the device that t describes, which is not yet in the table.
// Until the HSS has answered, it is subscribed to what it has.
func (m *core) unpack(t transfer) (*device, error) {
	sgw := slices.IndexFunc(m.cfg.S11.SGWs, func(a netip.AddrPort) bool { return a.Addr() == t.sgw.Addr })
	switch {
	case t.imsi == 0 || t.mm == nil || len(t.pdns) == 0:
		return nil, errors.New("its context lacks the IMSI, the key or a connection")
	case sgw < 0:
		return nil, fmt.Errorf("its gateway %v is not under s11.sgws", t.sgw.Addr)
	}
	if err := m.cfg.AccessControl.check(t.imsi); err != nil {
		return nil, err
	}
	mm := t.mm
	d := &device{
		imsi: t.imsi, imei: mm.MEI, security: nas.NewSecurity(mm.KASME, nas.KSI(mm.KSI), nas.EEA(mm.Ciphering), nas.EIA(mm.Integrity)),
		subscription: &eps.Subscription{MSISDN: t.msisdn, AMBR: mm.SubscribedAMBR, Restriction: mm.Restriction},
	}
	if !d.security.IsValid() || !m.cfg.Security.allows(&d.security) {
		return nil, errors.New("its algorithms are not under security in the configuration")
	}
	d.security.UplinkCount, d.security.DownlinkCount = mm.UplinkCount+1, mm.DownlinkCount
	d.nr, d.pagingRadio = nas.AdditionalSecurityCapability(mm.AdditionalSecurity), share(mm.PagingCapability)
	d.network, d.ms = nas.UENetworkCapability(mm.UENetworkCapability), nas.MSNetworkCapability(mm.MSNetworkCapability)
	d.drx = nas.DRXParameter(mm.DRX.Value[0])<<8 | nas.DRXParameter(mm.DRX.Value[1])
	d.s11.sgw = m.sgwAt(m.cfg.S11.SGWs[sgw])
	for _, c := range t.pdns {
		wellFormed := d.unpackPDN(c, t.sgw.TEID)
		if !wellFormed {
			return nil, fmt.Errorf("the bearers of APN %q are malformed", c.APN)
		}
	}
	return d, nil
}

func (d *device) unpackPDN(c gtp.PDNConnection, teid eps.TEID) bool {
	p := &pdn{apn: c.APN.Network(), address: c.Address, ambr: c.AMBR, pgw: c.PGW, sgwTEID: teid, created: true, adopted: true}
	d.pdns, d.controlPlane = append(d.pdns, p), c.Indication.Has(gtp.ControlPlaneOnly)
	p.info, p.s11u = sessionInfo{apnRestriction: c.APNRestriction, lowPriority: c.LowPriority}, d.controlPlane
	for _, each := range c.Bearers {
		b := &bearer{pdn: p, ebi: each.EBI, active: true, qos: each.QoS, sgw: cmp.Or(each.SGW, each.SGWS11U), pgw: each.PGW}
		d.takeS11U(b, each.SGWS11U)
		if b.ebi < eps.MinEBI || b.ebi > eps.MaxEBI || d.bearer(b.ebi) != nil || !b.sgw.IsValid() {
			return false
		}
		if b.ebi != c.LinkedEBI {
			p.bearers = append(p.bearers, b)
			continue
		}
		p.bearers = slices.Insert(p.bearers, 0, b)
		d.subscription.APNs = append(d.subscription.APNs, eps.APNConfig{Name: p.apn, Type: p.address.Type, QCI: b.qos.QCI, ARP: b.qos.ARP, AMBR: p.ambr})
	}
	return len(p.bearers) > 0 && p.bearers[0].ebi == c.LinkedEBI
}

// adopt makes an unpacked device ours, on this connection and in place of what
// an earlier stay has left. Its next update gives it a GUTI and tells the HSS.
func (c *conn) adopt(from *device) (*device, error) {
	m := c.core
	d := m.obtain(from.imsi)
	if d == nil {
		return nil, errors.New("overload.max_devices is reached")
	}
	d.handover.interrupt("it has come back")
	for _, p := range d.pdns {
		if b := from.bearer(p.bearers[0].ebi); b != nil && b.pdn.sgwTEID == p.sgwTEID {
			p.created = false // it has come back too
		}
	}
	m.endSessions(d)
	m.movedAway(d)
	if d.conn != nil {
		d.conn.release(s1ap.CauseNormalRelease)
	}
	if len(d.s11.calls) > 0 && d.s11.sgw != from.s11.sgw {
		return nil, errors.New("its last stay has yet to end at another gateway")
	}
	delete(m.byTMSI, d.guti.MTMSI)
	delete(m.byTMSI, d.oldTMSI)
	d.guti, d.oldTMSI, d.pendingDetach = eps.GUTI{}, 0, 0
	d.hss.forgotten()
	m.setRelay(d, nil)
	m.hear(d)
	// The key's age is not known. Until it is renewed, it is taken to be of the card that the HSS has now.
	d.keyHistory = keyHistory{keyDue: true, keyAt: m.withdrawals.count}
	d.imei, d.security, d.ueCapabilities, d.subscription = from.imei, from.security, from.ueCapabilities, from.subscription
	d.pdns, d.controlPlane, d.switchable, d.s11.sgw = from.pdns, from.controlPlane, from.switchable, from.s11.sgw
	d.tai, d.mode, d.powerSaving = c.tai, c.mode, powerSaving{periodic: m.cfg.Timers.T3412}
	for _, p := range d.pdns {
		p.restarts = d.s11.sgw.restarts // news of a restart may have come since unpack: claimSessions finds out if p is lost
	}
	m.counts.sessions += len(d.pdns)
	m.setState(d, registered)
	c.bind(d)
	return d, nil
}

// claimSessions gives the SGW our F-TEID for an adopted device, and its
// tunnels if it has any (TS 29.274 7.2.7).
func (m *core) claimSessions(d *device) {
	for _, p := range d.pdns {
		m.call(d, claimSession{p})
	}
}

type claimSession struct{ pdn *pdn }

func (s claimSession) build(m *core, d *device) (eps.TEID, gtp.Message) {
	if s.pdn.ended {
		return 0, nil
	}
	msg := m.mobilityRequest(d, s.pdn)
	msg.Sender = m.fteid(d)
	d.downlinkUp = true // if not by us, then perhaps by the old MME
	m.touch(d)
	return s.pdn.sgwTEID, msg
}

func (s claimSession) answered(m *core, d *device, r gtpResult) {
	switch {
	case r.accepted(), s.pdn.ended:
	case d.isUnknownIn(r.in):
		m.contextLost(d, r.in)
	default:
		m.detachByNetwork(d, nas.ReattachRequired, "the gateway did not accept its change of MME")
	}
}
