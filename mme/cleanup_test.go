package mme

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

func TestAnAttachElsewhereEndsTheSessionsHere(t *testing.T) {
	for _, kind := range []s6a.CancellationType{s6a.MMEUpdate, s6a.InitialAttachProcedure} {
		r := newRig(t)
		r.idleModem()
		r.hss.request("Cancel Location", &s6a.CLR{IMSI: testIMSI, Type: kind})
		r.empty()
		check.Is(t, "purges", r.count("Purge UE"), 0)
	}
}

func TestAChangeThatOvertakesUpdateLocationHolds(t *testing.T) {
	bar := &s6a.IDR{IMSI: testIMSI, Data: s6a.SubscriptionData{Subscription: eps.Subscription{Barred: true}, Parts: s6a.PartBarring}}
	r := newRig(t)
	u := r.newModem(0)
	u.startAttach()
	r.hss.silent = true
	u.authenticate()
	check.Is(t, "the answer", r.hss.try("Insert Subscriber Data", bar), diameter.Success)
	r.hss.answerUpdates()
	check.Is(t, "the cause", hear[nas.AttachReject](u).Cause, nas.EMMNoSuitableCells)

	r = newRig(t)
	u = r.idleModem()
	r.hss.request("Reset", &s6a.RSR{})
	r.hss.silent = true
	u.requestService()
	r.wait(hssPatience)
	u.confirmContext()
	r.hss.request("Delete Subscriber Data", &s6a.DSR{IMSI: testIMSI, Flags: s6a.WithdrawAPNs, ContextIDs: []uint32{2}})
	r.hss.answerUpdates()
	check.Is(t, "the withdrawn APN", subscribed(r.byIMSI[testIMSI].subscription, "meters"), nil)
}

func TestLosingEveryPDNAtOnceDetaches(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.attach()
	second := u.connectPDN("meters")
	r.sgw.request(testIMSI, &gtp.DeleteBearerRequest{LinkedEBI: second})
	r.sgw.request(testIMSI, &gtp.DeleteBearerRequest{LinkedEBI: 5})
	check.Is(t, "the detach", hear[nas.NetworkDetachRequest](u).Type, nas.ReattachRequired)
	check.Is(t, "answers to the gateway", r.count("Delete Bearer Response"), 2)
}

func TestABusySGWIsAskedAgainToDelete(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.attach()
	r.sgw.busy = true
	u.detach()
	r.wait(time.Minute)
	r.sgw.busy = false
	r.empty()
}

func TestAFailedAttachDoesNotCancelADeletion(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.attach()
	r.sgw.silent = true
	u.detach()
	r.wait(15 * time.Second)
	u.startAttach()
	u.authenticate()
	r.wait(time.Minute)
	r.sgw.silent = false
	r.empty()
}

func TestACrashLeavesNoSessionAtTheSGW(t *testing.T) {
	for name, begin := range map[string]func(*rig, *modem){
		"during an attach": func(_ *rig, u *modem) {
			u.startAttach()
			u.authenticate()
		},
		"between tries to delete": func(r *rig, u *modem) {
			u.attach()
			r.sgw.silent = true
			u.detach()
			r.wait(15 * time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.keepState()
			begin(r, r.newModem(0))
			check.Is(t, "sessions before", len(r.sgw.sessions), 1)
			r.sgw.silent = false
			r.crash()
			r.wait(time.Hour) // one that was sent Attach Accept stays until it misses its update
			r.empty()
			r.crash()
			check.Is(t, "timers after another crash", r.timers.Len(), 0)
		})
	}
}

func TestDataStillWaitsAfterAModifyBearerIsLost(t *testing.T) {
	r := newRig(t)
	u := r.idleModem()
	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{EBI: 5})
	r.sgw.silent = true
	u.resume()
	r.cell.common = nil
	r.wait(10 * time.Second)
	take[s1ap.Paging](t, &r.cell.common)
}

