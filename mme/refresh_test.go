package mme

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// answerRefresh answers a challenge that must be from the member's grant.
func (u *groupMember) answerRefresh() {
	u.rig.Helper()
	challenge, request := hear[nas.AuthenticationRequest](u.modem), group.Refresh{KASME: u.security.KASME, Count: u.keyCount}
	check.Is(u.rig, "the length of its envelope", len(challenge.Envelope), 0)
	answer, err := request.Respond(rootKeyOf(u.slot), roundNet, roundGroup, group.Nonce(challenge.RAND), challenge.AUTN)
	check.NoError(u.rig, err)
	u.kasme = answer.KASME
	u.send(&nas.AuthenticationResponse{RES: check.Must(aka.NewRES(answer.Proof[:]))})
}

func TestAKeyComesFromTheGrantWhateverBecameOfThePage(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile func(*rig, *groupMember)
		fetches   int
	}{
		"it is cached":           {func(*rig, *groupMember) {}, 0},
		"it has expired":         {func(r *rig, _ *groupMember) { r.now = r.now.Add(4 * 24 * time.Hour) }, 1},
		"the MME has restarted":  {func(r *rig, u *groupMember) { r.crash(u.modem) }, 1},
		"the HSS was lost":       {func(r *rig, _ *groupMember) { r.hssLost() }, 1},
		"the state file was old": {func(r *rig, u *groupMember) { r.crash(u.modem); r.distrustKeys() }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			r, g := newRoundRig(t, func(c *Config) { c.Security.KeyLifetime, c.Timers.T3412 = time.Minute, 10*24*time.Hour })
			r.keepState()
			u := g.registered(group.OwnRadio)
			r.wait(time.Minute)
			c.meanwhile(r, u)
			r.ladder = nil
			u.requestService()
			u.answerRefresh()
			u.completeSecurityMode()
			u.confirmContext()
			check.Is(t, "pages fetched", r.count("GRANT-REQUEST"), c.fetches)
			check.Is(t, "vectors fetched", r.count("Authentication Information"), 0)
			u.stillWorks()
		})
	}
}

func TestAfterARevocationOnlyTheCardGivesAKey(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.registered(group.OwnRadio)
	r.revoke(group.Revoke{IMSI: testIMSI, Renewed: true})
	u.resume()
	u.goIdle()
	r.revoke(group.Revoke{IMSI: testIMSI})
	u.requestService()
	u.authenticate()
	u.confirmContext()
}

func TestARevocationEndsARefreshInProgress(t *testing.T) {
	r, g := newRoundRig(t, func(c *Config) { c.Security.KeyLifetime = time.Minute })
	u := g.registered(group.OwnRadio)
	r.wait(time.Minute)
	u.requestService()
	r.revoke(group.Revoke{IMSI: testIMSI})
	u.answerRefresh()
	u.authenticate()
	u.confirmContext()
}

// Authentication Reject would disable the member's card.
func TestALateProofIsNotTakenForTheCardsAnswer(t *testing.T) {
	r, g := newRoundRig(t, func(c *Config) { c.Security.KeyLifetime = time.Minute })
	u := g.registered(group.OwnRadio)
	r.wait(time.Minute)
	u.requestService()
	r.wait(r.cfg.Timers.T3460)
	r.revoke(group.Revoke{IMSI: testIMSI})
	u.answerRefresh()
	u.answerRefresh() // the retransmission, after the fall back
	u.authenticate()
	u.confirmContext()
}

func TestARelayedMemberKeepsNoWitness(t *testing.T) {
	_, g := newRoundRig(t)
	check.Is(t, "whether it has one", g.registered(group.Relayed).device().witness != nil, false)
}
