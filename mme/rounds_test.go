package mme

import (
	"fmt"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

func envelopeRequest(envelope []byte) diameter.Body { return &s6a.EnvelopeRequest{Envelope: envelope} }

func bothModes(t *testing.T, test func(*testing.T, group.Mode)) {
	t.Run("own radio", func(t *testing.T) { test(t, group.OwnRadio) })
	t.Run("relayed", func(t *testing.T) { test(t, group.Relayed) })
}

func TestARoundLeavesItsMembersRegisteredAndIdle(t *testing.T) {
	r, g := newRoundRig(t)
	u, other := g.newMember(0, group.OwnRadio), g.newMember(1, group.OwnRadio)
	g.register(u, other)
	stats, seen := r.stats(), r.lookUp(testIMSI)
	check.Is(t, "registered, connected and connections", [3]int{stats.Registered, stats.Connected, stats.Connections}, [3]int{2, 0, 0})
	check.Is(t, "what is known of it", fmt.Sprint(seen.State, seen.IMEI, seen.TAI, seen.Sessions[0].IPv4, seen.Relay), fmt.Sprint(Idle, eps.IMEI("3534900698733190"), gatewayArea.String(), "10.45.0.2", " <nil>"))

	u.resume() // which checks KeNB
	r.sgw.request(other.card.IMSI(), &gtp.DownlinkDataNotification{EBI: 5})
	check.Is(t, "whom the eNB pages", take[s1ap.Paging](t, &r.cell.common).ID.STMSI, other.guti.STMSI())
	other.resume()
	r.goldenThroughGateways("round")
	u.stillWorks()
	other.goIdle()
	other.updates()
	r.forgetsAll()
}

func TestAMemberWithDataOverNASComesByItsRadio(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.newMember(0, group.OwnRadio)
	u.request.Capability, u.request.AdditionalUpdate = nas.NewUENetworkCapability(testCiphers, testIntegrity, nas.UECPCIoT), nas.PreferCPCIoT
	g.register(u)
	take[gtp.ReleaseAccessBearersRequest](t, &r.sgw.got)
	u.sendData("reading", nas.NoFurtherData)
	hear[nas.ServiceAccept](u.modem)
	check.Is(t, "what the SGW got", fmt.Sprint(r.sgw.packets), "[reading]")
}

func TestOneBadMemberInAHundredLeaves99Registered(t *testing.T) {
	const bad = 41
	for name, story := range map[string]struct {
		before func(*groupMember)
		after  func(*group.Answer)
	}{
		"a wrong proof":       {after: func(a *group.Answer) { a.Proof[15] ^= 1 }},
		"an altered box":      {after: func(a *group.Answer) { a.Box[0] ^= 1 }},
		"no answer":           {after: func(a *group.Answer) { a.Box = nil }},
		"a malformed request": {before: func(u *groupMember) { u.boxed = make([]byte, group.MaxRequest) }},
		"an unknown APN":      {before: func(u *groupMember) { u.pdn.APN = "elsewhere" }},
	} {
		t.Run(name, func(t *testing.T) {
			r, g := newRoundRig(t)
			members := g.hundredMembers()
			if story.before != nil {
				story.before(members[bad])
			}
			round := g.openRound(members...)
			if story.after != nil {
				story.after(&round.answers[bad])
			}
			round.respond()
			g.complete(append(members[:bad:bad], members[bad+1:]...)...)
			check.Is(t, "registered members", r.stats().Registered, 99)
			check.Is(t, "sessions", len(r.sgw.sessions), 99)
			r.forgetsAll()
		})
	}
}

func (g *mtcGateway) hundredMembers() (members []*groupMember) {
	for slot := range 100 {
		members = append(members, g.newMember(slot, group.Mode(slot%2)))
	}
	return members
}

func TestOneSlowMemberInAHundredHoldsTheOthersForASecond(t *testing.T) {
	r, g := newRoundRig(t)
	members := g.hundredMembers()
	round := g.openRound(members...)
	r.hss.silent = true
	round.respond()
	r.hss.unanswered = r.hss.unanswered[1:]
	r.hss.answerUpdates()
	r.wait(time.Second)
	round.takeResults()
	g.complete(members[1:]...)
	check.Is(t, "registered members", r.stats().Registered, 99)
	check.Is(t, "what the slow one waits for", r.lookUp(testIMSI).Waits[0].For, "Update Location Answer")

	r.wait(peerTimeout)
	round.takeResults()
	check.Is(t, "its cause", hear[nas.AttachReject](members[0].modem).Cause, nas.EMMNetworkFailure)
}

func TestAnAcceptThatFitsNoItemEndsOnlyItsOwnAttach(t *testing.T) {
	r, g := newRoundRig(t)
	members := g.hundredMembers()
	members[0].pdn.EPCO = []byte{0x80}
	r.sgw.epco = make([]byte, group.MaxItem)
	round := g.openRound(members...)
	round.respond()
	check.Is(t, "its cause", hear[nas.AttachReject](members[0].modem).Cause, nas.EMMNetworkFailure)
	g.complete(members[1:]...)
	check.Is(t, "sessions", len(r.sgw.sessions), 99)
}

func TestEachRefusalOfAMemberIsProtected(t *testing.T) {
	offer := func(ciphers ...nas.EEA) func(*rig, *groupMember) {
		return func(_ *rig, u *groupMember) {
			u.request.Capability = nas.NewUENetworkCapability(ciphers, testIntegrity, nas.UECPCIoT)
		}
	}
	box := func(change func([]byte) []byte) func(*rig, *groupMember) {
		return func(_ *rig, u *groupMember) { u.boxed = change(u.requestBytes()) }
	}
	for name, story := range map[string]struct {
		prepare func(*rig, *groupMember)
		cause   nas.EMMCause
		cipher  nas.EEA
	}{
		"only EEA0 offered":    {offer(nas.EEA0), nas.EMMSecurityCapabilitiesMismatch, nas.EEA2},
		"only EEA0 configured": {func(r *rig, _ *groupMember) { r.cfg.Security.Ciphering = []nas.EEA{nas.EEA0} }, nas.EMMSecurityCapabilitiesMismatch, nas.EEA2},
		"no cipher in common": {func(r *rig, u *groupMember) {
			r.cfg.Security.Ciphering = []nas.EEA{nas.EEA2}
			offer(nas.EEA0, nas.EEA3)(r, u)
		}, nas.EMMSecurityCapabilitiesMismatch, nas.EEA3},
		"one byte":        {box(func(b []byte) []byte { return b[:1] }), nas.EMMInvalidMandatoryInformation, nas.EEA2},
		"an unknown mode": {box(func(b []byte) []byte { b[0] = 2; return b }), nas.EMMInvalidMandatoryInformation, nas.EEA2},
		"a cut request": {func(r *rig, u *groupMember) {
			offer(nas.EEA1)(r, u)
			box(func(b []byte) []byte { return b[:len(b)-2] })(r, u)
		}, nas.EMMInvalidMandatoryInformation, nas.EEA1},
		"another message": {func(_ *rig, u *groupMember) {
			u.boxed = group.Request{Attach: u.encode(&nas.DetachAccept{})}.Append(nil)
		}, nas.EMMInvalidMandatoryInformation, nas.EEA2},
		"no data over NAS": {func(_ *rig, u *groupMember) {
			u.request.Capability = nas.NewUENetworkCapability(testCiphers, testIntegrity)
		}, nas.EMMNoSuitableCells, nas.EEA2},
		"an emergency": {func(_ *rig, u *groupMember) { u.request.Type = nas.EmergencyAttach }, nas.EMMNoSuitableCells, nas.EEA2},
		"a bar":        {func(r *rig, _ *groupMember) { r.hss.subscription.Barred = true }, nas.EMMNoSuitableCells, nas.EEA2},
		"access control": {func(r *rig, _ *groupMember) {
			r.cfg.AccessControl.HomeNetworks = []HomeNetwork{{PLMN: eps.MustPLMN("999/70")}}
		}, nas.EMMPLMNNotAllowed, nas.EEA2},
		"a gateway in another network": {func(r *rig, u *groupMember) {
			u.gateway.s1gw = r.newCell(s1GatewayID+1, eps.TAI{PLMN: eps.MustPLMN("999/70"), TAC: 1}, false)
		}, nas.EMMNoSuitableCells, nas.EEA2},
		"a full table":   {func(r *rig, _ *groupMember) { r.cfg.Overload.MaxDevices = 0 }, nas.EMMCongestion, nas.EEA2},
		"an HSS's fault": {func(r *rig, _ *groupMember) { r.hss.err = diameter.TooBusy }, nas.EMMNetworkFailure, nas.EEA2},
		"an empty pool":  {func(r *rig, _ *groupMember) { r.sgw.refusal = gtp.AllDynamicAddressesOccupied }, nas.EMMESMFailure, nas.EEA2},
	} {
		t.Run(name, func(t *testing.T) {
			r, g := newRoundRig(t)
			u := g.newMember(0, group.Relayed)
			story.prepare(r, u)
			g.openRound(u).respond()
			reject := hear[nas.AttachReject](u.modem)
			check.Is(t, "the cause", reject.Cause, story.cause)
			check.Is(t, "whether it has a back-off", reject.T3346 != 0, story.cause == nas.EMMCongestion)
			check.Is(t, "the cipher", u.security.EEA, story.cipher)
			r.forgetsAll()
		})
	}
}

func TestAMalformedRequestLeavesTheOldContext(t *testing.T) {
	_, g := newRoundRig(t)
	u, faulty := g.registered(group.Relayed), g.newMember(0, group.Relayed)
	faulty.boxed = []byte{1}
	g.openRound(faulty).respond()
	u.sendsReading("still here")
}

func TestTheIMSIIsThatOfTheEntryAndTheRequestHasItAll(t *testing.T) {
	r, g := newRoundRig(t)
	victim := r.newModem(7)
	victim.attach()
	u := g.newMember(0, group.OwnRadio)
	u.request.Identity, u.pdn.InformationTransfer, u.pdn.APN = nas.IMSIIdentity(victim.card.IMSI()), true, "meters"
	g.register(u)
	check.Is(t, "its APN", u.device().pdns[0].apn, "meters")
	victim.stillWorks()
}

func TestARepeatedResponseRegistersNobodyAgain(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.newMember(0, group.Relayed)
	round := g.openRound(u)
	r.hss.silent = true
	round.respond()
	round.respond()
	r.hss.answerUpdates()
	round.respond()
	g.complete(u)
	round.respond()
	check.Is(t, "Update Locations and Create Sessions", [2]int{len(r.hss.updates), r.count("Create Session")}, [2]int{1, 1})
	u.sendsReading("one context")
}

func TestALateResponseReplacesNoNewerContext(t *testing.T) {
	for name, meanwhile := range map[string]func(*mtcGateway, *groupMember) (stillWorks func()){
		"a later round": func(g *mtcGateway, u *groupMember) func() {
			g.openRound(u).respond()
			return func() { g.complete(u) }
		},
		"an item": func(_ *mtcGateway, u *groupMember) func() {
			u.sendsReading("before")
			return func() { u.sendsReading("after") }
		},
		"an attach alone": func(g *mtcGateway, _ *groupMember) func() {
			alone := g.rig.newModem(0)
			alone.attach()
			return alone.stillWorks
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, g := newRoundRig(t)
			u := g.registered(group.Relayed)
			late := g.openRound(u)
			r.wait(time.Millisecond)
			stillWorks := meanwhile(g, u)
			late.respond()
			late.gotEmptyAnswer(0)
			r.reported("its RESPONSE is late")
			stillWorks()
			check.Is(t, "sessions", len(r.sgw.sessions), 1)
		})
	}
	t.Run("a service request", func(t *testing.T) {
		r, g := newRoundRig(t)
		u := g.registered(group.OwnRadio)
		late := g.openRound(u)
		r.wait(time.Millisecond)
		u.resume()
		late.respond()
		late.gotEmptyAnswer(0)
		u.stillWorks()
	})
}

