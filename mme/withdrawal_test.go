package mme

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

var otherKeys = aka.Credentials{K: aka.K{7}, OPc: aka.OPc{8}}

// isKeptOut checks that the modem's context gets it only a challenge that its card cannot answer.
func (u *modem) isKeptOut() {
	u.rig.Helper()
	u.attachByContext()
	challenge := hear[nas.AuthenticationRequest](u)
	_, err := u.card.Authenticate(challenge.RAND, challenge.AUTN)
	check.Is(u.rig, "the card's verdict", err, aka.ErrMAC)
	check.Is(u.rig, "sessions", len(u.rig.sgw.sessions), 0)
}

func TestAWithdrawalVoidsTheContext(t *testing.T) {
	for name, clr := range map[string]*s6a.CLR{
		"a new key": {IMSI: testIMSI, Type: s6a.SubscriptionWithdrawal, Flags: s6a.ReattachRequired},
		"a bar":     {IMSI: testIMSI, Type: s6a.SubscriptionWithdrawal},
	} {
		for _, detached := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				r := newRig(t)
				r.hss.stock = true
				u := r.newModem(0)
				u.attach()
				if detached {
					u.detach()
				}
				r.hss.keys = otherKeys
				r.hss.request("Cancel Location", clr)
				if !detached {
					hear[nas.NetworkDetachRequest](u)
				}
				u.isKeptOut()
			})
		}
	}
}

func TestACardThatWasReplacedWhileTheCoreWasStopped(t *testing.T) {
	for _, prefetched := range []bool{false, true} {
		r := newRig(t)
		r.keepState()
		r.hss.prefetched = prefetched
		u, other := r.idleModem(), r.newModem(1)
		other.attach()
		r.hss.keys = otherKeys
		r.crash()
		u.cell, other.cell = r.cell, r.cell

		u.requestService()
		check.Is(t, "Initial Context Setups for the old card", len(u.s1), 0)
		u.detachedByNetwork(nas.ReattachRequired)

		other.attachByContext()
		check.Is(t, "the cause", hear[nas.AttachReject](other).Cause, nas.EMMNetworkFailure)
		other.released()
		u.isKeptOut()
		other.isKeptOut()

		successor := r.newModem(0)
		successor.card = aka.NewCard(testIMSI, otherKeys, 0)
		successor.attach()
		successor.stillWorks()
	}
}

func TestAConnectedCardIsCheckedAfterAReset(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.attach()
	r.hss.request("Reset", &s6a.RSR{})
	u.stillWorks()

	r.hss.keys, r.hss.err = otherKeys, diameter.TooBusy
	r.hss.request("Reset", &s6a.RSR{})
	check.Is(t, "messages to the device while the HSS fails", len(u.inbox), 0)
	r.hss.err = nil
	r.wait(confirmPause)
	u.detachedByNetwork(nas.ReattachRequired)
	u.isKeptOut()
}

func TestACardThatIsReplacedDuringItsAttach(t *testing.T) {
	for _, prefetched := range []bool{false, true} {
		r := newRig(t)
		r.hss.prefetched = prefetched
		u := r.newModem(0)
		u.startAttach()
		r.hss.keys = otherKeys
		if prefetched {
			r.revoked(group.Revoke{IMSI: testIMSI})
		}
		u.authenticate()
		check.Is(t, "the cause", hear[nas.AttachReject](u).Cause, nas.EMMNetworkFailure)
		check.Is(t, "sessions", len(r.sgw.sessions), 0)
	}
}

func TestAKeyThatOutranItsRevocationIsRenewed(t *testing.T) {
	r := newRig(t)
	r.hss.prefetched = true
	u := r.idleModem()
	r.revoked(group.Revoke{IMSI: testIMSI})
	u.requestService()
	hear[nas.AuthenticationRequest](u)
}

func TestAKeyFromBeforeALostLinkIsRenewed(t *testing.T) {
	r := newRig(t)
	r.hss.prefetched = true
	u := r.newModem(0)
	u.startAttach()
	r.hssLost()
	u.authenticate()
	u.completeAttach()
	u.goIdle()
	u.requestService()
	u.authenticate()
	u.confirmContext()
	check.Is(t, "its tag", r.byIMSI[testIMSI].keyTag, testKeys.Tag())
	u.stillWorks()
}

func TestWithdrawalsAreBounded(t *testing.T) {
	r := newRig(t)
	before := r.withdrawals.everyone
	for i := range maxWithdrawn + 1 {
		r.withdrawals.add(testIMSI.Add(i))
	}
	if len(r.withdrawals.of) != 1 || r.withdrawals.everyone == before {
		t.Errorf("%d are remembered, and the last withdrawal of all is %d", len(r.withdrawals.of), r.withdrawals.everyone)
	}
}

// agedModem returns an idle device whose key is a day old.
func (r *rig) agedModem() *modem {
	u := r.idleModem()
	r.byIMSI[testIMSI].keyed -= unixTime(24 * time.Hour / time.Second)
	return u
}

func TestAKeyIsRenewedAfterADay(t *testing.T) {
	r := newRig(t)
	u := r.agedModem()
	old := u.kasme
	u.requestService()
	u.authenticate()
	u.confirmContext()
	check.Is(t, "whether the key is the same", u.kasme == old, false)
	u.stillWorks()
}

