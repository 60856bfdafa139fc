package mme

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/covey-epc/covey/eps"
)

// record writes values to b, or reads them from it. Numbers are varints, and
// texts and lists follow their length.
type record struct {
	b       []byte
	reading bool
	bad     bool
}

func (r *record) fail() { r.bad, r.b = true, nil }

// finish reports whether exactly one record was read.
func (r *record) finish() error {
	if r.bad || len(r.b) > 0 {
		return errors.New("a device's record is malformed")
	}
	return nil
}

func (r *record) take(n uint64) []byte {
	if n > uint64(len(r.b)) {
		r.fail()
		return nil
	}
	taken := r.b[:n]
	r.b = r.b[n:]
	return taken
}

func number[T ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int64](r *record, values ...*T) {
	for _, v := range values {
		if !r.reading {
			r.b = binary.AppendUvarint(r.b, uint64(*v))
		} else if x, n := binary.Uvarint(r.b); n > 0 {
			*v, r.b = T(x), r.b[n:]
		} else {
			r.fail()
		}
	}
}

func text[T ~string](r *record, v *T) {
	n := uint64(len(*v))
	number(r, &n)
	if r.reading {
		*v = T(r.take(n))
	} else {
		r.b = append(r.b, *v...)
	}
}

func list[T any](r *record, v *[]T, item func(*T)) {
	n := uint8(len(*v))
	number(r, &n)
	if r.reading && n > 0 {
		*v = make([]T, n)
	}
	for i := 0; i < len(*v) && !r.bad; i++ {
		item(&(*v)[i])
	}
}

func (r *record) octets(values ...[]byte) {
	for _, v := range values {
		if r.reading {
			copy(v, r.take(uint64(len(v))))
		} else {
			r.b = append(r.b, v...)
		}
	}
}

func (r *record) flags(values ...*bool) {
	var bits uint64
	for i, v := range values {
		if *v {
			bits |= 1 << i
		}
	}
	number(r, &bits)
	if r.reading {
		for i, v := range values {
			*v = bits>>i&1 != 0
		}
	}
}

func (r *record) addr(values ...*netip.Addr) {
	for _, v := range values {
		n := uint64(v.BitLen() / 8)
		number(r, &n)
		if r.reading {
			*v, _ = netip.AddrFromSlice(r.take(n))
		} else {
			full := v.As16()
			r.b = append(r.b, full[16-n:]...)
		}
	}
}

func (r *record) addrPort(v *netip.AddrPort) {
	addr, port := v.Addr(), v.Port()
	r.addr(&addr)
	number(r, &port)
	if r.reading {
		*v = netip.AddrPortFrom(addr, port)
	}
}

func (r *record) plmn(values ...*eps.PLMN) {
	for _, v := range values {
		r.octets(v[:])
	}
}

func (r *record) rates(values ...*eps.BitRates) {
	for _, v := range values {
		number(r, &v.Uplink, &v.Downlink)
	}
}

func (r *record) arp(v *eps.ARP) {
	number(r, &v.Priority)
	r.flags(&v.MayPreempt, &v.Preemptable)
}

func (r *record) tunnel(values ...*eps.Tunnel) {
	for _, v := range values {
		r.addr(&v.Addr)
		number(r, &v.TEID)
	}
}
