package mme

import (
	"cmp"
	"time"

	"github.com/covey-epc/covey/nas"
)

// requested is what an Attach Request and a TAU Request ask for alike.
type requested struct {
	combined       bool
	additional     nas.AdditionalUpdateType
	extendedTimers bool
	t3324          nas.Timer
	t3412          nas.Timer3
	edrx           nas.EDRX
	nbDRX          nas.NBDRX
}

// granted is what their accepts grant alike.
type granted struct {
	t3412, t3402, t3324 nas.Timer
	t3412Extended       nas.Timer3
	edrx                nas.EDRX
	nbDRX               nas.NBDRX
	sms                 nas.SMSServicesStatus
	features            nas.NetworkFeatures
	combined            bool
	cause               nas.EMMCause
	lai                 nas.LAI
	additional          nas.AdditionalUpdateResult
}

// powerSaving is what a device was last granted.
type powerSaving struct {
	periodic time.Duration // between its updates
	t3324    nas.Timer     // the active time, if it uses PSM
	edrx     nas.EDRX
	nbDRX    nas.NBDRX
}

// negotiate answers what a device requests, and keeps the timers by which it is supervised.
// Power saving lasts only until the next attach or update (TS 24.301 5.3.11, 5.3.12).
func (m *core) negotiate(d *device, req requested) granted {
	cfg := m.cfg.IoT
	period := cmp.Or(d.subscription.PeriodicTAU, m.cfg.Timers.T3412)
	g := granted{t3412: nas.NewTimer(period), features: m.features(d) | d.ciotFeatures(req.additional)}
	if m.cfg.Timers.T3402 > 0 {
		g.t3402 = nas.NewTimer(m.cfg.Timers.T3402)
	}
	d.periodic, _ = g.t3412.Duration()

	asked, asks := req.t3412.Duration()
	asks = asks && asked > 0
	if asks {
		period = min(asked, cfg.MaxPeriodicUpdate)
	}
	if asks || req.extendedTimers && period > d.periodic {
		g.t3412Extended = nas.NewTimer3(period)
		if asks && period == asked {
			g.t3412Extended = req.t3412
		}
		d.periodic, _ = g.t3412Extended.Duration()
	}
	if active, asks := req.t3324.Duration(); asks && cfg.PSM {
		g.t3324 = req.t3324
		if d.isRelayed() && active < leastActiveTime {
			g.t3324 = nas.NewTimer(leastActiveTime)
		}
	}
	if cycle := req.edrx.Cycle(d.mode); cycle > 0 && cfg.MaxEDRXCycle > 0 && !d.isRelayed() {
		g.edrx = req.edrx
		if cycle > cfg.MaxEDRXCycle {
			g.edrx = nas.NewEDRX(d.mode, cfg.MaxEDRXCycle, req.edrx.Window(d.mode))
		}
	}
	if d.mode == nas.NBS1 {
		g.nbDRX = req.nbDRX
	}
	m.answerNonEPS(d, req, &g)
	d.t3324, d.edrx, d.nbDRX, d.combined = g.t3324, g.edrx, g.nbDRX, g.combined
	m.touch(d)
	return g
}

// answerNonEPS answers a request for calls or SMS. There is no MSC, so the honest answer is "EPS only",
// with a reason after which the device stops asking (TS 24.301 5.5.1.2.4A, 5.5.1.3.4.3).
func (m *core) answerNonEPS(d *device, req requested, g *granted) {
	switch {
	case !req.combined && d.mode == nas.NBS1 && req.additional.Has(nas.SMSOnly):
		g.sms = nas.SMSNotAvailableInPLMN
	case req.combined && !m.cfg.AcceptCombined:
		g.cause = nas.EMMCSDomainNotAvailable
	case req.combined:
		g.combined, g.lai = true, nas.LAI{PLMN: d.tai.PLMN, LAC: 1}
		if req.additional.Has(nas.SMSOnly) {
			g.additional = nas.ResultSMSOnly
		}
	}
}

func (m *core) features(d *device) nas.NetworkFeatures {
	f := nas.NetworkExtendedServiceRequest
	if m.cfg.IMSVoice && d.mode == nas.WBS1 {
		f |= nas.NetworkIMSVoice
	}
	if d.network.Has(nas.UEEPCO) {
		f |= nas.NetworkEPCO
	}
	if d.coverageRestricted() {
		f |= nas.NetworkRestrictEC
	}
	if d.secondaryNRRestricted() && d.network.Has(nas.UEDCNR) {
		f |= nas.NetworkRestrictDCNR
	}
	return f
}
