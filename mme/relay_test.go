package mme

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

func relayedMember(t testing.TB, change ...func(*Config)) (*rig, *groupMember) {
	r, g := newRoundRig(t, change...)
	r.keepState()
	return r, g.registered(group.Relayed)
}

func sleepingMember(t *testing.T, active time.Duration) (*rig, *groupMember) {
	r, g := newRoundRig(t)
	r.keepState()
	u := g.newMember(0, group.Relayed)
	u.request.T3324 = nas.NewTimer(active)
	g.register(u)
	return r, u
}

// restart is crash for a member, whose S1 gateway then comes back.
func (u *groupMember) restart() {
	u.rig.crash()
	u.gateway.reconnect()
}

func TestTheLifeOfARelayedMember(t *testing.T) {
	r, u := sleepingMember(t, time.Minute)
	u.sendsReading("reading")
	u.getsCommand("command")
	r.wait(2 * time.Minute)
	check.Is(t, "its state", r.lookUp(testIMSI).State, Asleep)

	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{EBI: 5})
	check.Is(t, "whether the SGW is to hold the data", take[gtp.DownlinkDataAcknowledge](t, &r.sgw.got).BufferingDuration > 50*time.Minute, true)
	r.wait(50 * time.Minute)
	u.heardNothing()
	u.relay(u.periodicUpdate())
	hearDown[nas.TAUAccept](u)
	u.getsCommand("held")

	u.relay(&nas.DetachRequest{Type: nas.EPSDetach, KSI: u.security.KSI, Identity: nas.GUTIIdentity(u.guti)})
	hearDown[nas.DetachAccept](u)
	check.Is(t, "ok for a copy of the detach", u.repeat(), true)
	r.empty()
	r.goldenThroughGateways("relayed")
}

func TestReadingsAndCommandsCostNothingOnS11(t *testing.T) {
	r, u := relayedMember(t)
	check.Is(t, "S11 requests of the round", len(r.sgw.got), 2)
	for range 3 {
		r.wait(10 * time.Minute)
		u.sendsReading("reading")
		u.getsCommand("command")
		check.Is(t, "its connection between turns", u.device().conn, nil)
	}
	check.Is(t, "S11 requests", len(r.sgw.got), 2)
	check.Is(t, "Update Locations", len(r.hss.updates), 1)
	u.heardNothing()
}

func TestWhatIsKnownOfARelayedMember(t *testing.T) {
	r, u := relayedMember(t)
	seen := r.lookUp(testIMSI)
	check.Is(t, "its state", seen.State, Idle)
	check.Is(t, "its way", *seen.Relay, Relay{Group: roundGroup, S1Gateway: s1GatewayID, MTCGateway: 1, Reachable: true})
	check.Is(t, "relayed members", r.stats().Relayed, 1)
	r.dropENB(u.gateway.s1gw.enb, "its link is cut")
	check.Is(t, "whether its gateway is there", r.lookUp(testIMSI).Relay.Reachable, false)
}

func TestACopyOfTheLastItemGetsOKAndHasNoEffect(t *testing.T) {
	r, u := relayedMember(t)
	u.sendsReading("once")
	heard := u.device().idleSince
	r.wait(time.Second)
	check.Is(t, "ok", u.repeat(), true)
	check.Is(t, "when it was last heard", u.device().idleSince, heard)
	u.restart()
	check.Is(t, "ok after a restart", u.repeat(), true)
	check.Is(t, "what the SGW got", fmt.Sprint(r.sgw.packets), "[once]")

	u.last.Item = bytes.Clone(u.last.Item)
	u.last.Item[7] ^= 1
	check.Is(t, "ok for other bytes with its tag", u.repeat(), false)
}

