package mme

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// meter returns an idle NB-IoT device that updates once a day, and has asked for more.
func (r *rig) meter(requested func(*nas.AttachRequest)) *modem {
	u := r.nbModem()
	u.request.T3412Extended = nas.NewTimer3(24 * time.Hour)
	requested(&u.request)
	u.attach()
	u.goIdle()
	return u
}

func activeFor(d time.Duration) func(*nas.AttachRequest) {
	return func(req *nas.AttachRequest) { req.T3324 = nas.NewTimer(d) }
}

func rarelyListening(req *nas.AttachRequest) {
	req.EDRX = nas.NewEDRX(nas.NBS1, 1024*s1ap.Hyperframe, 2560*time.Millisecond)
}

func (r *rig) heldForADay() {
	r.Helper()
	if ack := take[gtp.DownlinkDataAcknowledge](r, &r.sgw.got); ack.BufferingDuration < 23*time.Hour {
		r.Errorf("the gateway is told %+v", ack)
	}
}

func TestDataWaitsForADeviceThatFallsAsleepWhilePaged(t *testing.T) {
	r := newRig(t)
	u := r.meter(activeFor(2 * time.Second))
	u.downlink("crossed the release")
	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{EBI: 5})
	r.heldForADay()
	r.wait(time.Hour)
	check.Is(t, "pages", r.count("Paging"), 1)
	u.update(nas.TAURequest{Type: nas.PeriodicUpdate})
	check.Is(t, "the data", string(hear[nas.ESMDataTransport](u).Data), "crossed the release")
}

func TestDataWaitsForADeviceThatSleepsBeforeItsNextWindow(t *testing.T) {
	r := newRig(t)
	r.meter(func(req *nas.AttachRequest) {
		rarelyListening(req)
		req.T3324 = nas.NewTimer(3 * time.Hour)
	})
	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{EBI: 5})
	r.wait(12 * time.Hour)
	check.Is(t, "pages", r.count("Paging"), 1)
	check.Is(t, "whether the data waits", r.byIMSI[testIMSI].dataWaiting, true)
}

func TestDataThatComesDuringAnUpdateIsNotLost(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.request.T3412Extended = nas.NewTimer3(24 * time.Hour)
	u.attach()
	u.goIdle()
	r.wait(24 * time.Hour)
	u.update(nas.TAURequest{Type: nas.PeriodicUpdate, T3324: nas.NewTimer(0), T3412Extended: u.request.T3412Extended})
	u.authenticate()
	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{EBI: 5})
	r.heldForADay()
}

// The gateway sends all that it has at once, which may be more than we would hold.
func TestHeldDataIsFetchedOnlyAfterTheUpdate(t *testing.T) {
	r := newRig(t)
	u := r.meter(activeFor(0))
	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{EBI: 5})
	r.wait(24 * time.Hour)
	r.ladder = nil
	u.update(nas.TAURequest{Type: nas.PeriodicUpdate})
	u.authenticate()
	u.guti = hear[nas.TAUAccept](u).GUTI
	check.Is(t, "fetches before it completes", r.count("Modify Bearer"), 0)
	u.send(&nas.TAUComplete{})
	check.Is(t, "fetches after", r.count("Modify Bearer"), 1)
	for range 2 * maxHeld {
		u.downlink("x")
		hear[nas.ESMDataTransport](u)
	}
}

func TestTheSGWDoesNotWaitForADistantWindow(t *testing.T) {
	r := newRig(t)
	r.meter(rarelyListening)
	r.sgw.request(testIMSI, &gtp.UpdateBearerRequest{Bearers: []gtp.Bearer{{EBI: 5}}, AMBR: voice.MBR})
	check.Is(t, "the refusal", take[gtp.DeleteBearerResponse](t, &r.sgw.got).Cause, gtp.UEInPowerSaving)
	check.Is(t, "tasks held", len(r.byIMSI[testIMSI].held), 0)
}

func TestReleaseAssistanceOutlastsANewKeyAndGUTI(t *testing.T) {
	r := newRig(t)
	u := r.meter(activeFor(0))
	r.wait(24 * time.Hour)
	u.sendData("the daily reading", nas.NoFurtherData)
	u.authenticate()
	check.Is(t, "the packets", len(r.sgw.packets), 1)
	u.guti = hear[nas.GUTIReallocationCommand](u).GUTI
	u.send(&nas.GUTIReallocationComplete{})
	u.released()
}

func TestMoreDataWithdrawsReleaseAssistance(t *testing.T) {
	r := newRig(t)
	u := r.meter(activeFor(0))
	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{EBI: 5})
	u.sendData("last", nas.NoFurtherData)
	u.send(&nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: 5}, Data: []byte("or not")})
	r.wait(2 * deliveryTime)
	check.Is(t, "releases", len(u.s1), 0)
}

func TestEachGUTIIsPagedInItsOwnWindow(t *testing.T) {
	r := newRig(t)
	u := r.meter(rarelyListening)
	r.wait(24 * time.Hour)
	u.sendData("x", 0)
	u.goIdle() // before it hears of its new GUTI
	r.wait(time.Second)
	d := r.byIMSI[testIMSI]
	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{EBI: 5})
	for range 2 {
		for u.cell.common = nil; len(u.cell.common) == 0; {
			next, _ := r.timers.Next()
			r.wait(next.Sub(r.now))
		}
		tmsi := take[s1ap.Paging](t, &u.cell.common).ID.STMSI.MTMSI
		check.Is(t, "the time to its window", nextPagingWindow(r.now, tmsi, d.mode, d.edrx).Sub(r.now), 0)
	}
}

func TestADetachWaitsForThePagingWindow(t *testing.T) {
	r := newRig(t)
	u := r.meter(rarelyListening)
	r.sgw.restart()
	for end := r.now.Add(3 * time.Hour); r.count("Paging") == 0 && r.now.Before(end); {
		r.wait(5 * time.Second)
	}
	check.Is(t, "pages", r.count("Paging"), 1)
	u.sendData("x", 0)
	check.Is(t, "the detach", hear[nas.NetworkDetachRequest](u).Type, nas.ReattachRequired)
	u.send(&nas.DetachAccept{})
	r.empty()
}
