package mme

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// homeNetwork is the part of a hssclient.Client that the core uses.
type homeNetwork interface {
	Vector(hssclient.Query, func(hssclient.Vector, error))
	UpdateLocation(hssclient.Update, func(s6a.ULA, error))
	Purge(eps.IMSI, func(s6a.PUAFlags, error))
	Notify(s6a.NOR, func(error))
	Envelope(realm diameter.Identity, envelope []byte, done func([][]byte, error))
	Forget(eps.IMSI)
	Realm(eps.IMSI) diameter.Identity
	RealmOfPLMN(eps.PLMN) diameter.Identity
}

// confirmPause is between tries to register a connected device at an HSS that
// fails. One that has been handed over to us has as long to send its update.
const confirmPause = 30 * time.Second

var (
	errBarred         = errors.New("the subscriber is barred")
	errNoSubscription = errors.New("the HSS sent no subscription")
)

// causeOf maps a failure on S6a to an EMM cause and words (TS 29.272 Annex A).
// A fault of the network never gives a cause that would keep a device away.
func (m *core) causeOf(err error) (nas.EMMCause, string) {
	cause := nas.EMMNetworkFailure
	switch {
	case errors.Is(err, diameter.UserUnknown):
		return m.cfg.UnknownIMSICause, "the HSS does not know the IMSI"
	case errors.Is(err, errBarred), errors.Is(err, diameter.UnknownEPSSubscription), errors.Is(err, diameter.AuthorizationRejected):
		cause = nas.EMMNoSuitableCells
	case errors.Is(err, diameter.RATNotAllowed):
		cause = nas.EMMRoamingNotAllowedInTrackingArea
	case errors.Is(err, diameter.RoamingNotAllowed):
		cause = nas.EMMPLMNNotAllowed
	case errors.Is(err, diameter.EquipmentUnknown):
		cause = nas.EMMIllegalME
	case errors.Is(err, diameter.TooBusy), errors.Is(err, diameter.ErrBusy):
		cause = nas.EMMCongestion
	}
	return cause, "S6a: " + err.Error()
}

// passes reports whether a cause is a fault of the network, and no verdict on the subscriber.
func passes(cause nas.EMMCause) bool {
	return cause == nas.EMMNetworkFailure || cause == nas.EMMCongestion
}

// barred returns why the subscription does not allow the device where it is.
func (d *device) barred() error {
	forbidden := eps.NoWBEUTRAN
	if d.mode == nas.NBS1 {
		forbidden = eps.NoNBIoT
	}
	switch {
	case d.subscription.Barred:
		return errBarred
	case d.subscription.Restriction&forbidden != 0:
		return diameter.RATNotAllowed
	}
	return nil
}

// updateLocation registers d at its HSS and takes its subscription (TS 29.272 5.2.1.1).
func (m *core) updateLocation(d *device, attach bool, done func(error)) {
	ulr := s6a.ULR{IMSI: d.imsi, IMEI: d.imei, RAT: s6a.EUTRAN, Flags: s6a.S6aIndicator, VisitedPLMN: d.tai.PLMN}
	if d.mode == nas.NBS1 {
		ulr.RAT = s6a.NBIoT
	}
	if attach {
		ulr.Flags |= s6a.InitialAttach
	}
	m.step(d.imsi, trace.S6a, true, "Update Location Request")
	d.updating++
	m.hss.UpdateLocation(hssclient.Update{ULR: ulr, Batch: d.batched}, func(ula s6a.ULA, err error) {
		m.post(func() {
			if err == nil && ula.Subscription == nil {
				err = errNoSubscription
			}
			if err == nil {
				m.obtained.Add(1)
				m.step(d.imsi, trace.S6a, false, "Update Location Answer")
				d.subscription, d.located, d.confirmed = m.profiles.share(ula.Subscription), true, true
				for _, change := range d.overtaking {
					d.amend(change)
				}
				m.touch(d)
				err = cmp.Or(m.checkCard(d, ula.KeyTag), d.barred())
			}
			d.updating--
			if d.updating == 0 {
				d.overtaking = nil
			}
			done(err)
		})
	})
}