func TestAReplayMovesNoRoute(t *testing.T) {
	r, u := relayedMember(t)
	old := u.last
	u.sendsReading("last")
	home, thief := u.gateway, r.newGateway(2, r.newCell(s1GatewayID+1, eps.TAI{PLMN: testPLMN, TAC: 7}, false))
	last := u.last
	old.Handle, last.Handle = "elsewhere", "elsewhere"
	for _, g := range []*mtcGateway{home, thief} {
		ok := g.relay(roundGroup, old, last)
		check.Is(t, "ok for an old item, and for the last", [2]bool{ok.Has(0), ok.Has(1)}, [2]bool{false, true})
	}
	u.getsCommand("by the old route")
	check.Is(t, "what the other gateway got", len(thief.envelopes()), 0)

	u.moveTo(thief)
	u.sendsReading("it has moved")
	u.getsCommand("by the new route")
	check.Is(t, "what the first gateway got", len(home.envelopes()), 0)
	check.Is(t, "its area", u.device().tai.TAC, 7)
}

func TestFailedItemsCountAgainstNobody(t *testing.T) {
	r, u := relayedMember(t)
	stock := r.newModem(9)
	stock.attach()
	genuine := u.uplink(reading("genuine"))
	flipped := func(at int) group.Uplink {
		up := genuine
		up.Item = bytes.Clone(up.Item)
		up.Item[at] ^= 1
		return up
	}
	unknown := genuine
	unknown.STMSI.MTMSI++
	ofNoRound := (&groupMember{modem: new(*stock)}).uplink(reading("no member"))

	check.Is(t, "ok under another group", u.gateway.relay(otherGroup, genuine).Count(), 0)
	ok := u.gateway.relay(roundGroup, flipped(1), flipped(8), flipped(len(genuine.Item)-1), unknown, ofNoRound, genuine)
	check.Is(t, "whether only the last was accepted", ok.Count() == 1 && ok.Has(5), true)
	check.Is(t, "what the SGW got", fmt.Sprint(r.sgw.packets), "[genuine]")
	u.heardNothing()
	stock.stillWorks()
}

// A member can guess its algorithms, and still has the S-TMSI of its old context.
func TestNoItemCountsBeforeAttachAccept(t *testing.T) {
	r, u := relayedMember(t)
	round := u.gateway.openRound(u)
	r.hss.silent = true
	round.respond()
	u.security = u.device().security
	check.Is(t, "ok", u.try(reading("early")), false)
	r.hss.answerUpdates()
	round.takeResults()
	u.gateway.complete(u)
}

func TestOnlyAttachCompleteIsRelayedFromAMemberWithARadio(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.registered(group.OwnRadio)
	check.Is(t, "ok for a copy", u.repeat(), true)
	for _, msg := range []nas.Message{reading("data"), u.periodicUpdate(), &nas.DetachRequest{Type: nas.EPSDetach, Identity: nas.GUTIIdentity(u.guti)}} {
		check.Is(t, "ok for "+nas.Name(msg), u.try(msg), false)
	}
	r.downlinkTo(u)
	u.heardNothing()
	u.resume()
}

func (r *rig) downlinkTo(u *groupMember) {
	r.sgw.request(u.card.IMSI(), &gtp.DownlinkDataNotification{EBI: 5})
}

func TestAnItemFailsOnS1AndS10(t *testing.T) {
	bothModes(t, func(t *testing.T, mode group.Mode) {
		r, g := newRoundRig(t)
		u := g.registered(mode)
		expected := u.device().security.UplinkCount
		update := u.periodicUpdate()
		update.Active = true
		for _, msg := range []nas.Message{update, &nas.ControlPlaneServiceRequest{KSI: u.security.KSI, Active: true}, reading("data")} {
			item := u.uplink(msg).Item
			for _, pdu := range [][]byte{item, item[:len(item)-len(group.Tag8{})]} {
				u.connect(pdu)
				r.onContextRequest(&gtp.Incoming{}, &gtp.ContextRequest{GUTI: u.guti, TAURequest: pdu})
				check.Is(t, "the answer on S10", take[gtp.DeleteBearerResponse](t, &r.sgw.got).Cause, gtp.UserAuthenticationFailed)
			}
		}
		check.Is(t, "its uplink COUNT", u.device().security.UplinkCount, expected)
		check.Is(t, "Initial Context Setups", r.count("Initial Context Setup"), 0)
	})
}

