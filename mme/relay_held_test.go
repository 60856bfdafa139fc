package mme

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// This file has what becomes of a relayed member's data when it cannot go on at once.

// answers sends one NAS-UP, and reports whether NAS-ACK came. If so, it must accept every item.
func (g *mtcGateway) answers(uplinks ...group.Uplink) bool {
	g.rig.Helper()
	accepted, answered := g.offer(roundGroup, uplinks...)
	if answered {
		check.Is(g.rig, "the items that were accepted", accepted.Count(), len(uplinks))
	}
	return answered
}

// readUntilPutOff returns the readings that it sent, of which only the last has no NAS-ACK.
func (u *groupMember) readUntilPutOff() (sent []string) {
	u.rig.Helper()
	for i := range 2 * maxCalls {
		sent = append(sent, fmt.Sprint(i))
		if !u.gateway.answers(u.uplink(reading(sent[i]))) {
			return sent
		}
	}
	u.rig.Fatal("every reading was accepted")
	return nil
}

func (r *rig) resetSilentHSS() {
	r.hss.request("Reset", &s6a.RSR{})
	r.hss.silent = true
}

func TestAReadingThatCannotBeHeldGetsNoNASAck(t *testing.T) {
	r, g := newRoundRig(t)
	u, other := g.newMember(0, group.Relayed), g.newMember(1, group.Relayed)
	g.register(u, other)
	r.resetSilentHSS()
	sent := u.readUntilPutOff()
	block := []group.Uplink{u.last, other.uplink(reading("other"))}
	check.Is(t, "whether its block is answered", g.answers(block...), false)

	forged := u.last
	forged.Item = slices.Clone(forged.Item)
	forged.Item[8] ^= 1
	check.Is(t, "ok for a forgery, which holds up no block", g.relay(roundGroup, forged).Count(), 0)

	r.wait(hssPatience)
	check.Is(t, "whether the repeat is answered", g.answers(block...), true)
	check.Is(t, "packets", len(r.sgw.packets), len(sent)+1)
	own := slices.DeleteFunc(r.sgw.packets, func(p string) bool { return p == "other" })
	check.Is(t, "its readings", fmt.Sprint(own), fmt.Sprint(sent))
}

func TestNoAcceptedReadingIsLostBehindABusySGW(t *testing.T) {
	r, u := relayedMember(t)
	empty := r.sgw.fillWindow()
	sent := u.readUntilPutOff()
	empty()
	check.Is(t, "ok for the repeat", u.repeat(), true)
	check.Is(t, "what the SGW got", fmt.Sprint(r.sgw.packets), fmt.Sprint(sent))
}

func TestHeldCommandsLeaveRoomForAReading(t *testing.T) {
	r, u := relayedMember(t)
	r.resetSilentHSS()
	for range maxHeld {
		u.downlink("command")
	}
	u.relay(reading("reading"))
	r.hss.answerUpdates()
	check.Is(t, "what the SGW got", fmt.Sprint(r.sgw.packets), "[reading]")
}

func TestADetachDoesNotOvertakeAHeldReading(t *testing.T) {
	r, u := relayedMember(t)
	r.resetSilentHSS()
	u.relay(reading("last words"))
	detach := u.uplink(&nas.DetachRequest{Type: nas.EPSDetach, Identity: nas.GUTIIdentity(u.guti)})
	u.gateway.answers(detach)
	r.hss.answerUpdates()
	check.Is(t, "ok for the repeat", u.repeat(), true)
	hearDown[nas.DetachAccept](u)
	check.Is(t, "what the SGW got", fmt.Sprint(r.sgw.packets), "[last words]")
}

func TestAReadingDoesNotWaitForTAUComplete(t *testing.T) {
	r, u := relayedMember(t, func(c *Config) { c.Security.GUTILifetime = time.Minute })
	r.wait(time.Minute)
	r.resetSilentHSS()
	u.relay(u.periodicUpdate())
	u.relay(reading("before the accept"))
	check.Is(t, "packets before the HSS answers", len(r.sgw.packets), 0)
	r.hss.answerUpdates()
	check.Is(t, "whether it gets a new GUTI", hearDown[nas.TAUAccept](u).GUTI != eps.GUTI{}, true)
	u.relay(reading("after it"))
	r.wait(time.Minute)
	check.Is(t, "what the SGW got", fmt.Sprint(r.sgw.packets), "[before the accept after it]")
	r.forgetsAll()
}

func TestAnItemThatIsNoCallDoesNotEndOurs(t *testing.T) {
	for name, plain := range map[string][]byte{
		"an unknown message":    {0x07, 0xff},
		"a malformed update":    {0x07, 0x48},
		"a stray Detach Accept": {0x07, 0x46},
	} {
		// The MME waits for the member's gateway, and the item comes through another.
		story := func(t *testing.T, call func(*rig, *groupMember)) (*rig, *groupMember) {
			r, u := relayedMember(t)
			r.crash()
			call(r, u)
			r.settle()
			r.sgw.got = nil
			u.moveTo(r.newGateway(2, r.newCell(s1GatewayID+1, gatewayArea, false)))
			item, err := group.SealItem(&u.security, plain, nas.Uplink)
			check.NoError(t, err)
			u.last.Item = item
			u.repeat()
			return r, u
		}
		t.Run(name+" and data", func(t *testing.T) {
			r, _ := story(t, (*rig).downlinkTo)
			take[gtp.ModifyBearerRequest](t, &r.sgw.got)
			r.forgetsAll()
		})
		t.Run(name+" and a detach", func(t *testing.T) {
			r, u := story(t, func(r *rig, _ *groupMember) { r.detachByOperator(testIMSI, nas.ReattachRequired) })
			take[nas.NetworkDetachRequest](t, &u.inbox)
			r.forgetsAll()
		})
	}
}

func TestAForbiddenRadioTypeNeedsNoHSSToRefuseIt(t *testing.T) {
	for name, justServed := range map[string]bool{"idle": false, "with its connection open": true} {
		t.Run(name, func(t *testing.T) {
			r, u := relayedMember(t)
			r.hss.request("Insert Subscriber Data", &s6a.IDR{IMSI: testIMSI, Data: s6a.SubscriptionData{Subscription: eps.Subscription{Restriction: eps.NoNBIoT}, Parts: s6a.PartRestriction}})
			if justServed {
				u.relay(asksForMeters)
				hearDown[nas.ActivateDefaultBearerRequest](u)
			}
			r.hss.err = diameter.TooBusy
			u.moveTo(r.newGateway(2, r.newCell(s1GatewayID+1, eps.TAI{PLMN: testPLMN, TAC: 7}, true)))
			check.Is(t, "ok", u.try(reading("reading")), false)
			check.Is(t, "packets", len(r.sgw.packets), 0)
			u.detachedThroughGateway(nas.ReattachRequired)
			r.empty()
		})
	}
}