func TestARoundReplacesAnOlderContext(t *testing.T) {
	bothModes(t, func(t *testing.T, mode group.Mode) {
		r, g := newRoundRig(t)
		before := r.newModem(0)
		before.attach() // and its eNB never notices that it has gone
		u := g.newMember(0, mode)
		first := g.openRound(u)
		r.wait(time.Millisecond)
		second := g.openRound(u)
		r.hss.silent = true
		first.respond()
		before.released()
		second.respond()
		first.gotEmptyAnswer(0)
		r.hss.answerUpdates()
		second.takeResults()
		g.complete(u)
		check.Is(t, "sessions", len(r.sgw.sessions), 1)
		r.forgetsAll()
	})
}

func TestADetachAcceptDoesNotMakeTheNextRoundLate(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.registered(group.Relayed)
	r.detachByOperator(testIMSI, nas.ReattachRequired)
	round := g.openRound(u)
	r.wait(time.Millisecond)
	u.detachedThroughGateway(nas.ReattachRequired)
	round.respond()
	g.complete(u)
}

func TestAnyVerifiedUplinkCompletesTheAttach(t *testing.T) {
	for name, story := range map[string]struct {
		mode group.Mode
		call func(*groupMember)
	}{
		"a reading":         {group.Relayed, func(u *groupMember) { u.sendsReading("first") }},
		"a relayed update":  {group.Relayed, func(u *groupMember) { u.relay(u.periodicUpdate()); hearDown[nas.TAUAccept](u) }},
		"a service request": {group.OwnRadio, func(u *groupMember) { u.resume() }},
		"an update":         {group.OwnRadio, func(u *groupMember) { u.updates() }},
	} {
		t.Run(name, func(t *testing.T) {
			r, g := newRoundRig(t)
			u := g.newMember(0, story.mode)
			g.openRound(u).respond()
			hear[nas.AttachAccept](u.modem)
			u.uplink(u.attachComplete()) // which is lost
			story.call(u)
			r.wait(2 * group.RegistrationLifetime)
			check.Is(t, "registered members", r.stats().Registered, 1)
			u.heardNothing()
		})
	}
}

