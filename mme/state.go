package mme

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/journal"
	"github.com/covey-epc/covey/nas"
)

// The state file holds a record for each registered device, by IMSI, and one for each orphan session.
var stateFormat = journal.Format{Kind: "mme", Version: 2, Upgrade: func(_ uint64, value []byte) ([]byte, error) { return value, nil }}

// surroundings is what a record holds beside the device's own fields.
type surroundings struct {
	idleSince int64 // zero if it was connected
	sgw, s11  netip.AddrPort
}

// describe lists what is stored of a device, for both directions. A new field
// goes at the end, under a new version: a file may mix records of all versions.
func (d *device) describe(r *record, around *surroundings) {
	number(r, &around.idleSince)
	r.addrPort(&around.sgw)
	text(r, &d.imei)
	r.plmn(&d.guti.GUMMEI.PLMN)
	number(r, &d.guti.GUMMEI.Group)
	number(r, &d.guti.GUMMEI.Code)
	number(r, &d.guti.MTMSI, &d.oldTMSI)
	number(r, &d.teid)

	s := &d.security
	r.octets(s.KASME[:], s.EncKey[:], s.IntKey[:])
	number(r, &s.UplinkCount, &s.DownlinkCount)
	number(r, &s.KSI)
	number(r, &s.EEA)
	number(r, &s.EIA)
	number(r, &d.keyed, &d.gutiAllocated)

	text(r, &d.network)
	text(r, &d.ms)
	text(r, &d.nr)
	number(r, &d.drx)
	number(r, &d.periodic)
	number(r, &d.t3324)
	number(r, &d.edrx)
	number(r, &d.mode)
	r.flags(&d.controlPlane, &d.batched, &d.hss.urrpMME, &d.downlinkUp, &d.dataWaiting)
	r.plmn(&d.tai.PLMN, &d.ecgi.PLMN)
	number(r, &d.tai.TAC)
	number(r, &d.ecgi.Cell)

	describeSubscription(r, d.subscription)
	list(r, &d.pdns, func(p **pdn) {
		if r.reading {
			*p = new(pdn)
		}
		(*p).describe(r)
	})
	if r.reading && len(r.b) == 0 {
		d.keyDue = true // version 1 does not say which card it has
		return
	}
	r.addrPort(&around.s11)
	number(r, &d.keyTag)
	number(r, &d.skips)
	r.flags(&d.accepted, &d.keyDue, &d.keyUnsafe)
}

func describeSubscription(r *record, s *eps.Subscription) {
	text(r, &s.MSISDN)
	r.flags(&s.Barred)
	number(r, &s.Restriction)
	number(r, &s.PeriodicTAU)
	r.rates(&s.AMBR)
	list(r, &s.APNs, func(a *eps.APNConfig) {
		number(r, &a.ContextID)
		text(r, &a.Name)
		number(r, &a.Type)
		number(r, &a.QCI)
		r.arp(&a.ARP)
		r.rates(&a.AMBR)
		r.addr(&a.IPv4, &a.IPv6, &a.PGW)
	})
}

func (p *pdn) describe(r *record) {
	text(r, &p.apn)
	number(r, &p.address.Type)
	r.addr(&p.address.IPv4, &p.address.IPv6)
	r.rates(&p.ambr)
	r.tunnel(&p.pgw)
	number(r, &p.sgwTEID)
	r.flags(&p.created, &p.s11u, &p.adopted)
	list(r, &p.bearers, func(each **bearer) {
		if r.reading {
			*each = &bearer{pdn: p}
		}
		b := *each
		number(r, &b.ebi)
		r.flags(&b.active)
		number(r, &b.qos.QCI)
		r.arp(&b.qos.ARP)
		r.rates(&b.qos.MBR, &b.qos.GBR)
		r.tunnel(&b.sgw, &b.pgw)
	})
	if len(p.bearers) == 0 {
		r.fail()
	}
}