// confirm does what waited for a device's next call, and then runs next. It waits
// for the HSS only briefly, so a restarted MME serves its fleet while the HSS is down.
func (c *conn) confirm(next func()) {
	m, d := c.core, c.dev
	if d.urrpMME && d.state == registered {
		d.urrpMME = false
		m.hss.Notify(s6a.NOR{IMSI: d.imsi, Flags: s6a.UEReachable}, func(error) {})
	}
	if d.confirmed || d.state != registered {
		next()
		return
	}
	turn := c.turn
	proceed := func() {
		if c.turn == turn {
			c.turn++
			m.timers.Stop(&c.timer)
			next()
		}
	}
	m.after(&c.timer, hssPatience, proceed)
	m.confirmLocation(d, proceed)
}

// confirmLocation registers d at the HSS again, and detaches it if it may not stay.
func (m *core) confirmLocation(d *device, done func()) {
	d.confirmed = true
	m.updateLocation(d, false, func(err error) {
		defer done()
		if d.state != registered {
			return
		}
		if err == nil {
			m.enforceSubscription(d)
			return
		}
		switch cause, why := m.causeOf(err); {
		case errors.Is(err, errCardReplaced):
			m.detachByNetwork(d, nas.ReattachRequired, err.Error())
		case !passes(cause):
			d.keyDue = true
			m.detachByNetwork(d, nas.ReattachNotRequired, why)
		default:
			d.confirmed = false
			m.confirmLater(d)
		}
	})
}

func (m *core) confirmLater(d *device) {
	if d.conn != nil && !d.confirmed {
		m.after(&d.timer, confirmPause, func() { m.confirmConnected(d) })
	}
}

// confirmConnected is for a device that may never call, as it is connected already.
func (m *core) confirmConnected(d *device) {
	if d.conn != nil && d.state == registered && !d.confirmed && !d.transferPending() {
		m.confirmLocation(d, func() {})
	}
}

func (m *core) tellPurged(d *device) {
	m.step(d.imsi, trace.S6a, true, "Purge UE Request")
	m.hss.Purge(d.imsi, func(s6a.PUAFlags, error) {}) // if it is lost, the HSS keeps a stale location
}

// onHSS takes a request from the HSS, and returns the answer.
func (m *core) onHSS(body diameter.Body) (diameter.Result, diameter.Body) {
	switch req := body.(type) {
	case *s6a.CLR:
		m.cancelLocation(req)
	case *s6a.IDR:
		return m.changeSubscription(req.IMSI, "Insert Subscriber Data Request", func(d *device) (eps.Subscription, bool) {
			d.urrpMME = d.urrpMME || req.Flags&s6a.ReachabilityRequest != 0
			return req.Data.Apply(*d.subscription), true
		}), nil
	case *s6a.DSR:
		return m.changeSubscription(req.IMSI, "Delete Subscriber Data Request", func(d *device) (eps.Subscription, bool) {
			return withdraw(*d.subscription, req)
		}), nil
	case *s6a.RSR:
		m.homeReset(req.Prefixes)
	case *s6a.EnvelopeRequest:
		return m.fromHome(req.Envelope)
	default:
		return diameter.CommandUnsupported, nil
	}
	return diameter.Success, nil
}

// cancelLocation is TS 29.272 5.2.1.2.2.
func (m *core) cancelLocation(req *s6a.CLR) {
	withdrawn := req.Type == s6a.SubscriptionWithdrawal || req.Flags&s6a.ReattachRequired != 0
	if withdrawn {
		m.withdrawals.add(req.IMSI)
	}
	d := m.byIMSI[req.IMSI]
	if d == nil {
		return
	}
	d.keyDue = d.keyDue || withdrawn // its key now serves only to tell it so
	m.step(d.imsi, trace.S6a, false, "Cancel Location Request")
	if req.Type == s6a.MMEUpdate && d.state == registered && !d.located {
		return // it is about an earlier stay: the device has come back over S10
	}
	d.located = false
	switch {
	case req.Flags&s6a.ReattachRequired != 0:
		m.detachByNetwork(d, nas.ReattachRequired, "the HSS wants it to attach again")
	case req.Type == s6a.SubscriptionWithdrawal:
		m.detachByNetwork(d, nas.ReattachNotRequired, "the HSS withdrew its subscription")
	case d.transferPending(): // S10 will tell whose its sessions are
		d.cancelled = true
	default:
		m.attachedElsewhere(d)
	}
}