func TestARelayedContextIsNotForTheRadio(t *testing.T) {
	r, u := relayedMember(t)
	u.requestService()
	check.Is(t, "the cause", hear[nas.ServiceReject](u.modem).Cause, nas.EMMUEIdentityCannotBeDerived)
	u.released()
	r.onContextRequest(&gtp.Incoming{}, &gtp.ContextRequest{GUTI: u.guti, TAURequest: u.protect(nas.Integrity, u.periodicUpdate())})
	check.Is(t, "the answer on S10", take[gtp.DeleteBearerResponse](t, &r.sgw.got).Cause, gtp.UserAuthenticationFailed)
	u.sendsReading("undisturbed")

	alone := r.newModem(0)
	alone.attach()
	alone.stillWorks()
	check.Is(t, "ok once it has attached alone", u.try(reading("old context")), false)
	check.Is(t, "relayed members", r.stats().Relayed, 0)
}

func TestAMemberThatHasHadNoRadioLinkReestablishesNone(t *testing.T) {
	r, g := newRoundRig(t)
	g.s1gw = r.newCell(s1GatewayID, gatewayArea, true)
	u := g.newMember(0, group.Relayed)
	g.openRound(u).respond()
	r.newCell(2, gatewayArea, true).send(&s1ap.ENBCPRelocationIndication{ENBUEID: 1, STMSI: u.guti.STMSI(), TAI: gatewayArea, ECGI: eps.ECGI{PLMN: testPLMN, Cell: 1}})
	r.reported("it has had no radio link")
}

func TestNothingThatIsRelayedBringsARadioBearer(t *testing.T) {
	r, u := relayedMember(t)
	u.request.ESM = u.encode(&u.pdn)
	for _, msg := range []nas.Message{&u.request, &nas.ControlPlaneServiceRequest{Active: true}, &nas.ExtendedServiceRequest{Type: nas.PacketServices, Identity: nas.Identity{Type: nas.IdentityTMSI, TMSI: u.guti.MTMSI}}} {
		check.Is(t, "ok for "+nas.Name(msg), u.try(msg), false)
	}
	u.relay(&nas.TAURequest{Type: nas.TAUpdate, Active: true, OldGUTI: u.guti, AdditionalUpdate: nas.PreferUPCIoT, EDRX: nas.NewEDRX(nas.WBS1, time.Minute, time.Second)})
	accept := hearDown[nas.TAUAccept](u)
	check.Is(t, "whether S1-U or eDRX is granted", accept.Features.Has(nas.NetworkS1UData) || accept.EDRX != 0, false)
	u.relay(asksForMeters)
	ebi := hearDown[nas.ActivateDefaultBearerRequest](u).EBI
	r.wait(time.Second)
	u.relay(&nas.ActivateDefaultBearerAccept{ESMHeader: nas.ESMHeader{EBI: ebi}})
	check.Is(t, "its active bearers", u.device().bearerStatus(), nas.NewBearerStatus().With(5).With(ebi))
	u.sendsReading("over NAS")

	check.Is(t, "ok for an update without data over NAS", u.try(&nas.TAURequest{Type: nas.TAUpdate, Active: true, OldGUTI: u.guti, Capability: r.newModem(0).request.Capability}), false)
	u.detachedThroughGateway(nas.ReattachRequired)
	check.Is(t, "messages that eNBs got, beside S1 Setup Response", len(r.cell.common), 1)
}