func TestAnSGWThatLacksOneBearerKeepsNoOther(t *testing.T) {
	r := newRig(t)
	r.newModem(0).attach()
	d := r.byIMSI[testIMSI]
	r.contextLost(d, &gtp.Incoming{Header: gtp.Header{TEID: d.teid}, Message: &gtp.ModifyBearerResponse{Cause: gtp.ContextNotFound}})
	r.empty()
}

func TestAnSGWsCounterIsStoredBeforeItsSessions(t *testing.T) {
	r := newRig(t)
	var c *committer
	counters := make(chan int)
	c = r.newCommitter(func(event) { counters <- len(c.meta.Peers) })
	e, err := gtp.Listen(gtp.Options{Listen: netip.MustParseAddrPort("127.0.0.1:0"), EchoInterval: -1})
	check.NoError(r, err)
	c.watch(e, nil)
	e.Watch(r.cfg.S11.SGWs[0], gtp.Some[gtp.RestartCounter](7))
	r.whenStored(nil)
	c.submit(r.core)
	go c.run()
	check.Is(t, "the counters that are stored", <-counters, 1)
	c.drain()
	check.NoError(r, errors.Join(e.Close(), c.close()))
}

func TestASessionIsConfirmedIfItsDeviceGoesIdleFirst(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.startAttach()
	u.authenticate()
	empty := r.sgw.fillWindow()
	u.completeAttach()
	r.cell.send(&s1ap.Reset{Cause: s1ap.CauseOMIntervention})
	r.sgw.got = nil
	empty()
	take[gtp.ReleaseAccessBearersRequest](t, &r.sgw.got)
}

func TestARequestAboutAnEarlierAttachSparesTheNext(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.attach()
	late := &gtp.Incoming{
		Header: gtp.Header{Type: gtp.TypeDeleteBearerRequest, TEID: r.byIMSI[testIMSI].teid}, Message: &gtp.DeleteBearerRequest{LinkedEBI: 5},
	}
	u.detach()
	r.newModem(0).attach()
	r.onGTP(late)
	check.Is(t, "the answer", take[gtp.DeleteBearerResponse](t, &r.sgw.got).Cause, gtp.ContextNotFound)
	check.Is(t, "devices registered", r.counts.states[registered], 1)
}

func TestADeviceLeavesItsSGWOnlyIfThatIsDown(t *testing.T) {
	r := newRig(t, func(c *Config) { c.S11.SGWs = append(c.S11.SGWs, netip.MustParseAddrPort("127.0.0.7:2123")) })
	d := r.obtain(testIMSI)
	r.chooseSGW(d)
	first := d.s11.sgw
	for range 20 {
		r.chooseSGW(d)
		check.Is(t, "its gateway", d.s11.sgw, first)
	}
	first.down = true
	r.chooseSGW(d)
	check.Is(t, "whether it stays", d.s11.sgw == first, false)
}

func TestACancelLocationDuringAContextTransferHolds(t *testing.T) {
	r := newRig(t)
	r.idleModem()
	l := r.withholdKey(r.byIMSI[testIMSI])
	r.hss.request("Cancel Location", &s6a.CLR{IMSI: testIMSI, Type: s6a.MMEUpdate})
	check.Is(t, "sessions during the transfer", len(r.sgw.sessions), 1)
	r.endTransferHere(l)
	r.settle()
	check.Is(t, "sessions after it", len(r.sgw.sessions), 0)
	r.empty()
}

func TestAnAttachEndsTheWaitForAnEarlierContextSetup(t *testing.T) {
	r := newRig(t)
	u := r.idleModem()
	u.requestService()
	hearS1[s1ap.InitialContextSetupRequest](u)
	r.wait(contextTimeout - time.Second)
	r.sgw.silent = true
	u.request.Identity, u.request.KSI = nas.GUTIIdentity(u.guti), u.security.KSI
	u.sendPDU(u.attachPDU(nas.Ciphered))
	r.wait(2 * time.Second)
	check.Is(t, "whether its attach goes on", r.byIMSI[testIMSI].state, attaching)
}