func TestAnOldKeyServesWhileTheHSSFails(t *testing.T) {
	r := newRig(t)
	u := r.agedModem()
	r.hss.err = diameter.ErrNoPeer
	u.resume()
	u.goIdle()
	r.hss.err, r.hss.silent = nil, true
	u.update(nas.TAURequest{Type: nas.PeriodicUpdate})
	r.wait(hssPatience)
	hear[nas.TAUAccept](u)
	u.released()

	r.hss.err, r.hss.silent = diameter.UserUnknown, false
	u.requestService()
	check.Is(t, "the cause", hear[nas.ServiceReject](u).Cause, nas.EMMNoSuitableCells)
	check.Is(t, "sessions of a subscriber that is gone", len(r.sgw.sessions), 0)
}

func TestEEA0IsUsedOnlyAlone(t *testing.T) {
	nullOnly := nas.NewUENetworkCapability([]nas.EEA{nas.EEA0}, testIntegrity)
	for _, configured := range [][]nas.EEA{DefaultConfig().Security.Ciphering, {nas.EEA0, nas.EEA1, nas.EEA2}} {
		r := newRig(t, func(c *Config) { c.Security.Ciphering = configured })
		u, null := r.newModem(0), r.newModem(1)
		u.attach()
		check.Is(t, "the cipher", u.security.EEA, nas.EEA2)
		null.request.Capability = nullOnly
		null.startAttach()
		null.answerChallenge()
		check.Is(t, "the cause", hear[nas.AttachReject](null).Cause, nas.EMMSecurityCapabilitiesMismatch)
	}
	u := newRig(t, func(c *Config) { c.Security.Ciphering = []nas.EEA{nas.EEA0} }).newModem(0)
	u.attach()
	check.Is(t, "the cipher", u.security.EEA, nas.EEA0)
}

func TestAnS1SGWIsKnownByItsAddress(t *testing.T) {
	for from, admitted := range map[string]bool{"": true, "127.0.1.9/32": true, "192.0.2.0/24": false} {
		s1gw := GatewayConfig{ENBID: 9, AnyGroup: true}
		if from != "" {
			s1gw.From = append(s1gw.From, netip.MustParsePrefix(from))
		}
		r := newRig(t, func(c *Config) { c.Groups.Gateways = []GatewayConfig{s1gw} })
		_, ok := r.newCell(9, r.cell.tai, false).common[0].(*s1ap.S1SetupResponse)
		check.Is(t, "admission with from "+from, ok, admitted)
		elsewhere := netip.MustParseAddr("198.51.100.1")
		check.Is(t, "its id from another machine", r.groups.mayUse(9, elsewhere), false)
		check.Is(t, "an eNB's id from there", r.groups.mayUse(1, elsewhere), true)
	}
}

func TestARefusedChallengeDoesNotKeepAnOldKey(t *testing.T) {
	r := newRig(t)
	u := r.agedModem()
	u.requestService()
	hear[nas.AuthenticationRequest](u)
	u.send(&nas.AuthenticationFailure{Cause: nas.EMMSynchFailure, AUTS: aka.AUTS{1}})
	check.Is(t, "the cause", hear[nas.ServiceReject](u).Cause, nas.EMMNetworkFailure)
}

func TestDataOverNASWaitsForItsCallToBeAccepted(t *testing.T) {
	data := &nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: 5}, Data: []byte("second")}
	aged := func() (*rig, *modem) {
		r := newRig(t)
		u := r.nbModem()
		u.attach()
		u.goIdle()
		r.byIMSI[testIMSI].keyDue = true
		return r, u
	}
	r, u := aged()
	u.sendData("first", 0)
	u.send(data)
	check.Is(t, "packets while it is challenged", len(r.sgw.packets), 0)
	u.authenticate()
	check.Is(t, "packets afterwards", strings.Join(r.sgw.packets, " "), "first second")

	r, u = aged()
	u.connect(u.protect(nas.Ciphered, data))
	check.Is(t, "packets without a call", len(r.sgw.packets), 0)
}

func TestAResetDuringAnAttachIsNotMissed(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.startAttach()
	u.authenticate()
	r.hss.subscription.Barred = true
	r.hss.request("Reset", &s6a.RSR{})
	u.completeAttach()
	u.detachedByNetwork(nas.ReattachNotRequired)
}

func TestABarThatIsFoundAtACallVoidsTheContext(t *testing.T) {
	r := newRig(t)
	u := r.idleModem()
	r.hss.err = diameter.UnknownEPSSubscription
	r.hss.request("Reset", &s6a.RSR{})
	u.requestService()
	u.detachedByNetwork(nas.ReattachNotRequired)
	r.hss.err = nil
	u.attachByContext()
	hear[nas.AuthenticationRequest](u)
}

func TestAReplacedCardGetsNothingAtAnotherMME(t *testing.T) {
	p, u := newPair(t)
	p.next.hss.keys = otherKeys
	p.roam(u, nas.TAURequest{Type: nas.TAUpdate, Active: true})
	p.carry()
	check.Is(t, "Initial Context Setups", len(u.s1), 0)
	hear[nas.AuthenticationRequest](u)
}

// Until it is registered, Cancel Location goes to the MME that it has left.
func TestADeviceThatIsHandedOverIsRegisteredWithoutAnUpdate(t *testing.T) {
	p, u := newPair(t)
	u.arrive(p.next.cell, p.prepare(u))
	p.carry()
	p.wait(confirmPause)
	check.Is(t, "Update Locations", len(p.next.hss.updates), 1)

	p.next.hss.keys = otherKeys
	p.next.hss.request("Reset", &s6a.RSR{})
	u.detachedByNetwork(nas.ReattachRequired)
}
