package gtp

import (
	"bytes"
	"math"
	"math/bits"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/eps"
)

// The IEs of clause 8.
var (
	imsi = value(tag{1, "IMSI"}, 1,
		func(b []byte, v eps.IMSI) []byte { return v.AppendTBCD(b) },
		func(b []byte) (eps.IMSI, bool) { return valid(eps.IMSIFromTBCD(b)) })
	cause = value(tag{2, "Cause"}, 1,
		func(b []byte, v Cause) []byte { return append(b, byte(v), 0) },
		func(b []byte) (Cause, bool) { return Cause(b[0]), b[0] != 0 })
	recovery = maybe(octet[RestartCounter](tag{3, "Recovery"}, 0xff))
	apn      = value(tag{71, "APN"}, 1,
		func(b []byte, v eps.APN) []byte { return v.AppendLabels(b) },
		func(b []byte) (eps.APN, bool) { return valid(eps.APNFromLabels(b)) })
	ambr       = value(tag{72, "AMBR"}, 8, putAMBR, getAMBR)
	ebi        = octet[eps.EBI](tag{73, "EBI"}, 0x0f)
	ipAddress  = value(tag{74, "IP Address"}, 4, putAddr, netip.AddrFromSlice)
	mei        = digits[eps.IMEI](tag{75, "MEI"})
	msisdn     = digits[eps.MSISDN](tag{76, "MSISDN"})
	indication = value(tag{77, "Indication"}, 1, putIndication, getIndication)
	pco        = octets(tag{78, "PCO"})
	paa        = value(tag{79, "PAA"}, 1, putPAA, getPAA)
	bearerQoS  = value(tag{80, "Bearer QoS"}, 22,
		func(b []byte, v eps.QoS) []byte { return putFlowQoS(putARP(b, v.ARP), v) },
		func(b []byte) (eps.QoS, bool) {
			v, _ := getFlowQoS(b[1:])
			v.ARP, _ = getARP(b)
			return v, true
		})
	flowQoS        = value(tag{81, "Flow QoS"}, 21, putFlowQoS, getFlowQoS)
	ratType        = octet[RAT](tag{82, "RAT Type"}, 0xff)
	servingNetwork = value(tag{83, "Serving Network"}, 3, putPLMN, getPLMN)
	tft            = octets(tag{84, "Bearer TFT"})
	tad            = octets(tag{85, "TAD"})
	uli            = value(tag{86, "ULI"}, 1, putULI, getULI)
	chargingID     = value(tag{94, "Charging ID"}, 4, be.AppendUint32,
		func(b []byte) (uint32, bool) { return be.Uint32(b), true })
	pdnType        = value(tag{99, "PDN Type"}, 1, putPDNType, getPDNType)
	pti            = octet[uint8](tag{100, "PTI"}, 0xff)
	timeZone       = maybe(value(tag{114, "UE Time Zone"}, 2, putTimeZone, getTimeZone))
	apnRestriction = octet[uint8](tag{127, "APN Restriction"}, 0xff)
	selectionMode  = octet[SelectionMode](tag{128, "Selection Mode"}, 0x03)
	arp            = value(tag{155, "ARP"}, 1, putARP, getARP)
	epcTimer       = value(tag{156, "EPC Timer"}, 1, putTimer, getTimer)
	integer        = value(tag{187, "Integer Number"}, 1, be.AppendUint16, getInteger)
	epco           = octets(tag{197, "ePCO"})
)

// The F-TEIDs, by interface type (8.22).
var (
	s1uENB      = fteid(0)
	s1uSGW      = fteid(1)
	s5uPGW      = fteid(5)
	s5cPGW      = fteid(7)
	s11MME      = fteid(10)
	s11SGW      = fteid(11)
	s10MME      = fteid(12)
	downlinkENB = fteid(19)
	uplinkENB   = fteid(20)
	downlinkSGW = fteid(23)
	uplinkSGW   = fteid(28)
	s11uMME     = fteid(38)
	s11uSGW     = fteid(39)
)

func bearers(describe func(*coder, *Bearer)) group[Bearer] {
	return group[Bearer]{tag{93, "Bearer Context"}, describe}
}

func value[T comparable](t tag, least int, put func([]byte, T) []byte, get func([]byte) (T, bool)) *element[T] {
	var zero T
	return &element[T]{t, least, func(v T) bool { return v == zero }, put, get}
}

func maybe[T comparable](e *element[T]) *element[Optional[T]] {
	return &element[Optional[T]]{e.tag, e.least,
		func(v Optional[T]) bool { return !v.Present },
		func(b []byte, v Optional[T]) []byte { return e.put(b, v.Value) },
		func(b []byte) (Optional[T], bool) {
			v, ok := e.get(b)
			return Some(v), ok
		}}
}

func octet[T ~uint8](t tag, mask T) *element[T] {
	return value(t, 1,
		func(b []byte, v T) []byte { return append(b, byte(v&mask)) },
		func(b []byte) (T, bool) { return T(b[0]) & mask, true })
}

