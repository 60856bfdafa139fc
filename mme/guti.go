package mme

import (
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
)

// An M-TMSI has its top two bits set, so that it maps to a P-TMSI, and never
// all its bits (TS 23.003 2.4, 2.8.2.1).
const (
	tmsiMark    eps.MTMSI = 0xc000_0000
	invalidTMSI eps.MTMSI = 0xffff_ffff
)

// allocateGUTI gives d a random GUTI. The last one that it confirmed stays valid too.
func (m *core) allocateGUTI(d *device) {
	if d.oldTMSI == 0 {
		d.oldTMSI = d.guti.MTMSI
	} else {
		delete(m.byTMSI, d.guti.MTMSI)
	}
	tmsi := invalidTMSI
	for tmsi == invalidTMSI || m.byTMSI[tmsi] != nil {
		tmsi = eps.MTMSI(m.random.Uint32()) | tmsiMark
	}
	d.guti, d.gutiAllocated = eps.GUTI{GUMMEI: m.gummei(d.tai.PLMN), MTMSI: tmsi}, unixTime(m.now.Unix())
	m.byTMSI[tmsi] = d
	m.touch(d)
}

// confirmGUTI notes that d has its new GUTI.
func (m *core) confirmGUTI(d *device) {
	if d.oldTMSI != 0 {
		delete(m.byTMSI, d.oldTMSI)
		d.oldTMSI = 0
		m.touch(d)
	}
}

// confirmGUTIByUse takes a device's use of its new GUTI as the answer that was lost (TS 24.301 5.4.1.6).
func (m *core) confirmGUTIByUse(d *device, name eps.STMSI) {
	if name == d.guti.STMSI() {
		m.confirmGUTI(d)
	}
}

// needsGUTI reports whether d is due a new GUTI.
func (m *core) needsGUTI(d *device) bool {
	return d.oldTMSI != 0 || d.guti.GUMMEI != m.gummei(d.tai.PLMN) || d.gutiAllocated.olderThan(m.cfg.Security.GUTILifetime, m.now)
}

// reallocateGUTI is the procedure of TS 24.301 5.4.1. If it fails, both GUTIs stay valid.
func (c *conn) reallocateGUTI() {
	c.core.allocateGUTI(c.dev)
	c.ask(&nas.GUTIReallocationCommand{GUTI: c.dev.guti}, awaitGUTIReallocationComplete)
}

func (c *conn) onGUTIReallocationComplete() {
	c.core.confirmGUTI(c.dev)
	c.releaseWhenQuiet(c.dev, c.hadBufferedData)
}
