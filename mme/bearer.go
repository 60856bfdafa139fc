package mme

import (
	"iter"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// bearer is an EPS bearer.
type bearer struct {
	pdn      *pdn
	ebi      eps.EBI
	active   bool // the device has accepted it, and it is not being deactivated
	deleting bool // the device has lost it, and the SGW has been told
	qos      eps.QoS
	sgw      eps.Tunnel  // on S1-U, and on S11-U unless s11u is set
	s11u     *eps.Tunnel // from the last answer of an SGW that keeps the two apart
	pgw      eps.Tunnel
	enb      eps.Tunnel // while it has an E-RAB
	pending  *transaction
}

func (b *bearer) isDefault() bool { return b == b.pdn.bearers[0] }

func (b *bearer) toSetUp(pdu []byte) s1ap.ERABToSetup {
	return s1ap.ERABToSetup{ID: b.ebi, QoS: b.qos, Tunnel: b.sgw, NAS: pdu, NonIP: b.pdn.address.Type == eps.NonIP}
}

// bearers iterates over a device's bearers, which must not change meanwhile.
func (d *device) bearers() iter.Seq[*bearer] {
	return func(yield func(*bearer) bool) {
		for _, p := range d.pdns {
			for _, b := range p.bearers {
				if !yield(b) {
					return
				}
			}
		}
	}
}

// allBearers is bearers for a caller that may remove some.
func (d *device) allBearers() []*bearer { return slices.Collect(d.bearers()) }

func (d *device) bearer(ebi eps.EBI) *bearer {
	for b := range d.bearers() {
		if b.ebi == ebi {
			return b
		}
	}
	return nil
}

func (d *device) bearerStatus() nas.BearerStatus {
	status := nas.NewBearerStatus()
	for b := range d.bearers() {
		if b.active {
			status = status.With(b.ebi)
		}
	}
	return status
}

// addBearer returns nil if every identity is taken.
func (d *device) addBearer(p *pdn, qos eps.QoS) *bearer {
	for ebi := eps.MinEBI; ebi <= eps.MaxEBI; ebi++ {
		if d.bearer(ebi) == nil {
			b := &bearer{pdn: p, ebi: ebi, qos: qos}
			p.bearers = append(p.bearers, b)
			return b
		}
	}
	return nil
}

// removeBearer forgets a bearer, and with a default one its connection.
func (m *core) removeBearer(d *device, b *bearer) {
	if b.isDefault() {
		m.removePDN(d, b.pdn)
		return
	}
	b.pdn.bearers = slices.DeleteFunc(b.pdn.bearers, func(other *bearer) bool { return other == b })
	m.conclude(b, gtp.ContextNotFound)
	m.touch(d)
}

// dropBearer ends at the SGW a bearer that the device no longer has (TS 23.401 5.4.4.2).
func (m *core) dropBearer(d *device, b *bearer) {
	if b.pdn.ended || b.deleting {
		return
	}
	if b.isDefault() {
		m.deleteSession(d, b.pdn)
		m.removePDN(d, b.pdn)
		return
	}
	b.active, b.deleting, b.enb = false, true, eps.Tunnel{}
	m.touch(d)
	m.call(d, deleteBearerCommand{b})
}

// dropUnfinishedBearers ends those that our restart left half set up or half taken down.
func (m *core) dropUnfinishedBearers(d *device) {
	for _, b := range d.allBearers() {
		if !b.active {
			m.dropBearer(d, b)
		}
	}
}

// deleteBearerCommand is TS 29.274 7.2.17.
type deleteBearerCommand struct{ bearer *bearer }

func (s deleteBearerCommand) build(m *core, d *device) (eps.TEID, gtp.Message) {
	b := s.bearer
	if b.pdn.ended {
		return 0, nil
	}
	return b.pdn.sgwTEID, &gtp.DeleteBearerCommand{Bearers: []gtp.Bearer{{EBI: b.ebi}}, ULI: d.location(), ULITime: m.locatedAt(d), TimeZone: m.timeZone()}
}

func (s deleteBearerCommand) answered(m *core, d *device, r gtpResult) {
	if !s.bearer.pdn.ended && !r.accepted() {
		m.removeBearer(d, s.bearer) // no Delete Bearer Request will come
	}
}

// dropGuaranteedBearers follows the loss of a device's radio link (TS 23.401 5.3.5).
func (m *core) dropGuaranteedBearers(d *device) {
	for b := range d.bearers() {
		if b.active && !b.isDefault() && b.qos.GBR != (eps.BitRates{}) {
			m.dropBearer(d, b)
		}
	}
}

// erabsLost ends the bearers that the eNB released or could not set up, and gives it the UE-AMBR of the rest.
func (c *conn) erabsLost(erabs []s1ap.ERABCause) {
	d := c.dev
	before := d.ambr()
	c.dropERABs(erabs)
	c.core.announceAMBR(d, before)
}

func (c *conn) dropERABs(erabs []s1ap.ERABCause) {
	m, d := c.core, c.dev
	for _, erab := range erabs {
		b := d.bearer(erab.ID)
		switch {
		case b == nil:
		case b.pending != nil && b.pending.kind != modification:
			m.conclude(b, gtp.NoResourcesAvailable)
		case b.isDefault() && d.isLast(b.pdn):
			m.detachByNetwork(d, nas.ReattachRequired, "the eNB dropped its last bearer: "+erab.Cause.String())
		default:
			m.dropBearer(d, b)
		}
	}
}

// onERABModificationIndication takes new tunnels from the eNB (TS 23.401 5.4.7).
func (c *conn) onERABModificationIndication(msg *s1ap.ERABModificationIndication) {
	d := c.dev
	if !c.core.overlooksOmittedERABs() && !d.namedOnce(slices.Concat(msg.ERABs, msg.Unchanged)) { // TS 36.413 8.2.4.4
		c.core.report("e-rab modification", d.imsi, time.Time{}, "refused", "the eNB leaves out a bearer, or names one twice")
		c.release(s1ap.CauseSemanticError)
		return
	}
	confirm := &s1ap.ERABModificationConfirm{UEIDs: c.ids}
	for _, erab := range msg.ERABs {
		if b := d.bearer(erab.ID); b != nil {
			b.enb, confirm.ERABs = erab.Tunnel, append(confirm.ERABs, erab.ID)
		} else {
			confirm.Failed = append(confirm.Failed, s1ap.ERABCause{ID: erab.ID, Cause: s1ap.CauseUnknownERABID})
		}
	}
	c.core.switchDownlink(d, &erabModification{c, d, confirm})
}

// namedOnce reports whether erabs has each of the device's E-RABs, and none twice.
func (d *device) namedOnce(erabs []s1ap.ERABTunnel) bool {
	for b := range d.bearers() {
		if b.enb.IsValid() && !tunnelOf(erabs, b.ebi).IsValid() {
			return false
		}
	}
	return !repeatsERAB(erabs)
}

// erabModification is an E-RAB Modification Indication that waits for the SGW.
type erabModification struct {
	conn    *conn
	dev     *device
	confirm *s1ap.ERABModificationConfirm
}

func (e *erabModification) onDownlinkSwitched(ok bool) {
	if ok && e.conn.dev == e.dev {
		e.conn.send(e.confirm)
	}
}