func TestAnUpdateAtAnotherMMECompletesTheAttach(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.newMember(0, group.OwnRadio)
	g.openRound(u).respond()
	pdu := u.protect(nas.Integrity, u.periodicUpdate())
	r.onContextRequest(&gtp.Incoming{}, &gtp.ContextRequest{GUTI: u.guti, TAURequest: pdu})
	check.Is(t, "connections in the transfer", len(r.mobility.leaving[testIMSI].response.PDNs), 1)
}

func TestAnAttachWithNoUplinkIsDeletedAfter30Seconds(t *testing.T) {
	bothModes(t, func(t *testing.T, mode group.Mode) {
		r, g := newRoundRig(t)
		u := g.newMember(0, mode)
		g.openRound(u).respond()
		hear[nas.AttachAccept](u.modem)
		r.wait(group.RegistrationLifetime - time.Millisecond)
		check.Is(t, "sessions just before", len(r.sgw.sessions), 1)
		check.Is(t, "its wait", r.lookUp(testIMSI).Waits[0].For, "Attach Complete")
		u.heardNothing()
		r.wait(time.Millisecond)
		check.Is(t, "sessions", len(r.sgw.sessions), 0)
		check.Is(t, "whether a late Attach Complete is accepted", u.try(u.attachComplete()), false)
		r.empty()
	})
}

