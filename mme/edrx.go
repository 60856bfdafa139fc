package mme

import (
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// pagingLead is how long before a paging window the eNBs are told. It covers
// the 1 to 2 s by which their clocks may differ from ours (TS 23.682 4.5.13.3.1).
const pagingLead = 2 * time.Second

// hyperframeZero is the GPS epoch, from which H-SFN counts, on a clock that
// has since stood still for 18 leap seconds.
var hyperframeZero = time.Date(1980, time.January, 6, 0, 0, -18, 0, time.UTC)

// nextPagingWindow returns the first time from now at which a page will catch a
// device's paging time window (TS 36.304 7.3). Without eDRX, that is now.
func nextPagingWindow(now time.Time, tmsi eps.MTMSI, mode nas.Mode, edrx nas.EDRX) time.Time {
	cycle := edrx.Cycle(mode)
	hyperframes := uint32(cycle / s1ap.Hyperframe)
	if hyperframes == 0 {
		return now // a cycle of 5.12 s has no window
	}
	id := hashedID(tmsi) >> 22
	if mode == nas.NBS1 {
		id = hashedID(tmsi) >> 20
	}
	start := time.Duration(id%hyperframes)*s1ap.Hyperframe + time.Duration(id/hyperframes%4)*s1ap.Hyperframe/4
	// H-SFN wraps at 1024, which a cycle such as 6 hyperframes does not divide.
	const wrap = 1024 * s1ap.Hyperframe
	clock := now.Sub(hyperframeZero) % wrap
	next := clock - clock%cycle + start
	if next+edrx.Window(mode)/2 < clock {
		next += cycle
	}
	if next >= wrap {
		next = wrap + start
	}
	return now.Add(max(0, next-pagingLead-clock))
}

// hashedID is the frame check sequence of an M-TMSI. It takes the bits highest
// first, which hash/crc32 cannot.
func hashedID(tmsi eps.MTMSI) uint32 {
	const polynomial = 0x04c11db7
	crc := ^uint32(tmsi)
	for range 32 {
		crc = crc<<1 ^ crc>>31*polynomial
	}
	return ^crc
}
