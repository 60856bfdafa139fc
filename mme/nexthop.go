package mme

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/s1ap"
)

// nccValues is how many steps of the chain the three bits of NCC tell apart.
const nccValues = 8

// nextHop is the key chain of a connection's handovers (TS 33.401 7.2.8). It
// never steps back, so no two eNBs are given the same NH.
type nextHop struct {
	nh  aka.NH
	ncc uint8
	// These count how far it has run ahead, as failed handovers spend keys too.
	pastDevice, pastENB uint8
}

// firstHop follows Initial Context Setup. Its NH is given to nobody (7.2.8.1).
func firstHop(kasme aka.KASME, initial aka.KeNB) nextHop {
	return nextHop{nh: kasme.NH(initial), ncc: 1, pastDevice: 1, pastENB: 1}
}

// advance returns a fresh pair for a target eNB (7.2.8.4.3).
func (h *nextHop) advance(kasme aka.KASME) s1ap.SecurityContext {
	h.nh, h.ncc = kasme.NH(h.nh), (h.ncc+1)%nccValues
	h.pastDevice++
	h.pastENB++
	return s1ap.SecurityContext{NCC: h.ncc, NH: h.nh}
}

// switched returns a fresh pair for the eNB that an X2 handover has reached.
// That handover used the newest key that its source had (7.2.8.4.2).
func (h *nextHop) switched(kasme aka.KASME) s1ap.SecurityContext {
	h.pastDevice = h.pastENB
	next := h.advance(kasme)
	h.pastENB = 0
	return next
}

// arrived notes that the device has taken the newest pair into use.
func (h *nextHop) arrived() { h.pastDevice, h.pastENB = 0, 0 }

// spent reports whether one more failed handover, and a path switch after it,
// would give an NCC that the device takes for an earlier step.
func (h *nextHop) spent() bool { return h.pastDevice+2 >= nccValues }
