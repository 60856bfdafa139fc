package mme

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// Each test has a stranger use a working device's identity.

func victimAndStranger(t testing.TB) (r *rig, victim, stranger *modem) {
	r = newRig(t)
	victim = r.newModem(0)
	victim.attach()
	return r, victim, r.newModem(0)
}

func TestWrongRES(t *testing.T) {
	r, victim, stranger := victimAndStranger(t)
	wrong, err := aka.NewRES(make([]byte, 8))
	check.NoError(r, err)
	stranger.request.Identity = nas.GUTIIdentity(victim.guti)
	stranger.startAttach()
	stranger.send(&nas.AuthenticationResponse{RES: wrong})
	hear[nas.IdentityRequest](stranger)
	stranger.send(&nas.IdentityResponse{Identity: nas.IMSIIdentity(testIMSI)})
	hear[nas.AuthenticationReject](stranger)
	r.wait(deliveryTime)
	stranger.released()
	victim.stillWorks()
}

func TestForgedAUTS(t *testing.T) {
	_, victim, stranger := victimAndStranger(t)
	stranger.startAttach()
	stranger.send(&nas.AuthenticationFailure{Cause: nas.EMMSynchFailure, AUTS: aka.AUTS{1}})
	check.Is(t, "the cause", hear[nas.AttachReject](stranger).Cause, nas.EMMNetworkFailure)
	victim.stillWorks()
}

func TestReplays(t *testing.T) {
	r, victim, stranger := victimAndStranger(t)
	victim.stillWorks()
	stranger.guti = victim.guti
	stranger.connect(victim.lastPDU)
	check.Is(t, "the cause", hear[nas.ServiceReject](stranger).Cause, nas.EMMUEIdentityCannotBeDerived)

	victim.send(&nas.PDNDisconnectRequest{ESMHeader: nas.ESMHeader{PTI: 4}, LinkedEBI: 5})
	victim.sendPDU(victim.lastPDU)
	check.Is(t, "answers to a request and its replay", len(victim.inbox), 1)
	r.reported("COUNT has been used")
	victim.stillWorks()
}

func TestUnprotectedMessagesChangeNothing(t *testing.T) {
	r, victim, stranger := victimAndStranger(t)
	detach := &nas.DetachRequest{Type: nas.EPSDetach, SwitchOff: true, Identity: nas.GUTIIdentity(victim.guti)}
	stranger.connect(stranger.protect(nas.Plain, detach))
	stranger.released()
	victim.sendPDU(victim.protect(nas.Plain, detach))
	victim.sendPDU(victim.protect(nas.Integrity, &nas.PDNDisconnectRequest{ESMHeader: nas.ESMHeader{PTI: 4}, LinkedEBI: 5}))
	r.reported("not ciphered")

	stranger.startAttach()
	stranger.answerChallenge()
	stranger.send(&nas.SecurityModeComplete{})
	r.reported("Security Mode Complete is not integrity protected")
	victim.stillWorks()
}

func TestAnotherENBCannotUseAConnection(t *testing.T) {
	r, victim, _ := victimAndStranger(t)
	other := r.newCell(2, r.cell.tai, false)
	other.send(&s1ap.UEContextReleaseRequest{UEIDs: victim.ids, Cause: s1ap.CauseUserInactivity})
	check.Is(t, "the cause", take[s1ap.ErrorIndication](t, &other.common).Cause, s1ap.CauseUnknownPairOfUEIDs)
	other.send(&s1ap.UEContextReleaseComplete{UEIDs: victim.ids})
	victim.stillWorks()
}

func TestGarbledMessagesGetTheStandardsAnswer(t *testing.T) {
	r, victim, stranger := victimAndStranger(t)
	r.cell.sendBytes([]byte{0x00, 0x0c, 0x40, 0x30, 0x00})
	check.Is(t, "for a cut S1AP PDU", take[s1ap.ErrorIndication](t, &r.cell.common).Cause, s1ap.CauseTransferSyntaxError)
	stranger.connect(stranger.attachPDU(nas.Plain)[:7])
	check.Is(t, "for a cut Attach Request", hear[nas.AttachReject](stranger).Cause, nas.EMMInvalidMandatoryInformation)
	stranger.connect([]byte{0x07, 0x01})
	check.Is(t, "for an unknown type", hear[nas.EMMStatus](stranger).Cause, nas.EMMMessageTypeNonExistent)
	victim.stillWorks()
}