// attachedElsewhere ends d's sessions, as it may now be at another gateway (TS 23.401 5.3.2.1).
func (m *core) attachedElsewhere(d *device) {
	m.endSessions(d)
	m.movedAway(d)
}

// movedAway forgets a device that another MME now serves. The gateway is not
// told: it has handed over the sessions under the same TEID.
func (m *core) movedAway(d *device) {
	if d.state == deregistered {
		return
	}
	m.abandonSessions(d)
	m.deregister(d)
	if d.conn != nil {
		d.conn.release(s1ap.CauseNormalRelease)
	}
	d.security = nas.Security{} // only one MME may go on counting under it
	m.report("cancel location", d.imsi, time.Time{}, trace.Success, "it has moved to another MME")
}

// amendment returns a device's subscription as the HSS wants it, or false if that cannot be.
type amendment func(*device) (eps.Subscription, bool)

func (d *device) amend(change amendment) bool {
	changed, ok := change(d)
	if ok {
		d.subscription = &changed
	}
	return ok
}

// changeSubscription is TS 29.272 5.2.2.1.2 and 5.2.2.2.2.
func (m *core) changeSubscription(imsi eps.IMSI, name string, change amendment) diameter.Result {
	d := m.byIMSI[imsi]
	if d == nil || d.subscription == nil && d.updating == 0 {
		return diameter.UserUnknown
	}
	m.step(imsi, trace.S6a, false, name)
	if d.updating > 0 {
		d.overtaking = append(d.overtaking, change)
	}
	if d.subscription == nil {
		return diameter.Success
	}
	before := d.ambr()
	if !d.amend(change) {
		return diameter.UnableToComply
	}
	m.enforceSubscription(d)
	m.announceAMBR(d, before)
	return diameter.Success
}

// withdraw reports false if the request would take the default APN.
func withdraw(s eps.Subscription, req *s6a.DSR) (eps.Subscription, bool) {
	if req.Flags&s6a.WithdrawAPNs != 0 {
		gutiAllocated := func(a eps.APNConfig) bool { return slices.Contains(req.ContextIDs, a.ContextID) }
		if len(s.APNs) > 0 && gutiAllocated(s.APNs[0]) {
			return s, false
		}
		s.APNs = slices.DeleteFunc(slices.Clone(s.APNs), gutiAllocated)
	}
	if req.Flags&s6a.WithdrawPeriodicTAU != 0 {
		s.PeriodicTAU = 0
	}
	if req.Flags&s6a.WithdrawMSISDN != 0 {
		s.MSISDN = ""
	}
	return s, true
}

// enforceSubscription takes from a device what it may no longer have.
func (m *core) enforceSubscription(d *device) {
	if err := d.barred(); err != nil {
		m.detachByNetwork(d, nas.ReattachNotRequired, err.Error())
		return
	}
	for _, p := range slices.Clone(d.pdns) {
		switch {
		case p.ended, subscribed(d.subscription, p.apn) != nil:
		case d.isLast(p):
			m.detachByNetwork(d, nas.ReattachRequired, fmt.Sprintf("APN %q was withdrawn", p.apn))
		default:
			m.deleteSession(d, p)
			m.deactivate(d, p.bearers[0], nas.DeactivateBearerRequest{Cause: nas.ESMRegularDeactivation}, nil)
		}
	}
}

// homeLost drops what an HSS can no longer withdraw.
func (m *core) homeLost() {
	m.groups.engine.Purge(m.now)
	m.withdrawals.addEveryone()
}

// homeReset has devices register again (TS 29.272 5.2.4.1.2): the connected
// ones now, and the others at their next call.
func (m *core) homeReset(prefixes []string) {
	m.homeLost()
	for imsi, d := range m.byIMSI {
		if len(prefixes) == 0 || slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(imsi.String(), p) }) {
			d.confirmed = false
		}
	}
	m.sweep(func(d *device) bool { return d.conn != nil && !d.confirmed }, m.confirmConnected)
}