func TestDataAndNASAckWaitForTheDisk(t *testing.T) {
	r, u := relayedMember(t)
	g, up := u.gateway, group.NASUp{Group: roundGroup, Uplinks: []group.Uplink{u.uplink(reading("reading"))}}
	r.onPrivateMessage(g.s1gw.enb, g.private(group.Encode(group.Common, g.newRID(), up)))
	for range 3 {
		r.endTurn()
		for _, e := range r.queued {
			r.handle(e)
		}
	}
	check.Is(t, "packets before the commit", len(r.sgw.packets), 0)
	u.restart() // which loses that turn, and its NAS-ACK with it
	check.Is(t, "ok for its repeat", u.repeat(), true)
	check.Is(t, "what the SGW got", fmt.Sprint(r.sgw.packets), "[reading]")
}

func TestASleeperGetsItsDataAfterItsNextUplink(t *testing.T) {
	r, u := sleepingMember(t, 0)
	r.wait(leastActiveTime - busyPause - time.Millisecond)
	u.getsCommand("a reply")
	check.Is(t, "releases while it is awake", r.count("Release Access Bearers"), 0)
	r.wait(time.Millisecond)
	check.Is(t, "releases once it sleeps", r.count("Release Access Bearers"), 1)
	u.downlink("crossed the release")
	r.wait(time.Hour / 2)
	u.heardNothing()
	u.sendsReading("awake")
	hearDown[nas.ESMDataTransport](u)
	check.Is(t, "Modify Bearers", r.count("Modify Bearer"), 2)
}

func TestOnlyUplinksKeepARelayedMemberRegistered(t *testing.T) {
	r, u := relayedMember(t)
	for range 3 {
		r.wait(r.cfg.Timers.T3412)
		u.relay(u.periodicUpdate())
		hearDown[nas.TAUAccept](u)
	}
	r.wait(r.cfg.Timers.T3412)
	u.getsCommand("which it may never have heard")
	r.wait(r.cfg.Timers.ReachableMargin + time.Second)
	check.Is(t, "its state", r.lookUp(testIMSI).State, Unreachable)
	r.wait(r.cfg.Timers.ImplicitDetach)
	r.reported("it missed its periodic update")
	check.Is(t, "ok", u.try(reading("too late")), false)
	check.Is(t, "the cause", hearDown[nas.ServiceReject](u).Cause, nas.EMMImplicitlyDetached)
	check.Is(t, "packets", len(r.sgw.packets), 0)
	r.empty()
}

func TestARelayedMemberIsDetachedAsAnyDevice(t *testing.T) {
	for name, story := range map[string]struct {
		cause func(*rig)
		want  nas.NetworkDetachType
	}{
		"the operator": {func(r *rig) { r.detachByOperator(testIMSI, nas.ReattachNotRequired); r.settle() }, nas.ReattachNotRequired},
		"a withdrawal": {func(r *rig) {
			r.hss.request("Cancel Location", &s6a.CLR{IMSI: testIMSI, Type: s6a.SubscriptionWithdrawal})
		}, nas.ReattachNotRequired},
		"leaving its group": {func(r *rig) {
			r.hss.request("Cancel Location", &s6a.CLR{IMSI: testIMSI, Type: s6a.SubscriptionWithdrawal, Flags: s6a.ReattachRequired})
		}, nas.ReattachRequired},
		"a bar": {func(r *rig) {
			r.hss.request("Insert Subscriber Data", &s6a.IDR{IMSI: testIMSI, Data: s6a.SubscriptionData{Subscription: eps.Subscription{Barred: true}, Parts: s6a.PartBarring}})
		}, nas.ReattachNotRequired},
		"an SGW's restart": {func(r *rig) { r.sgw.restart() }, nas.ReattachRequired},
	} {
		t.Run(name, func(t *testing.T) {
			r, u := relayedMember(t)
			story.cause(r)
			check.Is(t, "the kind of detach", hearDown[nas.NetworkDetachRequest](u).Type, story.want)
			r.wait(r.cfg.Timers.T3422)
			hearDown[nas.NetworkDetachRequest](u)
			check.Is(t, "ok for a reading", u.try(reading("after the detach")), false)
			check.Is(t, "ok for its copy", u.repeat(), false)
			u.detachedThroughGateway(story.want)
			check.Is(t, "packets", len(r.sgw.packets), 0)
			r.empty()
		})
	}
}

