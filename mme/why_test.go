package mme

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// waitsFor checks all that the test's device waits for.
func (r *rig) waitsFor(want ...string) {
	r.Helper()
	var got []string
	if d := r.lookUp(testIMSI); d != nil {
		for _, w := range d.Waits {
			line := fmt.Sprintf("%s/%s/%s/%v", w.Procedure, w.From, w.For, r.now.Sub(w.Since))
			if w.Unauthenticated {
				line += "/unauthenticated"
			}
			got = append(got, line)
		}
	}
	if !slices.Equal(got, want) {
		r.Errorf("it waits for %q, want %q", got, want)
	}
}

func TestEveryWaitHasWords(t *testing.T) {
	for name := noWait + 1; name < waitNames; name++ {
		if waitFor[name].what == "" {
			t.Errorf("wait %d has none", name)
		}
	}
}

func TestTheWaitsOfAnAttach(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	r.hss.silent = true
	u.startAttach()
	r.wait(3 * time.Second)
	r.waitsFor("attach/the HSS/Authentication Information Answer/3s/unauthenticated")
	check.Is(t, "its state without a context", r.lookUp(testIMSI).State, Attaching)
	check.Is(t, "another device", r.lookUp(testIMSI.Add(1)), nil)
	r.wait(peerTimeout)
	check.Is(t, "what is known once it has failed", r.lookUp(testIMSI), nil)

	r.hss.silent, u = false, r.newModem(0)
	u.startAttach()
	r.waitsFor("attach/the device/Authentication Response/0s/unauthenticated")
	r.hss.silent = true
	u.authenticate()
	r.wait(time.Second)
	r.waitsFor("attach/the HSS/Update Location Answer/1s")
	r.hss.answerUpdates()
	r.wait(7 * time.Second) // a retransmission begins no new wait
	r.waitsFor("attach/the device/Attach Complete/7s", "attach/the eNB/Initial Context Setup Response/7s")
	r.sgw.silent = true
	u.completeAttach()
	r.waitsFor("/the gateway/Modify Bearer Response/0s")
}

func TestAStrangersWaitIsToldApart(t *testing.T) {
	r, _, stranger := victimAndStranger(t)
	r.waitsFor()
	stranger.startAttach()
	stranger.answerChallenge()
	r.waitsFor("attach/the device/Security Mode Complete/0s/unauthenticated")
	check.Is(t, "its state", r.lookUp(testIMSI).State, Connected)
}

func TestTheWaitsOfPagingAndABearer(t *testing.T) {
	r := newRig(t)
	u := r.idleModem()
	r.sgw.request(testIMSI, wantsVoice)
	r.wait(5 * time.Second)
	r.waitsFor("paging/the device/an answer to Paging/5s")
	u.resume()
	r.waitsFor("/the device/Activate Dedicated EPS Bearer Context Accept/0s", "/the eNB/E-RAB Setup Response/0s")
	u.acceptDedicated()
	r.waitsFor()
}

func TestTheWaitsOfAHandoverBetweenMMEs(t *testing.T) {
	p, u := newPair(t)
	p.old.onS1(u.cell.enb, 0, u.required(p.next.cell), nil)
	p.old.waitsFor("s1 handover/the disk/a commit of the state file/0s")
	p.old.settle()
	p.carry()
	p.old.waitsFor("s1 handover/its new MME/Forward Relocation Response/0s")
	p.next.waitsFor("s1 handover/the eNB/Handover Request Acknowledge/0s")
	_, ids := p.next.cell.admit(5)
	p.carry()
	p.old.waitsFor("s1 handover/its new MME/Forward Relocation Complete Notification/0s")
	p.next.waitsFor("s1 handover/the eNB/Handover Notify/0s")
	u.arrive(p.next.cell, ids)
	p.next.waitsFor("s1 handover/its old MME/Forward Relocation Complete Acknowledge/0s")
	p.carry()
	p.old.waitsFor()
	p.next.waitsFor()
}

func TestTheWaitOfAContextTransfer(t *testing.T) {
	p, u := newPair(t)
	p.roam(u, nas.TAURequest{Type: nas.TAUpdate})
	p.inFlight[0]()
	p.inFlight = p.inFlight[1:]
	p.old.settle()
	p.old.waitsFor("context transfer/its new MME/Context Acknowledge/0s")
	p.carry()
	p.old.waitsFor()
}

func TestAnAnswerToAnEarlierAttachIsDropped(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	r.hss.silent = true
	u.startAttach()
	first := r.conns[r.lastConn].token()
	u.ids, u.pdn.PTI = first.conn.ids, 2
	u.sendPDU(u.attachPDU(nas.Plain))
	r.give(&aia{token: first, err: diameter.UserUnknown})
	check.Is(t, "messages after a stale answer", len(u.inbox), 0)
	r.give(&aia{token: first.conn.token(), err: diameter.UserUnknown})
	hear[nas.AttachReject](u)
}

func TestASlowDiskIsAmongTheWaits(t *testing.T) {
	r := newRig(t)
	r.newModem(0).startAttach()
	r.timers.Stop(&r.conns[r.lastConn].timer) // the loop has the real clock
	s := &Server{core: r.core, committer: new(committer), quit: make(chan struct{}), stopped: make(chan struct{})}
	s.mailbox.ready = make(chan struct{}, 1)
	go s.run()
	defer close(s.quit)
	d, _ := s.Device(testIMSI)
	check.Is(t, "waits with a quick disk", len(d.Waits), 1)
	began := time.Now().Add(-time.Minute)
	s.committer.note(began, nil)
	d, _ = s.Device(testIMSI)
	check.Is(t, "the last wait", d.Waits[len(d.Waits)-1], Wait{For: "a commit of the state file", From: "the disk", Since: began})
}
