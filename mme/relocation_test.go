package mme

import (
	"net/netip"
	"slices"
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

// pair is two MMEs on one gateway and one clock. Messages between them travel only in carry.
type pair struct {
	old, next *rig
	inFlight  []func()
	awaited   map[*gtp.Incoming]gtp.Callback
	// lose names a message that never gets through.
	lose gtp.Type
}

// s10End is one rig's GTP endpoint.
type s10End struct {
	*fakeSGW
	pair *pair
	peer *rig
}

// newPair returns a device that is connected to the old MME.
func newPair(t *testing.T) (*pair, *modem) {
	describe := func(code eps.MMECode) Neighbour {
		addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 2, byte(code)}), gtp.Port)
		return Neighbour{Address: addr, Networks: []Network{{testPLMN, []eps.TAC{eps.TAC(code)}}}, GroupID: 2, Code: code}
	}
	start := func(own, other Neighbour) *rig {
		r := newRig(t, func(c *Config) {
			c.Networks, c.Code, c.S11.Listen, c.Handover.Neighbours = own.Networks, own.Code, own.Address, []Neighbour{other}
		})
		r.cell = r.newCell(uint32(10+own.Code), eps.TAI{PLMN: testPLMN, TAC: own.Networks[0].TACs[0]}, false)
		return r
	}
	p := &pair{old: start(describe(1), describe(2)), next: start(describe(2), describe(1)), awaited: map[*gtp.Incoming]gtp.Callback{}}
	p.next.sgw.sessions, p.next.hss.seq = p.old.sgw.sessions, p.old.hss.seq
	p.old.gtp, p.next.gtp = &s10End{p.old.sgw, p, p.next}, &s10End{p.next.sgw, p, p.old}
	u := p.old.newModem(0)
	u.attach()
	p.old.ladder, p.next.ladder, p.old.sgw.got = nil, nil, nil
	return p, u
}

func carriesKey(msg gtp.Message) bool {
	resp, isContext := msg.(*gtp.ContextResponse)
	return isContext && resp.MM != nil || msg.Type() == gtp.TypeForwardRelocationRequest
}

// send has msg arrive at the peer. If it is lost, whoever waits gets a timeout.
func (e *s10End) send(teid eps.TEID, msg gtp.Message, arrive func(*gtp.Incoming), lost func()) {
	e.rig.note("MME", "MME", msg.Type().String())
	if carriesKey(msg) && len(e.rig.changed) > 0 {
		e.rig.Errorf("%v left before its key had left the state file", msg.Type())
	}
	in := &gtp.Incoming{Header: gtp.Header{Type: msg.Type(), TEID: teid}, Message: e.recode(msg), Peer: e.rig.cfg.S11.Listen}
	e.pair.inFlight = append(e.pair.inFlight, func() {
		if in.Type == e.pair.lose {
			lost()
		} else {
			arrive(in)
		}
	})
}

func (e *s10End) Request(peer netip.AddrPort, teid eps.TEID, msg gtp.Message, done gtp.Callback) error {
	if peer != e.peer.cfg.S11.Listen {
		return e.fakeSGW.Request(peer, teid, msg, done)
	}
	e.send(teid, msg, func(in *gtp.Incoming) {
		e.pair.awaited[in] = done
		e.peer.onGTP(in)
	}, func() { done(nil, gtp.ErrTimeout) })
	return nil
}

func (e *s10End) Trigger(to *gtp.Incoming, teid eps.TEID, msg gtp.Message, done gtp.Callback) error {
	asker := e.pair.awaited[to]
	e.send(teid, msg, func(in *gtp.Incoming) {
		e.pair.awaited[in] = done
		asker(in, nil)
	}, func() { asker(nil, gtp.ErrTimeout) })
	return nil
}

func (e *s10End) Reply(to *gtp.Incoming, teid eps.TEID, msg gtp.Message) error {
	if e.pair.awaited[to] == nil {
		return e.fakeSGW.Reply(to, teid, msg)
	}
	return e.Trigger(to, teid, msg, nil)
}

func (e *s10End) Refuse(to *gtp.Incoming, teid eps.TEID, cause gtp.Cause) {
	switch to.Message.(type) {
	case *gtp.ContextRequest:
		_ = e.Reply(to, teid, &gtp.ContextResponse{Cause: cause})
	case *gtp.ForwardRelocationCompleteNotification:
		_ = e.Reply(to, teid, &gtp.ForwardRelocationCompleteAcknowledge{Cause: cause})
	case *gtp.ContextResponse:
		_ = e.Reply(to, teid, &gtp.ContextAcknowledge{Cause: cause})
	default:
		e.fakeSGW.Refuse(to, teid, cause)
	}
}

