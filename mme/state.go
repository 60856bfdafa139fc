package mme

import (
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/journal"
)

// The state file holds a record for each registered device, by IMSI, and one for each stray.
const (
	stateKind    = "mme"
	stateVersion = 1
)

// describe lists what is stored of a device, for both directions. A change
// needs a new stateVersion, and a way to read the old one.
func (d *device) describe(r *record) {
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
	number(r, &d.keyed, &d.named)

	text(r, &d.network)
	text(r, &d.ms)
	text(r, &d.nr)
	number(r, &d.drx)
	number(r, &d.periodic)
	number(r, &d.t3324)
	number(r, &d.edrx)
	number(r, &d.mode)
	r.flags(&d.controlPlane, &d.batched, &d.watched, &d.downlinkUp, &d.dataWaiting)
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

// saveChanges adds to batch the devices that have changed. A device that is not
// registered has no record, so a crash takes its key with it.
func (m *core) saveChanges(batch *journal.Batch) {
	for _, d := range m.changed {
		d.changed = false
		switch {
		case batch == nil:
		case d.state == registered:
			var idleSince int64
			if d.conn == nil {
				idleSince = d.idleSince.Unix()
			}
			r := record{b: m.scratch[:0]}
			number(&r, &idleSince)
			r.addrPort(&d.s11.gateway.addr)
			d.describe(&r)
			batch.Put(uint64(d.imsi), r.b)
			m.scratch, d.stored = r.b, true
		case d.stored:
			batch.Delete(uint64(d.imsi))
			d.stored = false
		}
	}
	clear(m.changed)
	m.changed = m.changed[:0]
	m.saveStrays(batch)
}

// restore brings a stored device back, idle.
func (m *core) restore(key uint64, value []byte) error {
	if key&strayBit != 0 {
		return m.restoreStray(key&^strayBit, value)
	}
	d := &device{imsi: eps.IMSI(key), subscription: new(eps.Subscription), state: registered, stored: true, located: true, idleSince: m.now}
	var idleSince int64
	var at gateway
	r := record{b: value, reading: true}
	number(&r, &idleSince)
	r.addrPort(&at.addr)
	d.describe(&r)
	if err := r.finish(); err != nil {
		return err
	}
	// One that we could not hear while we were down is not held to have been late.
	if since := time.Unix(idleSince, 0); idleSince != 0 && m.now.Sub(since) < d.periodic {
		d.idleSince = since
	}
	d.subscription, d.s11.gateway = m.profiles.share(d.subscription), m.gatewayAt(at.addr)
	m.index(d)
	m.supervise(d)
	return nil
}

// recover finishes what the restart cut short: the gateway learns who is now
// idle, and loses the bearers that were half set up or half taken down.
func (m *core) recover() {
	m.sweep(func(*device) bool { return true }, func(d *device) {
		m.giveUpInDoubt(loan{dev: d})
		if d.conn != nil || d.state != registered {
			return
		}
		for _, b := range d.allBearers() {
			if !b.active {
				m.dropBearer(d, b)
			}
		}
		m.releaseAccessBearers(d)
		if d.dataWaiting {
			m.page(d)
		}
	})
}