func TestAMemberThatHasMovedToAnotherMMEIsForgotten(t *testing.T) {
	r, u := relayedMember(t)
	r.hss.request("Cancel Location", &s6a.CLR{IMSI: testIMSI, Type: s6a.MMEUpdate})
	check.Is(t, "ok for a copy", u.repeat(), false)
	check.Is(t, "ok for a reading", u.try(reading("reading")), false)
	u.heardNothing()
	r.empty()
}

func TestAfterAResetAnItemWaitsForUpdateLocation(t *testing.T) {
	for answer, packets := range map[error]int{nil: 1, diameter.TooBusy: 1, diameter.UnknownEPSSubscription: 0} {
		r, u := relayedMember(t)
		r.hss.request("Reset", &s6a.RSR{})
		r.hss.silent, r.hss.err = true, answer
		u.relay(reading("reading"))
		check.Is(t, "the group in Update Location", group.ID(r.hss.updates[1].Group), roundGroup)
		check.Is(t, "packets before the answer", len(r.sgw.packets), 0)
		r.hss.answerUpdates()
		check.Is(t, fmt.Sprint("packets after ", answer), len(r.sgw.packets), packets)
		r.forgetsAll()
	}
}

func TestAMemberThatTheHSSNoLongerHasInItsGroupMayEnrolAgain(t *testing.T) {
	r, u := relayedMember(t)
	check.Is(t, "the group in the attach's Update Location", r.hss.updates[0].Group, s6a.GroupID{})
	r.hss.request("Reset", &s6a.RSR{})
	r.hss.err = diameter.RATNotAllowed
	u.try(reading("reading"))
	u.detachedThroughGateway(nas.ReattachRequired)
	check.Is(t, "packets", len(r.sgw.packets), 0)
}

func TestAKeyThatIsDueSendsTheMemberToARound(t *testing.T) {
	for name, call := range map[string]func(*groupMember) nas.Message{
		"a reading": func(*groupMember) nas.Message { return reading("reading") },
		"an update": func(u *groupMember) nas.Message { return u.periodicUpdate() },
	} {
		t.Run(name, func(t *testing.T) {
			r, u := relayedMember(t, func(c *Config) { c.Security.KeyLifetime = time.Minute })
			r.wait(time.Minute)
			check.Is(t, "ok", u.try(call(u)), false)
			u.detachedThroughGateway(nas.ReattachRequired)
			u.gateway.register(u)
			u.sendsReading("under the new key")
			check.Is(t, "vectors", r.count("Authentication Information"), 0)
		})
	}
}

func TestAKeyThatIsDueServesWhileTheHSSIsAway(t *testing.T) {
	r, u := relayedMember(t, func(c *Config) { c.Security.KeyLifetime = time.Minute })
	r.hss.err = diameter.TooBusy
	r.give(hssDown{})
	for _, err := range []error{diameter.TooBusy, diameter.TooBusy, nil} {
		r.wait(time.Minute)
		r.hss.err = err
		u.sendsReading("under the old key")
		u.heardNothing()
	}
	r.wait(time.Minute)
	check.Is(t, "ok once the HSS has answered", u.try(reading("reading")), false)
	u.detachedThroughGateway(nas.ReattachRequired)
}

func TestARelayedMemberGetsANewGUTI(t *testing.T) {
	r, u := relayedMember(t, func(c *Config) { c.Security.GUTILifetime = time.Minute })
	r.wait(time.Minute)
	u.sendsReading("reading")
	hearDown[nas.GUTIReallocationCommand](u) // which is lost
	r.wait(r.cfg.Timers.T3450)
	guti := hearDown[nas.GUTIReallocationCommand](u).GUTI
	u.sendsReading("under the old GUTI")
	u.guti = guti
	u.relay(&nas.GUTIReallocationComplete{})
	check.Is(t, "M-TMSIs", len(r.byTMSI), 1)
	r.wait(time.Second)
	check.Is(t, "its connection", u.device().conn, nil)
}

