package session

import (
	"encoding/binary"
	"encoding/json"
	"net/netip"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/record"
	"github.com/covey-epc/covey/upf"
)

// This file reads versions 1 and 2 of the state file, whose records are the same:
// varints, and byte strings after their lengths, in a fixed order.

// upgrade returns such a record in today's form.
func upgrade(key uint64, value []byte) ([]byte, error) {
	p := positional{data: value}
	var describe func(*record.Coder)
	if key > lastDeviceKey {
		describe = p.notice().describe
	} else {
		describe = p.device().describe
	}
	if p.bad || len(p.data) > 0 {
		return nil, record.ErrMalformed
	}
	return new(record.Coder).Encode(describe), nil
}

// isOldMeta tells the forms apart by their bytes, since the journal upgrades a file
// before its meta value is replaced. No tagged record is one octet, or begins with '{'.
func isOldMeta(stored []byte) bool { return len(stored) == 1 || stored[0] == '{' }

// upgradeMeta reads the restart counter of version 1, or the JSON of version 2.
func upgradeMeta(stored []byte) (meta, error) {
	if len(stored) == 1 {
		return meta{counter: RestartCounter(stored[0])}, nil
	}
	var old struct {
		Counter RestartCounter
		S11     netip.AddrPort
		GTPU    netip.Addr
		Void    bool
		APNs    map[eps.APN]struct {
			DNS   []netip.Addr
			Rules []byte
		}
	}
	if err := json.Unmarshal(stored, &old); err != nil {
		return meta{}, err
	}
	m := newMeta(old.Counter, old.S11, old.GTPU)
	m.void = old.Void
	for name, a := range old.APNs {
		p := positional{data: a.Rules}
		m.addAPN(name, a.DNS, p.rules())
		if p.bad {
			return meta{}, record.ErrMalformed
		}
	}
	return m, nil
}

type positional struct {
	data []byte
	bad  bool
}

func (p *positional) more() bool { return len(p.data) > 0 && !p.bad }

func (p *positional) number() uint64 {
	n, size := binary.Uvarint(p.data)
	p.bad = p.bad || size <= 0
	p.data = p.data[max(size, 0):]
	return n
}

func (p *positional) bool() bool { return p.number() != 0 }

func (p *positional) bytes() (read []byte) {
	size := p.number()
	p.bad = p.bad || size > uint64(len(p.data))
	if !p.bad {
		read, p.data = p.data[:size], p.data[size:]
	}
	return read
}

func (p *positional) addr() netip.Addr {
	a, _ := netip.AddrFromSlice(p.bytes())
	return a
}

func (p *positional) rates() eps.BitRates {
	return eps.BitRates{Uplink: eps.BitRate(p.number()), Downlink: eps.BitRate(p.number())}
}

// head begins a device and a notice.
func (p *positional) head() *deviceRecord {
	r := &deviceRecord{imsi: eps.IMSI(p.number())}
	r.peer.teid = eps.TEID(p.number())
	r.lastSlot = uint8(p.number())
	r.peer.addr = netip.AddrPortFrom(p.addr(), uint16(p.number()))
	r.peer.counter.Known = p.bool()
	r.peer.counter.Value = RestartCounter(p.number())
	return r
}

func (p *positional) notice() *noticeRecord {
	head := p.head()
	return &noticeRecord{imsi: head.imsi, peer: head.peer, ebi: eps.EBI(p.number()), isDefault: p.bool()}
}

// device reads each bearer after the EBI of its default bearer, or after zero and its session.
func (p *positional) device() *deviceRecord {
	r := p.head()
	for p.more() {
		linked := eps.EBI(p.number())
		if linked == 0 {
			r.sessions = append(r.sessions, p.session())
			continue
		}
		b := p.bearer()
		b.linked = linked
		r.dedicated = append(r.dedicated, b)
	}
	return r
}

func (p *positional) session() (r sessionRecord) {
	r.apn = eps.APN(p.bytes())
	r.typ = eps.PDNType(p.number())
	flags := p.number()
	for bit, flag := range []*bool{&r.static[upf.V4], &r.static[upf.V6], &r.quiet, &r.rulesDue, &r.controlPlaneOnly, &r.deleting, &r.unclaimed} {
		*flag = flags&(1<<bit) != 0
	}
	r.addresses[upf.V4] = upf.Address(p.number())
	r.addresses[upf.V6] = upf.Address(p.number())
	r.ambr = p.rates()
	r.bearer = p.bearer()
	return r
}

func (p *positional) bearer() (r bearerRecord) {
	r.ebi = eps.EBI(p.number())
	r.slot = uint8(p.number())
	r.remote.Addr = p.addr()
	r.remote.TEID = eps.TEID(p.number())
	r.qos.QCI = eps.QCI(p.number())
	r.qos.ARP.Priority = uint8(p.number())
	r.qos.ARP.MayPreempt = p.bool()
	r.qos.ARP.Preemptable = p.bool()
	r.qos.MBR = p.rates()
	r.qos.GBR = p.rates()
	r.template = p.bytes()
	return r
}

func (p *positional) rules() (all []ruleRecord) {
	for p.more() {
		b := p.bearer()
		all = append(all, ruleRecord{b.qos, string(b.template), p.bool()})
	}
	return all
}