func (p *pair) carry() {
	for len(p.inFlight) > 0 {
		next := p.inFlight[0]
		p.inFlight = p.inFlight[1:]
		next()
		p.old.settle()
		p.next.settle()
	}
}

func (p *pair) wait(d time.Duration) {
	p.old.wait(d)
	p.next.wait(d)
	p.carry()
}

func (p *pair) prepare(u *modem) s1ap.UEIDs {
	p.old.Helper()
	u.cell.send(u.required(p.next.cell))
	p.carry()
	req, ids := p.next.cell.admit(5)
	check.Is(p.old, "the next hop", req.Security, u.nh(2))
	p.carry()
	hearS1[s1ap.HandoverCommand](u)
	return ids
}

// settleIn has the device update at the new MME, and checks that this has taken it over.
func (p *pair) settleIn(u *modem) {
	r := p.next
	r.Helper()
	u.guti = hear[nas.TAUAccept](u).GUTI
	u.send(&nas.TAUComplete{})
	d := r.byIMSI[testIMSI]
	check.Is(r, "its MME", u.guti.GUMMEI, r.gummei(testPLMN))
	check.Is(r, "the F-TEID at the gateway", take[gtp.ModifyBearerRequest](r, &r.sgw.got).Sender, r.fteid(d))
	check.Is(r, "the flags of Update Location", r.hss.updates[0].Flags, s6a.S6aIndicator)
}

// forgotten checks that the old MME ends with nothing, and without touching the HSS.
// If it is in doubt, it has the session deleted in case that is still its own.
func (p *pair) forgotten(timedOut bool) {
	p.wait(time.Minute)
	check.Is(p.old, "what the old MME has", len(p.old.byIMSI)+len(p.old.byTMSI)+p.old.timers.Len(), 0)
	if timedOut {
		check.Is(p.old, "who asks to delete", take[gtp.DeleteSessionRequest](p.old, &p.old.sgw.got).Sender.Addr, p.old.local)
	} else {
		check.Is(p.old, "the sessions that it has ended", p.old.count("Delete Session"), 0)
	}
	check.Is(p.old, "purges", p.old.count("Purge"), 0)
	p.old.tidy(0)
}

func TestHandoverBetweenMMEs(t *testing.T) {
	p, u := newPair(t)
	ids := p.prepare(u)
	u.cell.send(&s1ap.ENBStatusTransfer{UEIDs: u.ids, Container: someStatus})
	p.carry()
	check.Is(t, "the status", string(take[s1ap.MMEStatusTransfer](t, &p.next.cell.common).Container), string(someStatus))
	u.arrive(p.next.cell, ids)
	p.carry()
	check.Is(t, "the downlink", p.next.sgw.got[0].(*gtp.ModifyBearerRequest).Bearers[0].ENB, u.cell.tunnel(5))
	u.send(&nas.TAURequest{Type: nas.TAUpdate, KSI: u.security.KSI, OldGUTI: u.guti})
	p.settleIn(u)
	p.wait(time.Second)
	p.old.cell.released(s1ap.CauseSuccessfulHandover)
	p.old.golden("handover-s10-old")
	p.next.golden("handover-s10-new")
	p.forgotten(false)
	p.next.tidy(1)
	u.cell.send(u.pathSwitch(u.cell, 5))
	check.Is(t, "the chain at the new MME", hearS1[s1ap.PathSwitchRequestAcknowledge](u).Security, u.nh(3))
	u.renewsKey()
}

// The modem fails the test if a downlink COUNT comes twice.
func TestOnlyOneMMECountsUnderAKey(t *testing.T) {
	p, u := newPair(t)
	p.old.keepState()
	ids := p.prepare(u)
	p.old.byIMSI[testIMSI].conn.sendEMMInformation()
	u.send(&nas.TAURequest{Type: nas.TAUpdate, KSI: u.security.KSI, OldGUTI: u.guti})
	check.Is(t, "messages from the old MME", len(u.inbox), 0)
	p.old.crash()
	check.Is(t, "whether it has the key after a crash", p.old.byIMSI[testIMSI].security.IsValid(), false)
	u.arrive(p.next.cell, ids)
	p.carry()
	check.Is(t, "whether the new MME has it unconfirmed", p.next.byIMSI[testIMSI].security.IsValid(), false)
	p.old.wait(time.Minute)
	check.Is(t, "who asks to delete its session", take[gtp.DeleteSessionRequest](t, &p.old.sgw.got).Sender.Addr, p.old.local)
}

