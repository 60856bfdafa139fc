package mme

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

func TestARoundEntersTheWindowInChunks(t *testing.T) {
	r, g := newRoundRig(t, room(4))
	members := g.hundredMembers()
	round := g.openRound(members...)
	r.hss.silent = true
	round.respond()
	check.Is(t, "the first Update Locations", len(r.hss.unanswered), 4)
	r.hss.silent = false
	r.hss.answerUpdates()
	r.wait(2 * time.Second)
	round.takeResults()
	check.Is(t, "places that wait for Attach Complete", len(r.load.placed), 0)
	g.complete(members...)
	r.drained()
}

func TestHeldMembersAreAdmittedTogether(t *testing.T) {
	r, g := newRoundRig(t, room(1))
	round := g.openRound(g.hundredMembers()...)
	open := r.shut()
	round.respond()
	r.hss.silent = true
	open()
	check.Is(t, "Update Locations", len(r.hss.unanswered), roundChunk)
}

func TestAMemberThatCannotBeHeldGetsAProtectedBackOff(t *testing.T) {
	r, g := newRoundRig(t)
	u := g.newMember(0, group.Relayed)
	round := g.openRound(u)
	r.shut()
	round.respond()
	r.wait(group.RegistrationLifetime - 4*time.Second)
	round.takeResults()
	reject := hear[nas.AttachReject](u.modem)
	check.Is(t, "whether it is #22 with T3346", reject.Cause == nas.EMMCongestion && reject.T3346 != 0, true)
	r.drained()
}

func TestHelloIsPutOffWhileMembersAreHeld(t *testing.T) {
	r, g := newRoundRig(t, room(1))
	round := g.openRound(g.hundredMembers()...)
	open := r.shut()
	round.respond()
	r.load.backlog.pace.served = 30 // in the next three seconds
	r.wait(3 * time.Second)
	isBusy := func() bool {
		rid := g.newRID()
		entry := group.NewEntry(group.DerivePseudonym(rootKeyOf(0), roundNet, roundGroup), 0, group.NewNonce(r.entropy))
		g.send(shamir.ID, rid, group.Hello{Group: roundGroup, Net: roundNet, Entries: []group.Entry{entry}})
		return string(g.take(group.TypeStatus, rid)) == string(group.Busy.Append(nil))
	}
	check.Is(t, "whether a further round is put off", isBusy(), true)
	open()
	r.wait(time.Second)
	check.Is(t, "whether it still is once they are served", isBusy(), false)
}