func TestAMemberThatRefusesItsBearerIsNotRegistered(t *testing.T) {
	bothModes(t, func(t *testing.T, mode group.Mode) {
		r, g := newRoundRig(t)
		u := g.newMember(0, mode)
		g.openRound(u).respond()
		refusal := &nas.AttachComplete{ESM: u.encode(&nas.ActivateDefaultBearerReject{ESMHeader: nas.ESMHeader{EBI: 5}, Cause: nas.ESMInsufficientResources})}
		check.Is(t, "ok", u.try(refusal), false)
		r.empty()
	})
}

func TestRevokeEndsARegistrationThatIsUndecided(t *testing.T) {
	for name, revoke := range map[string]func(*rig, *scriptedRound){
		"in the turn of its RESPONSE": func(r *rig, round *scriptedRound) {
			response, _ := round.response()
			r.onPrivateMessage(round.gateway.s1gw.enb, round.gateway.private(group.Encode(shamir.ID, round.rid, response)))
			r.revoke(group.Revoke{IMSI: testIMSI})
		},
		"while the HSS is asked": func(r *rig, round *scriptedRound) {
			r.hss.silent = true
			round.respond()
			r.revoke(group.Revoke{IMSI: testIMSI})
			r.hss.answerUpdates()
		},
		"while the SGW is asked": func(r *rig, round *scriptedRound) {
			empty := r.sgw.fillWindow()
			round.respond()
			r.revoke(group.Revoke{IMSI: testIMSI})
			empty()
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, g := newRoundRig(t)
			other := g.newMember(1, group.Relayed)
			round := g.openRound(g.newMember(0, group.Relayed), other)
			revoke(r, round)
			round.gotEmptyAnswer(0)
			g.complete(other)
			check.Is(t, "sessions", len(r.sgw.sessions), 1)
		})
	}
}