// The old MME takes the key back if the source has not been commanded, whatever the target says.
func TestAnEarlyNotifyLeavesTheKeyAtOneMME(t *testing.T) {
	p, u := newPair(t)
	u.cell.send(u.required(p.next.cell))
	p.carry()
	_, ids := p.next.cell.admit(5)
	p.inFlight = nil // the answer is lost
	p.next.cell.send(&s1ap.HandoverNotify{UEIDs: ids, TAI: p.next.cell.tai})
	u.cell.send(&s1ap.HandoverCancel{UEIDs: u.ids, Cause: s1ap.CauseHandoverCancelled})
	holders := func() [2]bool {
		return [2]bool{p.old.byIMSI[testIMSI].security.IsValid(), p.next.byIMSI[testIMSI].security.IsValid()}
	}
	check.Is(t, "who has the key", holders(), [2]bool{true, false})
	p.carry()
	check.Is(t, "who has it once all is answered", holders(), [2]bool{true, false})
	p.wait(time.Minute)
	p.next.keptNothing()
}

func TestADeviceIsLentOnlyOnceItsRequestsAreAnswered(t *testing.T) {
	p, u := newPair(t)
	p.old.sgw.silent = true
	p.old.modifyBearers(p.old.byIMSI[testIMSI])
	u.cell.send(u.required(p.next.cell))
	check.Is(t, "requests over S10", len(p.inFlight), 0)
}

func TestAnAPNIsNotDeniedBeforeTheHSSHasAnswered(t *testing.T) {
	p, u := newPair(t)
	u.arrive(p.next.cell, p.prepare(u))
	p.carry()
	u.send(asksForMeters)
	check.Is(t, "the cause", hear[nas.PDNConnectivityReject](u).Cause, nas.ESMNetworkFailure)
}

type storedStep struct {
	transferStep
	ran bool
}

func (s *storedStep) onStored() { s.ran = true }

func TestWhenStoredWaitsForTheCommitter(t *testing.T) {
	r := newRig(t)
	c := r.newCommitter(r.enqueue)
	var step storedStep
	r.whenStored(&step)
	c.submit(r.core)
	r.settle()
	check.Is(t, "whether it ran before the commit", step.ran, false)
	c.release([]*turn{<-c.turns})
	r.settle()
	check.Is(t, "whether it ran after it", step.ran, true)
	check.NoError(r, c.close())
}

func TestCancelBetweenMMEs(t *testing.T) {
	cancel := func(p *pair, source *cell, ids s1ap.UEIDs) {
		source.send(&s1ap.HandoverCancel{UEIDs: ids, Cause: s1ap.CauseHandoverCancelled})
		p.carry()
	}
	t.Run("in time", func(t *testing.T) {
		p, u := newPair(t)
		p.prepare(u)
		cancel(p, u.cell, u.ids)
		hearS1[s1ap.HandoverCancelAcknowledge](u)
		p.next.cell.released(s1ap.CauseHandoverCancelled)
		check.Is(t, "who claims the session", take[gtp.ModifyBearerRequest](t, &p.old.sgw.got).Sender.Addr, p.old.local)
		p.old.tidy(1)
		p.next.keptNothing()
		u.stillWorks()
	})
	t.Run("before the answer", func(t *testing.T) {
		p, u := newPair(t)
		u.cell.send(u.required(p.next.cell))
		cancel(p, u.cell, u.ids)
		hearS1[s1ap.HandoverCancelAcknowledge](u)
		p.next.cell.released(s1ap.CauseHandoverCancelled)
		p.next.keptNothing()
		u.stillWorks()
	})
	t.Run("before the key has left", func(t *testing.T) {
		p, u := newPair(t)
		p.old.onS1(u.cell.enb, 0, u.required(p.next.cell), nil)
		cancel(p, u.cell, u.ids)
		hearS1[s1ap.HandoverCancelAcknowledge](u)
		p.next.keptNothing()
		u.stillWorks()
	})
	t.Run("after the device has arrived, unconfirmed", func(t *testing.T) {
		p, u := newPair(t)
		p.lose = gtp.TypeForwardRelocationCompleteNotification
		old := u.ids
		u.arrive(p.next.cell, p.prepare(u))
		cancel(p, p.old.cell, old)
		take[s1ap.HandoverCancelAcknowledge](t, &p.old.cell.common)
		u.released()
		p.wait(time.Minute)
		p.next.keptNothing()
	})
	t.Run("that crosses the confirmation", func(t *testing.T) {
		p, u := newPair(t)
		old := u.ids
		u.arrive(p.next.cell, p.prepare(u))
		cancel(p, p.old.cell, old)
		p.wait(time.Second)
		p.old.cell.released(s1ap.CauseSuccessfulHandover)
		p.forgotten(false)
	})
	t.Run("with no answer", func(t *testing.T) {
		p, u := newPair(t)
		p.lose = gtp.TypeRelocationCancelResponse
		p.prepare(u)
		cancel(p, u.cell, u.ids)
		u.released()
		p.forgotten(true)
	})
}

