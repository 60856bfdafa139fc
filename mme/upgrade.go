package mme

import (
	"encoding/binary"
	"net/netip"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/record"
	"github.com/covey-epc/covey/nas"
)

// upgradeRecord returns in today's form a record of version 1 or 2. Those have no
// tags. Version 2 added fields at the end, and its files may hold records of both.
func upgradeRecord(key uint64, value []byte) ([]byte, error) {
	r := &positional{b: value}
	var describe func(*record.Coder)
	if key&orphanBit != 0 {
		describe = r.orphan().describe
	} else {
		describe = r.device().describe
	}
	if r.bad || len(r.b) > 0 {
		return nil, record.ErrMalformed
	}
	return new(record.Coder).Encode(describe), nil
}

// positional reads such a record. Numbers are varints, and texts and lists follow their length.
type positional struct {
	b   []byte
	bad bool
}

func (r *positional) device() *deviceRecord {
	d := new(device)
	out := &deviceRecord{dev: d, idleSince: int64(r.number()), sgw: r.addrPort()}
	d.imei = eps.IMEI(r.text())
	r.octets(d.guti.GUMMEI.PLMN[:])
	readNumbers(r, &d.guti.GUMMEI.Group)
	readNumbers(r, &d.guti.GUMMEI.Code)
	readNumbers(r, &d.guti.MTMSI, &d.oldTMSI)
	readNumbers(r, &d.teid)

	s := &d.security
	r.octets(s.KASME[:], s.EncKey[:], s.IntKey[:])
	readNumbers(r, &s.UplinkCount, &s.DownlinkCount)
	s.KSI, s.EEA, s.EIA = nas.KSI(r.number()), nas.EEA(r.number()), nas.EIA(r.number())
	readNumbers(r, &d.keyed, &d.gutiAllocated)

	d.network, d.ms, d.nr = nas.UENetworkCapability(r.text()), nas.MSNetworkCapability(r.text()), nas.AdditionalSecurityCapability(r.text())
	readNumbers(r, &d.drx)
	readNumbers(r, &d.periodic)
	readNumbers(r, &d.t3324)
	readNumbers(r, &d.edrx)
	readNumbers(r, &d.mode)
	r.flags(&d.controlPlane, &d.batched, &d.hss.urrpMME, &d.downlinkUp, &d.dataWaiting)
	r.octets(d.tai.PLMN[:], d.ecgi.PLMN[:])
	readNumbers(r, &d.tai.TAC)
	readNumbers(r, &d.ecgi.Cell)

	d.subscription = r.subscription()
	for range r.count() {
		d.pdns = append(d.pdns, r.pdn())
	}
	if len(r.b) == 0 {
		d.keyDue = true // version 1 does not say which card it has
		return out
	}
	out.s11 = r.addrPort()
	readNumbers(r, &d.keyTag)
	readNumbers(r, &d.skips)
	r.flags(&d.accepted, &d.keyDue, &d.keyUnsafe)
	return out
}

func (r *positional) subscription() *eps.Subscription {
	s := &eps.Subscription{MSISDN: eps.MSISDN(r.text())}
	r.flags(&s.Barred)
	readNumbers(r, &s.Restriction)
	readNumbers(r, &s.PeriodicTAU)
	s.AMBR = r.rates()
	for range r.count() {
		s.APNs = append(s.APNs, eps.APNConfig{
			ContextID: uint32(r.number()), Name: eps.APN(r.text()), Type: eps.PDNType(r.number()), QCI: eps.QCI(r.number()),
			ARP: r.arp(), AMBR: r.rates(), IPv4: r.addr(), IPv6: r.addr(), PGW: r.addr(),
		})
	}
	return s
}

func (r *positional) pdn() *pdn {
	p := &pdn{
		apn: eps.APN(r.text()), address: eps.PDNAddress{Type: eps.PDNType(r.number()), IPv4: r.addr(), IPv6: r.addr()},
		ambr: r.rates(), pgw: r.tunnel(), sgwTEID: eps.TEID(r.number()),
	}
	r.flags(&p.created, &p.s11u, &p.adopted)
	for range r.count() {
		b := &bearer{pdn: p, ebi: eps.EBI(r.number())}
		r.flags(&b.active)
		b.qos = eps.QoS{QCI: eps.QCI(r.number()), ARP: r.arp(), MBR: r.rates(), GBR: r.rates()}
		b.sgw, b.pgw = r.tunnel(), r.tunnel()
		p.bearers = append(p.bearers, b)
	}
	return p
}

func (r *positional) orphan() *orphan {
	return &orphan{
		sgw: &sgw{addr: r.addrPort()}, imsi: eps.IMSI(r.number()),
		teid: eps.TEID(r.number()), sender: eps.TEID(r.number()), ebi: eps.EBI(r.number()),
	}
}

func (r *positional) number() uint64 {
	x, n := binary.Uvarint(r.b)
	if n <= 0 {
		r.bad, r.b = true, nil
		return 0
	}
	r.b = r.b[n:]
	return x
}

func (r *positional) take(n uint64) (taken []byte) {
	if n > uint64(len(r.b)) {
		r.bad, r.b = true, nil
		return nil
	}
	taken, r.b = r.b[:n], r.b[n:]
	return taken
}

func readNumbers[T ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int64](r *positional, values ...*T) {
	for _, v := range values {
		*v = T(r.number())
	}
}

func (r *positional) count() uint8 { return uint8(r.number()) }
func (r *positional) text() []byte { return r.take(r.number()) }

func (r *positional) octets(values ...[]byte) {
	for _, v := range values {
		copy(v, r.take(uint64(len(v))))
	}
}

func (r *positional) flags(values ...*bool) {
	bits := r.number()
	for i, v := range values {
		*v = bits>>i&1 != 0
	}
}

func (r *positional) addr() netip.Addr {
	addr, _ := netip.AddrFromSlice(r.text()) // an empty one is none
	return addr
}

func (r *positional) addrPort() netip.AddrPort {
	return netip.AddrPortFrom(r.addr(), uint16(r.number()))
}

func (r *positional) tunnel() eps.Tunnel {
	return eps.Tunnel{Addr: r.addr(), TEID: eps.TEID(r.number())}
}

func (r *positional) rates() eps.BitRates {
	return eps.BitRates{Uplink: eps.BitRate(r.number()), Downlink: eps.BitRate(r.number())}
}

func (r *positional) arp() (v eps.ARP) {
	readNumbers(r, &v.Priority)
	r.flags(&v.MayPreempt, &v.Preemptable)
	return v
}