func TestTheRenewalOfARootKeyKeepsTheContext(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.registered(group.Relayed)
	r.revoke(group.Revoke{IMSI: testIMSI, Renewed: true})
	u.sendsReading("same key")
	u.heardNothing()
}

func TestACardThatIsReplacedInARoundIsFoundOut(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.newMember(0, group.Relayed)
	round := g.openRound(u)
	r.hss.silent = true
	round.respond()
	r.withdrawals.add(testIMSI) // as by a Cancel Location, with REVOKE still on its way
	r.hss.answerUpdates()
	round.takeResults()
	hear[nas.AttachReject](u.modem)
	r.reported(errCardReplaced.Error())
}

func TestARoundsKeyGetsItsTagFromUpdateLocation(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.registered(group.Relayed)
	r.hss.keys.K = aka.K{9}
	r.hss.request("Reset", &s6a.RSR{})
	u.try(reading("from the old card"))
	check.Is(t, "packets", len(r.sgw.packets), 0)
	u.detachedThroughGateway(nas.ReattachRequired)
}

func TestMembersAreInTheAreaOfAnAttachedGateway(t *testing.T) {
	r, _ := newRoundRig(t)
	g := r.newAttachedGateway()
	members := g.hundredMembers()
	g.register(members...)
	for _, u := range members[:2] {
		check.Is(t, "a member's place", u.device().location(), r.byIMSI[attachedGatewayIMSI].location())
	}
	u := members[1]
	u.sendsReading("up")
	u.getsCommand("down")

	g.modem.goIdle()
	u.downlink("to an idle gateway")
	take[s1ap.Paging](t, &g.modem.cell.common)
	g.modem.resume()
	hearDown[nas.ESMDataTransport](u)
}

func TestAnS1GatewayIsInItsLowestAreaAndFirstCell(t *testing.T) {
	r, g := newRoundRig(t, func(c *Config) { c.Networks[0].TACs = []eps.TAC{1, 7, 8, 9} })
	plmns := []eps.PLMN{testPLMN}
	g.s1gw.send(&s1ap.ENBConfigurationUpdate{TAs: []s1ap.SupportedTA{{TAC: 9, PLMNs: plmns}, {TAC: 7, PLMNs: plmns, NBIoT: true}, {TAC: 8, PLMNs: plmns}}})
	g.s1gw.common = nil
	g.registered(group.OwnRadio)
	want := gtp.ULI{TAI: eps.TAI{PLMN: testPLMN, TAC: 7}, ECGI: eps.ECGI{PLMN: testPLMN, Cell: s1GatewayID << 8}}
	check.Is(t, "the place", take[gtp.CreateSessionRequest](t, &r.sgw.got).ULI, want)
	check.Is(t, "the RAT", r.hss.updates[0].RAT, s6a.NBIoT)
}

// A member with a good key puts anything in its box.
func FuzzBox(f *testing.F) {
	_, g := newRoundRig(f)
	f.Add(g.newMember(0, group.OwnRadio).requestBytes())
	f.Add(g.newMember(0, group.Relayed).requestBytes())
	f.Fuzz(func(t *testing.T, boxed []byte) {
		if len(boxed) == 0 || len(boxed) > group.MaxRequest {
			return
		}
		r, g := newRoundRig(t)
		u := g.newMember(0, group.Relayed)
		u.boxed = boxed
		g.openRound(u).respond()
		check.Is(t, "protected answers", len(u.inbox), 1)
		r.forgetsAll()
	})
}
