package nas

import (
	"encoding/binary"
	"slices"

	"github.com/covey-epc/covey/eps"
)

const (
	plmnSize = 3
	tacSize  = 2
	taiSize  = plmnSize + tacSize
)

type taiValue eps.TAI

func (v *taiValue) encode(b []byte) []byte {
	return appendNonZero(b, v.PLMN[0], v.PLMN[1], v.PLMN[2], byte(v.TAC>>8), byte(v.TAC))
}

func (v *taiValue) decode(b []byte) bool {
	*v = taiValue{eps.PLMN(b), tacAt(b[plmnSize:])}
	return true
}

func tacAt(b []byte) eps.TAC { return eps.TAC(binary.BigEndian.Uint16(b)) }

// LAI identifies a location area of the circuit-switched domain (9.9.2.2).
type LAI struct {
	PLMN eps.PLMN
	LAC  uint16
}

func (l *LAI) encode(b []byte) []byte { return (&taiValue{l.PLMN, eps.TAC(l.LAC)}).encode(b) }

func (l *LAI) decode(b []byte) bool {
	*l = LAI{eps.PLMN(b), uint16(tacAt(b[plmnSize:]))}
	return true
}

// MaxTAIs is the most that a TAIList may hold.
const MaxTAIs = 16

// TAIList is the tracking areas in which a device is registered (9.9.3.33).
type TAIList []eps.TAI

// The types of partial list.
const (
	listOfTACs = iota
	rangeOfTACs
	listOfTAIs
)

func (l *TAIList) encode(b []byte) []byte {
	if len(*l) > MaxTAIs {
		return nil
	}
	var head int
	for i, tai := range *l {
		if i > 0 && tai.PLMN == (*l)[i-1].PLMN {
			b[head]++
		} else {
			head = len(b)
			b = append(append(b, listOfTACs<<5), tai.PLMN[:]...)
		}
		b = binary.BigEndian.AppendUint16(b, uint16(tai.TAC))
	}
	return b
}

func (l *TAIList) decode(b []byte) bool {
	var list TAIList
	for len(b) > 0 && len(list) < MaxTAIs {
		// Each element has its PLMN and its TAC this far after those of the one before.
		var plmnStep, tacStep int
		var increment eps.TAC
		switch b[0] >> 5 & 3 {
		case listOfTACs:
			tacStep = tacSize
		case rangeOfTACs:
			increment = 1
		case listOfTAIs:
			plmnStep, tacStep = taiSize, taiSize
		default:
			return false
		}
		n := min(int(b[0]&0x1f)+1, MaxTAIs)
		size := 1 + taiSize + (n-1)*tacStep
		if len(b) < size {
			return false
		}
		for i := range min(n, MaxTAIs-len(list)) {
			tac := tacAt(b[1+plmnSize+i*tacStep:]) + eps.TAC(i)*increment
			list = append(list, eps.TAI{PLMN: eps.PLMN(b[1+i*plmnStep:]), TAC: tac})
		}
		b = b[size:]
	}
	*l = list
	return len(list) > 0
}

// plmnList is the IE of TS 24.008 10.5.1.13.
type plmnList []eps.PLMN

const maxPLMNs = 15

func (l *plmnList) encode(b []byte) []byte {
	if len(*l) > maxPLMNs {
		return nil
	}
	for _, plmn := range *l {
		b = append(b, plmn[:]...)
	}
	return b
}

func (l *plmnList) decode(b []byte) bool {
	if len(b)%plmnSize != 0 || len(b) > maxPLMNs*plmnSize {
		return false
	}
	for plmn := range slices.Chunk(b, plmnSize) {
		*l = append(*l, eps.PLMN(plmn))
	}
	return true
}
