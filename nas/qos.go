package nas

import "github.com/covey-epc/covey/eps"

const (
	kbps eps.BitRate = 1000
	mbps             = 1000 * kbps
)

// A scale maps the codes of one octet to bit rates, in ranges of even steps.
type scale []struct {
	first, last byte
	rate, step  eps.BitRate // rate is that of the first code
}

// The scales of 9.9.4.3. An extension octet that is not zero overrides those before it.
var rateScales = [...]scale{
	{{0x01, 0x3f, 1 * kbps, 1 * kbps}, {0x40, 0x7f, 64 * kbps, 8 * kbps}, {0x80, 0xfe, 576 * kbps, 64 * kbps}},
	{{0x01, 0x4a, 8700 * kbps, 100 * kbps}, {0x4b, 0xba, 17 * mbps, 1 * mbps}, {0xbb, 0xfa, 130 * mbps, 2 * mbps}},
	{{0x01, 0x3d, 260 * mbps, 4 * mbps}, {0x3e, 0xa1, 510 * mbps, 10 * mbps}, {0xa2, 0xf6, 1600 * mbps, 100 * mbps}},
}

const zeroRate = 0xff // in the first octet

// code returns the lowest code for at least rate, or else the highest and false.
func (s scale) code(rate eps.BitRate) (byte, bool) {
	for _, r := range s {
		if rate <= r.rate+eps.BitRate(r.last-r.first)*r.step {
			return r.first + byte((max(rate, r.rate)-r.rate+r.step-1)/r.step), true
		}
	}
	return s[len(s)-1].last, false
}

// rate reads a code above the highest as the highest.
func (s scale) rate(code byte) (rate eps.BitRate) {
	for _, r := range s {
		if code >= r.first {
			rate = r.rate + eps.BitRate(min(code, r.last)-r.first)*r.step
		}
	}
	return rate
}

// rateOctets is a bit rate's first octet and its two extensions.
type rateOctets [len(rateScales)]byte

func encodeRate(rate eps.BitRate) (o rateOctets) {
	if rate == 0 {
		return rateOctets{zeroRate}
	}
	for i, s := range rateScales {
		var fits bool
		o[i], fits = s.code(rate)
		if fits {
			break
		}
	}
	return o
}

func (o rateOctets) rate() eps.BitRate {
	for i := len(o) - 1; i > 0; i-- {
		if o[i] != 0 {
			return rateScales[i].rate(o[i])
		}
	}
	if o[0] == zeroRate {
		return 0
	}
	return rateScales[0].rate(o[0])
}

// appendRates appends the first octet of each rate, then each round of extensions that one needs.
func appendRates(b []byte, rates ...rateOctets) []byte {
	end := len(b)
	for i := range len(rateScales) {
		needed := false
		for _, o := range rates {
			b, needed = append(b, o[i]), needed || o[i] != 0
		}
		if needed {
			end = len(b)
		}
	}
	return b[:end]
}

// rateAt picks rate i out of the n that appendRates wrote.
func rateAt(b []byte, i, n int) rateOctets {
	return rateOctets{octetAt(b, i), octetAt(b, n+i), octetAt(b, 2*n+i)}
}

// qosValue is the EPS quality of service of 9.9.4.3, which has no ARP. Rates
// are rounded up to the next that has a code, and stop at 10 Gbit/s.
type qosValue eps.QoS

func (v *qosValue) encode(b []byte) []byte {
	if v.MBR == (eps.BitRates{}) && v.GBR == (eps.BitRates{}) {
		return appendNonZero(b, byte(v.QCI))
	}
	return appendRates(append(b, byte(v.QCI)),
		encodeRate(v.MBR.Uplink), encodeRate(v.MBR.Downlink), encodeRate(v.GBR.Uplink), encodeRate(v.GBR.Downlink))
}

func (v *qosValue) decode(b []byte) bool {
	if len(b) == 0 {
		return false
	}
	rate := func(i int) eps.BitRate { return rateAt(b[1:], i, 4).rate() }
	v.QCI = eps.QCI(b[0])
	v.MBR = eps.BitRates{Uplink: rate(0), Downlink: rate(1)}
	v.GBR = eps.BitRates{Uplink: rate(2), Downlink: rate(3)}
	return true
}

// requiredQoS is a mandatory qosValue, in which QCI 0 leaves the choice to the network.
type requiredQoS eps.QoS

func (v *requiredQoS) encode(b []byte) []byte {
	if out := (*qosValue)(v).encode(b); len(out) > len(b) {
		return out
	}
	return append(b, 0)
}

func (v *requiredQoS) decode(b []byte) bool { return (*qosValue)(v).decode(b) }

// ambrValue is the APN-AMBR of 9.9.4.2. Its second extension does not override
// but adds, in units of ambrStep.
type ambrValue eps.BitRates

const (
	ambrStep = 256 * mbps
	maxAMBR  = 255 * ambrStep
)

func encodeAMBR(rate eps.BitRate) rateOctets {
	rate = min(rate, maxAMBR)
	steps := (max(rate, 1) - 1) / ambrStep
	o := encodeRate(rate - steps*ambrStep)
	o[2] = byte(steps)
	return o
}

func (o rateOctets) ambr() eps.BitRate {
	rate := rateOctets{o[0], o[1]}.rate()
	if o[2] != 0xff { // which is read as zero
		rate += eps.BitRate(o[2]) * ambrStep
	}
	return rate
}

func (v *ambrValue) encode(b []byte) []byte {
	if *v == (ambrValue{}) {
		return b
	}
	return appendRates(b, encodeAMBR(v.Downlink), encodeAMBR(v.Uplink))
}

func (v *ambrValue) decode(b []byte) bool {
	if len(b) >= 2 {
		v.Downlink, v.Uplink = rateAt(b, 0, 2).ambr(), rateAt(b, 1, 2).ambr()
	}
	return len(b) >= 2
}