// octets is an opaque value, after any octets that say what kind it is.
func octets(t tag, kind ...byte) *element[[]byte] {
	return &element[[]byte]{t, len(kind) + 1,
		func(v []byte) bool { return len(v) == 0 },
		func(b, v []byte) []byte { return append(append(b, kind...), v...) },
		func(b []byte) ([]byte, bool) { return bytes.Clone(b[len(kind):]), bytes.HasPrefix(b, kind) }}
}

func digits[T ~string](t tag) *element[T] { return value(t, 1, eps.AppendTBCD[T], getDigits[T]) }

func getDigits[T ~string](b []byte) (T, bool) {
	const most = 16
	d, err := eps.DecodeTBCD(make([]byte, 0, most), b)
	return T(d), err == nil && len(d) <= most
}

func valid[T any](v T, err error) (T, bool) { return v, err == nil }

// fteid reads other interface types too, as the instance tells what is meant.
// Of two addresses it takes the IPv4 one.
func fteid(interfaceType byte) *element[eps.Tunnel] {
	const v4, v6 = 0x80, 0x40
	return &element[eps.Tunnel]{tag{87, "F-TEID"}, 9,
		func(v eps.Tunnel) bool { return !v.IsValid() },
		func(b []byte, v eps.Tunnel) []byte {
			family := byte(v6)
			if v.Addr = v.Addr.Unmap(); v.Addr.Is4() {
				family = v4
			}
			return putAddr(be.AppendUint32(append(b, family|interfaceType), uint32(v.TEID)), v.Addr)
		},
		func(b []byte) (eps.Tunnel, bool) {
			v := eps.Tunnel{TEID: eps.TEID(be.Uint32(b[1:]))}
			if b[0]&v4 != 0 {
				v.Addr = netip.AddrFrom4([4]byte(b[5:]))
			} else if b[0]&v6 != 0 && len(b) >= 21 {
				v.Addr = netip.AddrFrom16([16]byte(b[5:])).Unmap()
			}
			// Open5GS's Modify Bearer Response has the eNB's end in place of the SGW's.
			return v, v.IsValid() && (interfaceType != 1 || b[0]&0x3f != 0)
		}}
}

func putAddr(b []byte, v netip.Addr) []byte { return append(b, v.AsSlice()...) }

func putPLMN(b []byte, v eps.PLMN) []byte { return append(b, v[:]...) }
func getPLMN(b []byte) (eps.PLMN, bool)   { return eps.PLMN(b), true }

// putRate appends kilobits a second, rounded up, in size octets.
func putRate(b []byte, v eps.BitRate, size int) []byte {
	kbps := uint64(v / 1000)
	if v%1000 != 0 {
		kbps++
	}
	return putUint(b, min(kbps, 1<<(8*size)-1), size)
}

func getRate(b []byte) eps.BitRate { return eps.BitRate(getUint(b) * 1000) }

func putUint(b []byte, v uint64, size int) []byte {
	for size--; size >= 0; size-- {
		b = append(b, byte(v>>(8*size)))
	}
	return b
}

func getUint(b []byte) (v uint64) {
	for _, octet := range b {
		v = v<<8 | uint64(octet)
	}
	return v
}

func getInteger(b []byte) (uint16, bool) { return uint16(min(getUint(b), math.MaxUint16)), len(b) <= 8 }

func putAMBR(b []byte, v eps.BitRates) []byte { return putRate(putRate(b, v.Uplink, 4), v.Downlink, 4) }

func getAMBR(b []byte) (eps.BitRates, bool) {
	return eps.BitRates{Uplink: getRate(b[:4]), Downlink: getRate(b[4:8])}, true
}

func putFlowQoS(b []byte, v eps.QoS) []byte {
	b = append(b, byte(v.QCI))
	for _, rate := range [...]eps.BitRate{v.MBR.Uplink, v.MBR.Downlink, v.GBR.Uplink, v.GBR.Downlink} {
		b = putRate(b, rate, 5)
	}
	return b
}

func getFlowQoS(b []byte) (eps.QoS, bool) {
	return eps.QoS{
		QCI: eps.QCI(b[0]),
		MBR: eps.BitRates{Uplink: getRate(b[1:6]), Downlink: getRate(b[6:11])},
		GBR: eps.BitRates{Uplink: getRate(b[11:16]), Downlink: getRate(b[16:21])},
	}, true
}

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}

// In an ARP a set bit means "disabled" (TS 29.212 5.3.46).
func putARP(b []byte, v eps.ARP) []byte {
	return append(b, flag(!v.MayPreempt, 0x40)|v.Priority&0xf<<2|flag(!v.Preemptable, 0x01))
}

func getARP(b []byte) (eps.ARP, bool) {
	return eps.ARP{Priority: b[0] >> 2 & 0xf, MayPreempt: b[0]&0x40 == 0, Preemptable: b[0]&0x01 == 0}, true
}

func putIndication(b []byte, v Indication) []byte {
	const release9Size = 3
	size := max(release9Size, (bits.Len64(uint64(v))+7)/8)
	return be.AppendUint64(b, bits.ReverseBytes64(uint64(v)))[:len(b)+size]
}

