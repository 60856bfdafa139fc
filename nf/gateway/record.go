package gateway

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"net/netip"
	"unique"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/upf/tft"
)

var errRecord = errors.New("a device's record is malformed")

// A device's key in the state file is its TEID. Notices have the keys above.
const lastDeviceKey = math.MaxUint32

// A record reads or writes the stored form of a device: varints, and byte
// strings after their lengths. Any change to it needs a new stateVersion.
type record struct {
	data    []byte
	reading bool
	bad     bool
}

func number[T ~uint8 | ~uint16 | ~uint32 | ~uint64](r *record, v *T) {
	if !r.reading {
		r.data = binary.AppendUvarint(r.data, uint64(*v))
		return
	}
	n, size := binary.Uvarint(r.data)
	r.bad = r.bad || size <= 0
	*v, r.data = T(n), r.data[max(size, 0):]
}

func (r *record) bool(v *bool) {
	var n uint8
	if *v {
		n = 1
	}
	number(r, &n)
	*v = n != 0
}

// bytes writes b, or returns what it reads.
func (r *record) bytes(b []byte) (read []byte) {
	size := uint64(len(b))
	number(r, &size)
	if !r.reading {
		r.data = append(r.data, b...)
		return nil
	}
	r.bad = r.bad || size > uint64(len(r.data))
	if !r.bad {
		read, r.data = r.data[:size], r.data[size:]
	}
	return read
}

func (r *record) addr(v *netip.Addr) {
	if b := r.bytes(v.AsSlice()); r.reading {
		*v, _ = netip.AddrFromSlice(b)
	}
}

func (r *record) rates(v *eps.BitRates) {
	number(r, &v.Uplink)
	number(r, &v.Downlink)
}

func (r *record) device(d *device, mme netip.AddrPort, counter *gtp.Optional[gtp.RestartCounter]) netip.AddrPort {
	addr, port := mme.Addr(), mme.Port()
	number(r, &d.imsi)
	number(r, &d.mmeTEID)
	number(r, &d.lastSlot)
	r.addr(&addr)
	number(r, &port)
	r.bool(&counter.Present)
	number(r, &counter.Value)
	return netip.AddrPortFrom(addr, port)
}

func (r *record) session(s *session, apn eps.APN) {
	if name := r.bytes([]byte(apn)); r.reading {
		s.apn = unique.Make(eps.APN(name))
	}
	number(r, &s.typ)
	number(r, &s.flags)
	number(r, &s.addresses[v4])
	number(r, &s.addresses[v6])
	r.rates(&s.ambr)
}

func (r *record) bearer(b *bearer) {
	number(r, &b.ebi)
	number(r, &b.slot)
	r.addr(&b.remote.Addr)
	number(r, &b.remote.TEID)
	number(r, &b.qos.QCI)
	number(r, &b.qos.ARP.Priority)
	r.bool(&b.qos.ARP.MayPreempt)
	r.bool(&b.qos.ARP.Preemptable)
	r.rates(&b.qos.MBR)
	r.rates(&b.qos.GBR)
	if coded := r.bytes(template(b.filters)); len(coded) > 0 {
		t, err := tft.Parse(bytes.Clone(coded))
		b.filters, r.bad = t.Filters, r.bad || err != nil
	}
}

// appendDevice writes the device, then each bearer after the EBI of its default
// bearer, or after zero and its session.
func appendDevice(data []byte, d *device, counter gtp.Optional[gtp.RestartCounter]) []byte {
	r := record{data: data}
	r.device(d, d.mme.Value(), &counter)
	for _, b := range d.bearers {
		switch {
		case b.ebi == 0:
			continue
		case b.isDefault():
			number(&r, new(eps.EBI))
			r.session(b.session, b.session.apn.Value())
		default:
			number(&r, &b.session.main.ebi)
		}
		r.bearer(b)
	}
	return r.data
}

// notice shares the form of a device's head, for its MME's restart counter.
func (r *record) notice(n *notice, mme netip.AddrPort, counter *gtp.Optional[gtp.RestartCounter]) {
	d := device{imsi: n.imsi, mmeTEID: n.teid}
	mme = r.device(&d, mme, counter)
	n.imsi, n.teid, n.mme = d.imsi, d.mmeTEID, unique.Make(mme)
	number(r, &n.ebi)
	r.bool(&n.isDefault)
}

func appendNotice(data []byte, n *notice, counter gtp.Optional[gtp.RestartCounter]) []byte {
	r := record{data: data}
	r.notice(n, n.mme.Value(), &counter)
	return r.data
}

func appendRules(data []byte, rules []Rule) []byte {
	r := record{data: data}
	for _, rule := range rules {
		r.bearer(&bearer{qos: rule.qos(), filters: rule.filters()})
		r.bool(&rule.OnRequest)
	}
	return r.data
}

func (g *Server) load(key uint64, data []byte, mmes counters) error {
	if key <= lastDeviceKey {
		return g.loadDevice(eps.TEID(key), data, mmes)
	}
	r, n := record{data: data, reading: true}, &notice{key: key}
	var counter gtp.Optional[gtp.RestartCounter]
	r.notice(n, netip.AddrPort{}, &counter)
	if r.bad || len(r.data) > 0 {
		return errRecord
	}
	mmes.note(n.mme.Value(), counter)
	g.addNotice(n)
	return nil
}

// loadDevice restores a device, whether or not the configuration still serves it.
func (g *Server) loadDevice(teid eps.TEID, data []byte, mmes counters) error {
	r, d := record{data: data, reading: true}, &device{teid: teid}
	var counter gtp.Optional[gtp.RestartCounter]
	d.mme = unique.Make(r.device(d, netip.AddrPort{}, &counter))
	mmes.note(d.mme.Value(), counter)
	for len(r.data) > 0 && !r.bad {
		var linked eps.EBI
		number(&r, &linked)
		s, b := d.session(linked), (*bearer)(nil)
		if linked == 0 {
			s = &session{device: d, advertised: 1} // long ago
			r.session(s, "")
			b = &s.main
		} else {
			b = new(bearer)
		}
		r.bearer(b)
		if r.bad || s == nil || len(d.bearers) >= maxBearers {
			return errRecord
		}
		if linked != 0 {
			g.addBearer(s, b)
		} else {
			s.network = cmp.Or(g.networkFor(s.apn.Value()), noNetwork)
			g.addSession(s)
		}
		remote := b.remote
		b.remote = eps.Tunnel{} // which the table has yet to count
		g.setRemote(b, remote)
	}
	if len(d.bearers) == 0 {
		return errRecord
	}
	return nil
}