func TestGenericNASTransportIsRelayedBothWays(t *testing.T) {
	r, u := relayedMember(t)
	answer := group.Encode(group.Common, group.RID{}, group.Raw{Kind: group.TypeEnrolChallenge, Content: make([]byte, 32)})
	r.hss.envelopes = func([]byte) []byte { return answer }
	container := nas.ContainerType(r.cfg.Groups.CodePoints.NASContainer)
	u.relay(&nas.UplinkGenericNASTransport{Type: container, Container: group.Encode(group.Common, group.RID{}, group.Enrol{IMSI: testIMSI})})
	check.Is(t, "the answer", string(hearDown[nas.DownlinkGenericNASTransport](u).Container), string(answer))
}

func TestAPacketThatFitsNoItemIsDroppedAndSpendsNoCount(t *testing.T) {
	r, u := relayedMember(t)
	u.getsCommand(strings.Repeat("x", maxRelayedPacket))
	u.downlink(strings.Repeat("x", maxRelayedPacket+1))
	u.heardNothing()
	r.reported("an item holds 1081")
	check.Is(t, "the downlink COUNT", u.device().security.DownlinkCount, u.security.DownlinkCount)
}

func TestAnSGWThatRefusesS11UIsAskedOnceForEachUplink(t *testing.T) {
	r, u := sleepingMember(t, time.Minute)
	r.wait(2 * time.Minute)
	r.downlinkTo(u)
	r.sgw.silent = true
	u.relay(reading("first"))
	r.wait(30 * time.Second)
	check.Is(t, "Modify Bearers", r.count("Modify Bearer"), 2)
	r.sgw.silent = false
	u.sendsReading("second")
	check.Is(t, "Modify Bearers", r.count("Modify Bearer"), 3)
}

func TestAnErrorIndicationHasTheNextReadingAskOnS11(t *testing.T) {
	r, u := relayedMember(t)
	before, indication := r.count("Modify Bearer"), s11uError{u.device().bearer(5).sgwS11U()}
	r.give(indication) // a false one
	u.sendsReading("first")
	u.sendsReading("second")
	check.Is(t, "Modify Bearers", r.count("Modify Bearer")-before, 1)

	clear(r.sgw.sessions)
	r.give(indication)
	u.try(reading("third"))
	u.detachedThroughGateway(nas.ReattachRequired)
}

func TestARelayedMemberOutlivesARestart(t *testing.T) {
	r, u := relayedMember(t)
	u.getsCommand("before")
	r.crash()
	r.downlinkTo(u)
	r.wait(time.Minute)
	check.Is(t, "its wait", r.lookUp(testIMSI).Waits[0].For, "an uplink, or the return of its gateway")
	check.Is(t, "whether an eNB pages it", slices.ContainsFunc(r.cell.common, isPaging), false)
	r.sgw.got = nil
	u.gateway.reconnect() // and says nothing
	take[gtp.ModifyBearerRequest](t, &r.sgw.got)
	u.getsCommand("after")
	u.sendsReading("reading")
	check.Is(t, "ok under another group", u.gateway.relay(otherGroup, u.uplink(reading("x"))).Count(), 0)
	check.Is(t, "relayed members", r.stats().Relayed, 1)
	r.forgetsAll()
}

func TestAWaitForAGatewayThatAnUplinkEndsLeavesNothing(t *testing.T) {
	r, u := relayedMember(t)
	r.crash()
	r.downlinkTo(u)
	u.moveTo(r.newGateway(2, r.newCell(s1GatewayID+1, gatewayArea, false)))
	u.sendsReading("through another gateway")
	r.forgetsAll()
}

func isPaging(msg s1ap.Message) bool {
	_, is := msg.(*s1ap.Paging)
	return is
}

func TestASleeperSleepsThroughARestart(t *testing.T) {
	r, u := sleepingMember(t, time.Minute)
	r.wait(2 * time.Minute)
	u.restart()
	u.downlink("held")
	u.heardNothing()
	u.sendsReading("awake")
	hearDown[nas.ESMDataTransport](u)
}