func getIndication(b []byte) (v Indication, ok bool) {
	for i, octet := range b[:min(len(b), 8)] {
		v |= Indication(octet) << (8 * i)
	}
	return v, true
}

const pdnNonIP = 4

func putPDNType(b []byte, v eps.PDNType) []byte {
	if v == eps.NonIP {
		return append(b, pdnNonIP)
	}
	return append(b, byte(v))
}

func getPDNType(b []byte) (eps.PDNType, bool) {
	t := b[0] & 7
	if t == pdnNonIP {
		return eps.NonIP, true
	}
	return eps.PDNType(t), t != 0 && t < pdnNonIP
}

// In a PAA an address of all zeros asks for a dynamic one. It reads as none.
func putPAA(b []byte, v eps.PDNAddress) []byte {
	b = putPDNType(b, v.Type)
	if v.Type.HasIPv6() {
		a := v.IPv6.As16()
		b = append(append(b, flag(v.IPv6.IsValid(), 64)), a[:]...)
	}
	if v.Type.HasIPv4() {
		a := v.IPv4.As16()
		b = append(b, a[12:]...)
	}
	return b
}

func getPAA(b []byte) (v eps.PDNAddress, ok bool) {
	v.Type, ok = getPDNType(b)
	r := reader{rest: b[1:]}
	if v.Type.HasIPv6() {
		v.IPv6 = specified(r.take(17)[1:])
	}
	if v.Type.HasIPv4() {
		v.IPv4 = specified(r.take(4))
	}
	return v, ok && !r.short
}

func specified(b []byte) netip.Addr {
	if a, _ := netip.AddrFromSlice(b); !a.IsUnspecified() {
		return a
	}
	return netip.Addr{}
}

const (
	uliTAI   = 0x08
	uliECGI  = 0x10
	cellMask = 1<<28 - 1
)

func putULI(b []byte, v ULI) []byte {
	flags := flag(v.TAI != eps.TAI{}, uliTAI) | flag(v.ECGI != eps.ECGI{}, uliECGI)
	b = append(b, flags)
	if flags&uliTAI != 0 {
		b = be.AppendUint16(putPLMN(b, v.TAI.PLMN), uint16(v.TAI.TAC))
	}
	if flags&uliECGI != 0 {
		b = be.AppendUint32(putPLMN(b, v.ECGI.PLMN), uint32(v.ECGI.Cell&cellMask))
	}
	return b
}

func getULI(b []byte) (v ULI, ok bool) {
	r := reader{rest: b[1:]}
	r.take(7 * bits.OnesCount8(b[0]&(uliTAI-1))) // CGI, SAI and RAI
	if b[0]&uliTAI != 0 {
		v.TAI = eps.TAI{PLMN: eps.PLMN(r.take(3)), TAC: eps.TAC(r.uint(2))}
	}
	if b[0]&uliECGI != 0 {
		v.ECGI = eps.ECGI{PLMN: eps.PLMN(r.take(3)), Cell: eps.CellID(r.uint(4) & cellMask)}
	}
	return v, !r.short
}

// A zone is two swapped decimal digits with a sign bit (TS 23.040 9.2.3.11).
func putTimeZone(b []byte, v TimeZone) []byte {
	q := byte(max(v.Quarters, -v.Quarters))
	return append(b, q%10<<4|flag(v.Quarters < 0, 0x08)|q/10&7, v.DST&3)
}

func getTimeZone(b []byte) (TimeZone, bool) {
	q := int8(b[0]&7*10 + b[0]>>4)
	if b[0]&0x08 != 0 {
		q = -q
	}
	return TimeZone{q, b[1] & 3}, b[0]>>4 <= 9
}

// Forever is the infinite value of an EPC Timer. Other values are rounded up
// to what the IE can hold, and beyond 310 hours to Forever (8.87).
const Forever time.Duration = math.MaxInt64

var timerUnits = [...]time.Duration{2 * time.Second, time.Minute, 10 * time.Minute, time.Hour, 10 * time.Hour, time.Minute, time.Minute}

func putTimer(b []byte, v time.Duration) []byte {
	for i, unit := range timerUnits {
		if v <= 31*unit {
			return append(b, byte(i)<<5|byte((max(v, 0)+unit-1)/unit))
		}
	}
	return append(b, 7<<5)
}

func getTimer(b []byte) (time.Duration, bool) {
	if unit := int(b[0] >> 5); unit < len(timerUnits) {
		return time.Duration(b[0]&31) * timerUnits[unit], true
	}
	return Forever, true
}

// A reader takes fields off a value. Past its end it yields zeros and sets short.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) take(n int) (b []byte) {
	if n > len(r.rest) {
		r.rest, r.short = nil, true
		return make([]byte, n)
	}
	b, r.rest = r.rest[:n], r.rest[n:]
	return b
}

func (r *reader) uint(size int) uint64 { return getUint(r.take(size)) }

// counted takes a length octet and that many more.
func (r *reader) counted() []byte { return r.take(int(r.uint(1))) }