// saveChanges adds to batch the devices that have changed. A crash takes with it
// the key of one that has no record.
func (m *core) saveChanges(batch *journal.Batch) {
	for _, d := range m.changed {
		d.changed = false
		switch {
		case batch == nil:
		case d.outlivesRestart():
			around := surroundings{sgw: d.s11.sgw.addr, s11: m.cfg.S11.Listen}
			if d.conn == nil {
				around.idleSince = d.idleSince.Unix()
			}
			r := record{b: m.scratch[:0]}
			d.describe(&r, &around)
			batch.Put(uint64(d.imsi), r.b)
			m.scratch, d.stored = r.b, true
		case d.stored:
			batch.Delete(uint64(d.imsi))
			d.stored = false
		}
	}
	clear(m.changed)
	m.changed = m.changed[:0]
	m.saveOrphans(batch)
}

// restore brings a stored device back, idle.
func (m *core) restore(key uint64, value []byte) error {
	if key&orphanBit != 0 {
		return m.restoreOrphan(key&^orphanBit, value)
	}
	d := &device{imsi: eps.IMSI(key), subscription: new(eps.Subscription), state: registered, stored: true, unheard: true, idleSince: m.now}
	d.hss.restored()
	around, r := surroundings{s11: m.cfg.S11.Listen}, record{b: value, reading: true}
	d.describe(&r, &around)
	if err := r.finish(); err != nil {
		return err
	}
	// One that we could not hear while we were down is not held to have been late.
	if since := time.Unix(around.idleSince, 0); around.idleSince != 0 && m.now.Sub(since) < d.periodic {
		d.idleSince = since
	}
	d.subscription, d.s11.sgw = m.profiles.share(d.subscription), m.sgwAt(around.sgw)
	d.keyRestored, d.keyUnsafe = true, d.keyUnsafe || !m.cfg.Security.allows(&d.security)
	if around.idleSince == 0 {
		d.skipDownlink()
	}
	for _, p := range d.pdns {
		p.misaddressed = around.s11 != m.cfg.S11.Listen
	}
	if d.accepted && len(d.pdns) > 0 { // its Attach Complete may have been lost
		d.pdns[0].bearers[0].active, d.downlinkUp = true, true
	}
	d.accepted = false
	m.index(d)
	m.supervise(d)
	return nil
}

// checkState follows the last restore. If the file has lost commits, no COUNT in it can be trusted.
func (m *core) checkState(j *journal.Journal) error {
	if !j.Behind() {
		return nil
	}
	m.log.Warn("the state file is an older copy, or was cut or deleted: its devices will be authenticated afresh, and others must attach again",
		"file", m.cfg.State, "devices", len(m.byIMSI))
	m.distrustKeys()
	var batch journal.Batch
	m.saveChanges(&batch)
	return j.Commit(&batch)
}

// recover finishes what the restart cut short: the gateway learns who is now
// idle, and loses the bearers that were half set up or half taken down.
func (m *core) recover() {
	m.continueSweep(&sweep{reason: afterOwnRestart, devices: slices.Collect(maps.Values(m.byIMSI))})
}

func (m *core) recoverDevice(d *device) {
	m.timeOutTransfer(pendingTransfer{dev: d})
	m.leaveMovedSGW(d)
	if d.conn != nil || d.state != registered {
		return
	}
	for _, b := range d.allBearers() {
		if !b.active {
			m.dropBearer(d, b)
		}
	}
	m.call(d, releaseAccessBearers{})
	if d.dataWaiting {
		m.page(d)
	}
}

// leaveMovedSGW has d attach again if it and its gateway have lost each other in a change of addresses.
func (m *core) leaveMovedSGW(d *device) {
	switch {
	case len(d.pdns) == 0:
	case !m.isListed(d.s11.sgw):
		// It is told once, since requests to an address that is gone would hold up the new attach.
		for _, p := range d.pdns {
			m.notifySGW(d, m.deleteRequest(&orphan{ebi: p.bearers[0].ebi}))
		}
		m.abandonSessions(d)
		m.detachByNetwork(d, nas.ReattachRequired, "its gateway is no longer under s11.sgws")
	case d.pdns[0].misaddressed:
		m.detachByNetwork(d, nas.ReattachRequired, "s11.listen has changed since it attached")
	}
}