func TestAnAttachCompleteOutlivesARestart(t *testing.T) {
	bothModes(t, func(t *testing.T, mode group.Mode) {
		r, g := newRoundRig(t)
		r.keepState()
		u := g.newMember(0, mode)
		g.openRound(u).respond()
		u.restart()
		g.complete(u)
		u.heardNothing()
		if mode == group.Relayed {
			u.getsCommand("command")
		} else {
			u.cell = r.cell
			u.resume()
		}
	})
}

// The member refuses a downlink COUNT that it has seen.
func TestAnOldCopyOfTheStateProtectsNothingTwice(t *testing.T) {
	r, u := relayedMember(t)
	revert := r.snapshot(r.state, r.state+"-mark")
	u.getsCommand("first")
	u.sendsReading("reading")
	revert()
	u.restart()
	u.getsCommand("after a skip")

	check.Is(t, "ok for a COUNT ahead of the record", u.try(reading("ahead")), false)
	u.downlink("under a key in doubt")
	r.wait(time.Minute)
	u.heardNothing()
	u.gateway.register(u)
	u.sendsReading("under a new key")
}

func TestDataWaitsBrieflyForANewAssociation(t *testing.T) {
	r, u := relayedMember(t)
	r.dropENB(u.gateway.s1gw.enb, "its link is cut")
	u.downlink("command")
	r.wait(5 * time.Second)
	u.gateway.reconnect()
	r.wait(r.cfg.Timers.T3413)
	hearDown[nas.ESMDataTransport](u)

	r.dropENB(u.gateway.s1gw.enb, "its link is cut")
	u.downlink("lost")
	r.wait(time.Minute)
	r.reported("its gateway is not there")
	check.Is(t, "tasks that are held", len(u.device().held), 0)
}

// A relayed member with a good key sends anything.
func FuzzItems(f *testing.F) {
	_, u := relayedMember(f)
	for _, msg := range []nas.Message{reading("x"), u.periodicUpdate(), asksForMeters, u.attachComplete(), &nas.DetachAccept{}, &nas.DetachRequest{Type: nas.IMSIDetach, Identity: nas.GUTIIdentity(u.guti)}} {
		f.Add(u.encode(msg), u.encode(u.periodicUpdate()), true)
		f.Add(u.encode(msg), u.encode(msg), false)
	}
	f.Fuzz(func(t *testing.T, first, second []byte, completed bool) {
		r, g := newRoundRig(t)
		u := g.newMember(0, group.Relayed)
		g.openRound(u).respond()
		if completed {
			g.complete(u)
		}
		for _, plain := range [][]byte{first, second} {
			if item, err := group.SealItem(&u.security, plain, nas.Uplink); err == nil && len(plain) > 0 {
				g.relay(roundGroup, group.Uplink{Handle: u.handle(), MemberUplink: group.MemberUplink{STMSI: u.guti.STMSI(), Item: item}})
			}
		}
		if d := u.device(); !d.controlPlane || d.conn != nil && d.conn.context != noContext {
			t.Error("its data no longer travels over NAS")
		}
		r.forgetsAll()
	})
}

// The reply to a reading comes while the member's connection is still open, when no page would follow.
func TestAnUplinkThatOvertakesAReleaseKeepsS11UUp(t *testing.T) {
	r, u := sleepingMember(t, time.Minute)
	empty := r.sgw.fillWindow()
	r.wait(time.Minute)
	u.relay(reading("as it fell asleep"))
	empty()
	check.Is(t, "releases and Modify Bearers", [2]int{r.count("Release Access Bearers"), r.count("Modify Bearer")}, [2]int{1, 2})
	check.Is(t, "whether S11-U is up", u.device().downlinkUp, true)
}