func TestSecurityModeUndoesAnAlteredRequest(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.request.T3324 = nas.NewTimer(0) // put there on the way, to keep it from being paged
	u.startAttach()
	altered := u.lastPDU
	u.answerChallenge()
	check.Is(t, "HashMME", hear[nas.SecurityModeCommand](u).HashMME, aka.HashMME(altered))
	u.request.T3324, u.secured, u.keyCount = 0, true, 0
	u.sendPDU(u.protect(nas.CipheredNewContext, &nas.SecurityModeComplete{Replayed: u.encode(&u.request)}))
	check.Is(t, "the active time", u.completeAttach().T3324, 0)
}

func TestAPacketForNoTunnelGetsAnErrorIndication(t *testing.T) {
	r, victim, _ := victimAndStranger(t)
	teid := r.byIMSI[testIMSI].teid | 5 // its data does not travel over NAS
	r.give(s11uPacket{teid: teid, data: []byte{1}})
	check.Is(t, "whether its TEID is indicated", slices.Equal(r.sgw.unknown, []eps.TEID{teid}), true)
	check.Is(t, "messages to the device", len(victim.inbox), 0)
}

// A device that holds its key may say anything under it.
func FuzzAuthenticatedNAS(f *testing.F) {
	for _, msg := range []nas.Message{
		&nas.TAURequest{Active: true, OldGUTI: eps.GUTI{GUMMEI: eps.GUMMEI{PLMN: testPLMN}}},
		asksForMeters,
		&nas.ESMStatus{ESMHeader: nas.ESMHeader{EBI: 5}, Cause: nas.ESMInvalidEBI},
		&nas.UplinkGenericNASTransport{Type: nas.ContainerEnvelope, Container: []byte{1, 0, 11, 0}},
	} {
		b, _ := nas.Append(nil, msg)
		f.Add(b, b)
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		r := newRig(t)
		u := r.newModem(0)
		u.attach()
		clear(r.cell.devices)
		for _, plain := range [][]byte{first, second} {
			if pdu, err := u.security.Protect(nil, nas.Ciphered, plain, nas.Uplink); err == nil && len(pdu) < 10000 {
				u.sendPDU(pdu)
			}
		}
		r.forgetsAll()
	})
}

// Whatever the order of events, the core neither panics nor leaks.
func TestAnyOrderOfEvents(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		r := newRig(propertyTB{t, rt}, func(c *Config) { c.Security.KeyLifetime = time.Minute })
		u := r.newModem(0)
		if rapid.Bool().Draw(rt, "NB-IoT") {
			u = r.nbModem()
		}
		u.lenient = true
		u.attach()
		events := u.events()
		for _, i := range rapid.SliceOfN(rapid.IntRange(0, len(events)-1), 1, 60).Draw(rt, "events") {
			if r.byIMSI[testIMSI] == nil {
				break
			}
			if rapid.IntRange(0, 7).Draw(rt, "whether the SGW has room") < 7 {
				events[i]()
				continue
			}
			empty := r.sgw.fillWindow()
			events[i]()
			empty()
		}
		r.sgw.silent, r.hss.silent = false, false
		r.hss.answerUpdates()
		r.dropENB(u.cell.enb, "the test is over")
		r.wait(3 * time.Hour)
		r.empty()
	})
}

// propertyTB lets rapid shrink what the rig finds.
type propertyTB struct {
	testing.TB
	rt *rapid.T
}

func (p propertyTB) Errorf(format string, args ...any) { p.rt.Errorf(format, args...) }
func (p propertyTB) Fatalf(format string, args ...any) { p.rt.Fatalf(format, args...) }
func (p propertyTB) Fatal(args ...any)                 { p.rt.Fatal(args...) }
