package mme

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// The modem checks each KeNB against its keyCount.

func TestEachRequestOnAConnectionGivesAnotherKeNB(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.attach()
	u.request.Identity, u.request.KSI = nas.GUTIIdentity(u.guti), u.security.KSI
	for _, u.pdn.PTI = range []nas.PTI{2, 3} { // the second replaces the first
		u.keyCount = u.security.UplinkCount
		u.sendPDU(u.attachPDU(nas.Integrity))
		hearS1[s1ap.InitialContextSetupRequest](u)
	}
}

func TestKeNBFollowsTheLastSecurityModeComplete(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.pdn.InformationTransfer = true
	u.startAttach()
	u.answerChallenge()
	r.wait(r.cfg.Timers.T3460)
	check.Is(t, "commands", r.count("Security Mode Command"), 2)
	u.secured = true
	for u.keyCount = range uint32(2) {
		u.sendPDU(u.protect(nas.CipheredNewContext, &nas.SecurityModeComplete{}))
	}
	u.send(&nas.ESMInformationResponse{ESMHeader: u.pdn.ESMHeader})
	u.completeAttach()
}

func TestUsingANewGUTIConfirmsIt(t *testing.T) {
	for name, call := range map[string]func(*modem){
		"service request": func(u *modem) { u.resume() },
		"update": func(u *modem) {
			req := &nas.TAURequest{KSI: u.security.KSI, OldGUTI: u.guti}
			u.guti.GUMMEI.Code, u.guti.MTMSI = 0, 0 // outside its area, it gives the eNB no S-TMSI
			u.connect(u.protect(nas.Integrity, req))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(c *Config) { c.Security.GUTILifetime = 30 * time.Minute })
			u := r.idleModem()
			r.wait(40 * time.Minute)
			u.resume()
			old, given := u.guti, hear[nas.GUTIReallocationCommand](u).GUTI
			u.guti = given
			u.goIdle() // its answer is lost
			call(u)
			check.Is(t, "whether the GUTI that it has is known", r.byGUTI(given) != nil, true)
			check.Is(t, "whether the one before is", r.byGUTI(old) != nil, false)
		})
	}
}

func TestAConnectionThatAsksForNothingIsReleased(t *testing.T) {
	r := newRig(t)
	u := r.idleModem()
	u.connect(u.protect(nas.Integrity, &nas.TAUComplete{}))
	u.released()
	r.wait(2 * time.Hour)
	r.empty()
}

func TestAnAnswerToARetransmissionIsNoSecondSyncFailure(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.card = aka.NewCard(testIMSI, testKeys, aka.NewSQN(5000, 0))
	u.startAttach()
	r.wait(r.cfg.Timers.T3460)
	u.answerChallenge()
	u.answerChallenge() // the copy, when the new challenge is already on its way
	u.authenticate()
	u.completeAttach()
}