func TestAfterAResetACommandWaitsForUpdateLocation(t *testing.T) {
	for answer, want := range map[error]string{nil: "ESM Data Transport", diameter.TooBusy: "ESM Data Transport", diameter.UnknownEPSSubscription: "Detach Request"} {
		r, u := relayedMember(t)
		r.hss.request("Reset", &s6a.RSR{})
		r.hss.silent, r.hss.err = true, answer
		u.downlink("command")
		u.heardNothing()
		r.hss.answerUpdates()
		u.gateway.poll()
		check.Is(t, fmt.Sprint("what it gets after ", answer), nas.Name(u.inbox[0]), want)
		r.forgetsAll()
	}
}

// The HSS cancels only a location that it had at the edit, and REVOKE may come after Attach Accept.
func TestAMemberThatIsRemovedDuringItsRoundIsShutOut(t *testing.T) {
	for name, call := range map[string]func(*groupMember){
		"a command":                       func(u *groupMember) { u.downlink("command") },
		"a reading while the MME is full": func(u *groupMember) { u.rig.shut(); u.try(reading("reading")) },
	} {
		t.Run(name, func(t *testing.T) {
			r, u := relayedMember(t)
			r.hss.err = diameter.RATNotAllowed
			r.revoke(group.Revoke{IMSI: testIMSI})
			call(u)
			u.detachedThroughGateway(nas.ReattachRequired)
			check.Is(t, "packets", len(r.sgw.packets), 0)
		})
	}
}

// newAttachedGateway returns an MTC gateway that has attached in tracking area 7.
func (r *rig) newAttachedGateway() *mtcGateway {
	g := r.newGateway(0, nil)
	g.modem = r.newModem(1000)
	g.modem.cell = r.newCell(2, eps.TAI{PLMN: testPLMN, TAC: 7}, false)
	g.modem.attach()
	return g
}

func TestAGatewayInAnAreaThatIsNoLongerServedRelaysNothing(t *testing.T) {
	r, _ := newRoundRig(t)
	r.keepState()
	g := r.newAttachedGateway()
	u := g.registered(group.Relayed)
	r.cfg.Networks[0].TACs = []eps.TAC{1}
	r.crash(g.modem)
	g.modem.resume() // in area 1, with no update
	check.Is(t, "ok", u.try(reading("reading")), false)
	r.reported(errNoArea.Error())
}

func TestAGatewayThatIsNoLongerListedIsNoRoute(t *testing.T) {
	r, _ := newRoundRig(t)
	r.keepState()
	r.newAttachedGateway().registered(group.Relayed)
	r.cfg.Groups.Gateways = nil
	r.crash()
	check.Is(t, "whether its gateway is there", r.lookUp(testIMSI).Relay.Reachable, false)
}

func TestAMemberThatCallsBeforeTheSweepLosesItsUnfinishedBearer(t *testing.T) {
	r, u := relayedMember(t)
	u.relay(asksForMeters)
	hearDown[nas.ActivateDefaultBearerRequest](u)
	check.NoError(t, r.journal.Close())
	r.boot(r.cfg, r.now)
	r.keepState()
	u.gateway.reconnect()
	u.sendsReading("early")
	r.recover()
	u.getsCommand("command")
	r.forgetsAll()
}

// An item may be 4,095 COUNTs ahead, so a member outlasts more skips than a device with a radio.
func TestARelayedMemberKeepsItsKeyThroughManyRestarts(t *testing.T) {
	_, u := relayedMember(t)
	for range maxRelayedSkips {
		u.restart()
		u.sendsReading("reading")
	}
	u.getsCommand("after all the skips")
	u.restart()
	check.Is(t, "ok after one more", u.try(reading("reading")), false)
}

// Its commands need no uplink first, which would show that the record is old.
func TestASnapshotOfAMemberWithS11UDownProtectsNothingTwice(t *testing.T) {
	r, u := relayedMember(t)
	u.restart()
	r.settle()
	revert := r.snapshot(r.state, r.state+"-mark")
	u.getsCommand("first")
	revert()
	u.restart()
	u.getsCommand("after a skip")
}
