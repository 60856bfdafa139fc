package mme

import (
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// snapshot copies files, and returns what puts the copies back.
func (r *rig) snapshot(paths ...string) (restore func()) {
	copies := map[string][]byte{}
	for _, path := range paths {
		b, err := os.ReadFile(path)
		check.NoError(r, err)
		copies[path] = b
	}
	return func() {
		for path, b := range copies {
			check.NoError(r, os.WriteFile(path, b, 0o600))
		}
	}
}

// The modem refuses a downlink COUNT that it has seen, and checks each KeNB.
func TestACountAheadOfItsRecordIsAuthenticatedAfresh(t *testing.T) {
	for name, call := range map[string]func(*modem){
		"service request": func(u *modem) { u.requestService(); u.authenticate(); u.confirmContext() },
		"attach":          func(u *modem) { u.attachByContext(); u.authenticate(); u.completeAttach() },
		"update": func(u *modem) {
			u.update(nas.TAURequest{Type: nas.TAUpdate, Active: true})
			u.authenticate()
			u.guti = hear[nas.TAUAccept](u).GUTI
			u.confirmContext()
			u.send(&nas.TAUComplete{})
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.keepState()
			u := r.idleModem()
			revert := r.snapshot(r.state, r.state+"-mark") // of the whole machine
			u.updates()
			revert()
			r.crash(u)

			r.hss.err = errNoSubscription
			u.requestService()
			check.Is(t, "the cause while the HSS fails", hear[nas.ServiceReject](u).Cause, nas.EMMNetworkFailure)
			u.released()
			r.hss.err = nil
			r.crash(u) // which must not make the key look safe

			call(u)
			u.stillWorks()
			check.Is(t, "sessions", len(r.sgw.sessions), 1)
		})
	}
}

func TestAReplayGetsNothingUnderAnOlderFile(t *testing.T) {
	r := newRig(t)
	r.keepState()
	u := r.idleModem()
	revert := r.snapshot(r.state)
	u.updates()
	revert()
	for range 2 {
		r.crash()
	}
	u.cell = r.cell
	u.connect(u.lastPDU) // its COUNT is just the one that the old record expects
	hear[nas.AuthenticationRequest](u)
	check.Is(t, "whether the challenge was protected", u.secured, false)

	u.connect(u.protect(nas.Integrity, &nas.DetachRequest{Type: nas.EPSDetach, KSI: u.security.KSI, Identity: nas.GUTIIdentity(u.guti)}))
	hear[nas.DetachAccept](u)
	check.Is(t, "sessions after its detach", len(r.sgw.sessions), 0)
}

func TestUnansweredDownlinkIsNotCountedAgainAfterASnapshot(t *testing.T) {
	r := newRig(t)
	r.keepState()
	u := r.nbModem()
	u.attach()
	revert := r.snapshot(r.state, r.state+"-mark")
	u.downlink("one")
	u.downlink("two")
	revert()
	r.crash()
	u.cell = r.newCell(2, u.cell.tai, true)
	u.sendData("reading", 0)
	hear[nas.ServiceAccept](u)
}

func TestADeviceThatWasSentAttachAcceptSurvivesACrash(t *testing.T) {
	r := newRig(t)
	r.keepState()
	u := r.newModem(0)
	u.startAttach()
	u.authenticate()
	u.guti = hear[nas.AttachAccept](u).GUTI
	u.protect(nas.Ciphered, &nas.AttachComplete{ESM: u.encode(&nas.ActivateDefaultBearerAccept{})}) // which is lost
	r.crash()
	u.cell, u.s1 = r.cell, nil
	take[gtp.ReleaseAccessBearersRequest](t, &r.sgw.got)
	r.wait(10 * time.Minute)
	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{})
	check.Is(t, "the name by which it is paged", take[s1ap.Paging](t, &r.cell.common).ID.STMSI, u.guti.STMSI())
	u.requestService()
	u.authenticate()
	u.confirmContext()
	u.stillWorks()
	check.Is(t, "sessions that were made", r.count("Create Session"), 1)
}

func TestAnAcceptThatFailsLeavesNoRecord(t *testing.T) {
	r := newRig(t)
	r.keepState()
	u := r.newModem(0)
	u.startAttach()
	u.authenticate()
	u.goIdle()
	r.crash()
	check.Is(t, "devices", len(r.byIMSI), 0)
	r.empty()
}

func TestStoredDevicesAttachAgainAfterAChangeOfAddress(t *testing.T) {
	elsewhere := netip.MustParseAddrPort("127.0.0.13:2123")
	for name, change := range map[string]func(*Config){
		"the gateway's": func(c *Config) { c.S11.SGWs = []netip.AddrPort{elsewhere} },
		"our own":       func(c *Config) { c.S11.Listen = elsewhere },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.keepState()
			u := r.idleModem()
			change(&r.cfg)
			r.crash()
			r.dropENB(r.cell.enb, "it is slow to come back")
			r.wait(time.Minute)
			u.cell = r.newCell(1, r.cell.tai, false)
			take[s1ap.Paging](t, &u.cell.common)
			take[gtp.DeleteSessionRequest](t, &r.sgw.got)
			u.requestService()
			u.detachedByNetwork(nas.ReattachRequired)
			u.attachByContext()
			u.completeAttach()
			check.Is(t, "its gateway", r.byIMSI[testIMSI].s11.sgw.addr, r.cfg.S11.SGWs[0])
			check.Is(t, "the gateways that are shown", len(r.stats().Gateways), 1)
		})
	}
}

func TestAStoredKeyIsReplacedIfItsCipherHasGone(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Security.Ciphering = []nas.EEA{nas.EEA0} })
	r.keepState()
	u := r.idleModem()
	r.cfg.Security = DefaultConfig().Security
	r.crash(u)
	u.requestService()
	u.authenticate()
	u.confirmContext()
	check.Is(t, "the cipher", u.security.EEA, nas.EEA2)
}

func TestAnSGWIsUpOnlyOnceItHasAnswered(t *testing.T) {
	r := newRig(t)
	r.sgw.silent = true
	r.echoSGWs()
	r.wait(time.Minute)
	check.Is(t, "a silent gateway", r.stats().Gateways[0].Up, false)
	r.sgw.silent = false
	r.wait(10 * time.Second)
	check.Is(t, "one that has come back, with no traffic", r.stats().Gateways[0].Up, true)
	r.empty()
}

// A service request brings a device no NAS message, so it hears of no skip.
func TestSkippedCountsStayWithinWhatADeviceCanFollow(t *testing.T) {
	r := newRig(t)
	r.keepState()
	u := r.newModem(0)
	u.attach()
	for range 5 {
		r.crash(u)
		u.requestService()
		if len(u.inbox) > 0 {
			u.authenticate()
		}
		u.confirmContext()
	}
	u.goIdle()
	u.updates()
	check.Is(t, "vectors used", r.count("Authentication Information"), 2)
}