func TestRefusalsBetweenMMEs(t *testing.T) {
	for why, spoil := range map[string]func(*pair){
		"not under s11.sgws": func(p *pair) { p.next.cfg.S11.SGWs = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.9:2123")} },
		"not under security": func(p *pair) { p.next.cfg.Security.Ciphering = []nas.EEA{nas.EEA1} },
		"is not set up here": func(p *pair) { p.next.dropENB(p.next.cell.enb, "gone") },
	} {
		t.Run(why, func(t *testing.T) {
			p, u := newPair(t)
			spoil(p)
			u.cell.send(u.required(p.next.cell))
			p.carry()
			hearS1[s1ap.HandoverPreparationFailure](u)
			p.next.reported(why)
			p.next.keptNothing()
			u.stillWorks()
		})
	}
}

// keptNothing checks that a new MME has kept nothing of a device that did not come.
func (r *rig) keptNothing() {
	r.Helper()
	r.tidy(0)
	check.Is(r, "its devices", len(r.byIMSI), 0)
}

func (p *pair) roam(u *modem, req nas.TAURequest) {
	u.goIdle()
	u.rig, u.cell = p.next, p.next.cell
	u.update(req)
}

func TestUpdateBetweenMMEs(t *testing.T) {
	p, u := newPair(t)
	p.roam(u, nas.TAURequest{Type: nas.TAUpdate, Active: true})
	p.carry()
	u.authenticate()
	u.confirmContext()
	p.settleIn(u)
	p.next.golden("update-s10")
	p.forgotten(false)
	u.stillWorks()
}

func TestAKeyFromAnotherMMEServesWhileTheHSSFails(t *testing.T) {
	p, u := newPair(t)
	p.next.hss.err = diameter.ErrNoPeer
	p.roam(u, nas.TAURequest{Type: nas.TAUpdate, Active: true})
	p.carry()
	u.confirmContext() // whose KeNB the modem checks
	p.settleIn(u)
	p.next.hss.err = nil
	u.renewsKey()
}

func TestOnlyTheDeviceCanMoveItsContext(t *testing.T) {
	p, u := newPair(t)
	u.goIdle()
	u.update(nas.TAURequest{Type: nas.PeriodicUpdate})
	hear[nas.TAUAccept](u)
	u.released()
	forged := slices.Clone(u.lastPDU)
	forged[5]++ // the sequence number
	for _, pdu := range [][]byte{u.lastPDU, forged} {
		thief := p.next.newModem(1)
		thief.connect(pdu)
		p.carry()
		check.Is(t, "the cause", hear[nas.TAUReject](thief).Cause, nas.EMMUEIdentityCannotBeDerived)
		thief.released()
	}
	p.next.keptNothing()
	u.resume()
}

func TestAContextThatIsNotAcknowledged(t *testing.T) {
	t.Run("is taken back if it was refused", func(t *testing.T) {
		p, u := newPair(t)
		p.next.cfg.Overload.MaxDevices = 0
		p.roam(u, nas.TAURequest{Type: nas.TAUpdate})
		p.carry()
		hear[nas.TAUReject](u)
		u.released()
		u.rig, u.cell = p.old, p.old.cell
		u.resume()
	})
	t.Run("is given up if nothing is heard", func(t *testing.T) {
		p, u := newPair(t)
		p.lose = gtp.TypeContextAcknowledge
		p.roam(u, nas.TAURequest{Type: nas.TAUpdate})
		p.carry()
		u.authenticate()
		p.settleIn(u)
		p.forgotten(true)
	})
}

func TestStrangersGetNoContext(t *testing.T) {
	p, u := newPair(t)
	p.old.cfg.Handover.Neighbours = nil
	p.roam(u, nas.TAURequest{Type: nas.TAUpdate})
	p.carry()
	hear[nas.TAUReject](u)
	p.old.reported("not under handover.neighbours")
	check.Is(t, "whether it keeps the key", p.old.byIMSI[testIMSI].security.IsValid(), true)
}

func TestALateCancelLocationSparesADeviceThatHasComeBack(t *testing.T) {
	p, u := newPair(t)
	u.arrive(p.next.cell, p.prepare(u))
	p.carry()
	check.Is(t, "the answer", p.next.hss.try("Cancel Location", &s6a.CLR{IMSI: testIMSI, Type: s6a.MMEUpdate}), diameter.Success)
	u.send(&nas.TAURequest{Type: nas.TAUpdate, KSI: u.security.KSI, OldGUTI: u.guti})
	p.settleIn(u)
}

// The device's update registers it at the HSS again, which outdates the cancellation.
func TestAnUpdateOvertakesACancelLocationThatCameDuringItsHandover(t *testing.T) {
	p, u := newPair(t)
	u.arrive(p.next.cell, p.prepare(u))
	check.Is(t, "the answer", p.next.hss.try("Cancel Location", &s6a.CLR{IMSI: testIMSI, Type: s6a.InitialAttachProcedure}), diameter.Success)
	u.send(&nas.TAURequest{Type: nas.TAUpdate, KSI: u.security.KSI, OldGUTI: u.guti})
	p.carry()
	p.settleIn(u)
	check.Is(t, "its state", p.next.byIMSI[testIMSI].state, registered)
}

func TestALateAnswerDoesNotEndALaterTransfer(t *testing.T) {
	r := newRig(t)
	r.idleModem()
	d := r.byIMSI[testIMSI]
	first := r.withholdKey(d)
	r.withholdKey(d) // it has come back, unconfirmed
	r.endTransferHere(first)
	r.timeOutTransfer(first)
	check.Is(t, "whether the later transfer is pending", d.transferPending(), true)
}

func TestADeviceWhoseTransferTimedOutAttachesUnderANewTEID(t *testing.T) {
	r := newRig(t)
	r.idleModem()
	old := r.byIMSI[testIMSI].teid
	r.timeOutTransfer(r.withholdKey(r.byIMSI[testIMSI]))
	r.sgw.got = nil
	r.newModem(0).attach()
	check.Is(t, "whether the TEID is the old one", take[gtp.CreateSessionRequest](t, &r.sgw.got).Sender.TEID == old, false)
}

func TestAnOlderContextEndsTheSessionsOfANewerOne(t *testing.T) {
	p, u := newPair(t)
	p.roam(u, nas.TAURequest{Type: nas.TAUpdate})
	p.next.newModem(0).attach()
	p.carry()
	check.Is(t, "sessions that the new MME has ended", p.next.count("Delete Session"), 1)
}

func TestAnAdoptedSessionIsNotPresumedLostInARestart(t *testing.T) {
	p, u := newPair(t)
	p.roam(u, nas.TAURequest{Type: nas.TAUpdate})
	p.carry()
	u.authenticate()
	p.settleIn(u)
	p.next.sgwRestarted(p.next.cfg.S11.SGWs[0])
	p.next.empty()
}

func TestASessionThatArrivesAfterNewsOfARestartIsDeletedInTheEnd(t *testing.T) {
	p, u := newPair(t)
	ids := p.prepare(u)
	p.next.sgwRestarted(p.next.cfg.S11.SGWs[0])
	u.arrive(p.next.cell, ids)
	p.carry()
	u.send(&nas.TAURequest{Type: nas.TAUpdate, KSI: u.security.KSI, OldGUTI: u.guti})
	p.settleIn(u)
	u.send(&nas.DetachRequest{Type: nas.EPSDetach, KSI: u.security.KSI, Identity: nas.GUTIIdentity(u.guti)})
	check.Is(t, "sessions that the new MME has ended", p.next.count("Delete Session Request"), 1)
}

func TestSessionsThatWereNeverClaimedAreLeftToTheOldMME(t *testing.T) {
	p, u := newPair(t)
	empty := p.next.sgw.fillWindow()
	p.roam(u, nas.TAURequest{Type: nas.TAUpdate})
	p.carry()
	p.next.sgw.restart()
	empty()
	check.Is(t, "acknowledgements", p.next.count("Context Acknowledge"), 0)
	check.Is(t, "claims", p.next.count("Modify Bearer"), 0)
}
