package tier2

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
)

func TestAMembersFirstBoxIsKept(t *testing.T) {
	r := newRig(t, 3)
	rid := r.gathered(3)
	r.challengeAll(rid, 3)
	check.ErrorIs(t, r.from(3, rid, response(3, group.MaxRequest+1)), group.ErrMalformed)
	check.NoError(t, r.from(3, rid, response(3, 50)))
	check.NoError(t, r.from(3, rid, response(99, 50)))
	check.NoError(t, r.from(2, rid, group.MemberResponse{AUTS: &aka.AUTS{}}))
	check.NoError(t, r.from(1, rid, response(1, 40)))
	m := check.Must(group.ParseResponse(r.sent(group.TypeResponse).Content, 3))
	if len(m.Boxes) != 2 || !bytes.Equal(m.Boxes[0], response(1, 40).Box) || !bytes.Equal(m.Boxes[1], response(3, 50).Box) || len(m.Stale) != 1 {
		t.Errorf("RESPONSE is %+v", m)
	}
	check.NoError(t, r.answer(rid, accepting(3)))
	check.Is(t, "the stale member's answer", len(r.got(2, group.TypeResult).Content), 0)
}

func TestResultComesInPartsAndEachMemberKeepsItsFirst(t *testing.T) {
	r := newRig(t, 3)
	rid := r.responded(3)
	check.NoError(t, r.answer(rid, accepting(3, 3)))
	other := accepting(3, 1, 3)
	other.Outcomes[1] = group.Outcome{}
	check.NoError(t, r.answer(rid, other))
	r.gotAll(2, group.TypeResult, 0)
	check.Is(t, "rounds ended", len(r.reports), 0)

	check.NoError(t, r.answer(rid, accepting(3, 1, 2, 3)))
	r.pass(group.RegistrationLifetime)
	for member := 1; member <= 3; member++ {
		check.NoError(t, r.from(member, rid, response(member, 40)))
		for _, m := range r.gotAll(member, group.TypeResult, 2) {
			check.Equal(t, string(m.Content), string(outcome(member).Append(nil)))
		}
	}
	r.sentAll(group.TypeResponse, 0)
	if len(r.reports) != 1 || r.reports[0].Err != nil || len(r.reports[0].Admitted) != 3 || len(r.present) != 3 {
		t.Errorf("the reports are %+v, and %v are present", r.reports, r.present)
	}
}

func TestTheLargestResponseIsRepeatedAfterTwoSecondsOfSilence(t *testing.T) {
	const n = group.MaxEntries
	r := newRig(t, n)
	rid := r.responded(n)
	r.pass(1500 * time.Millisecond)
	check.NoError(t, r.answer(rid, accepting(n, 1)))
	check.NoError(t, r.answer(rid, group.Busy))
	r.pass(2*time.Second - 1)
	r.sentAll(group.TypeResponse, 0)
	r.pass(1)
	check.Is(t, "boxes", len(check.Must(group.ParseResponse(r.sent(group.TypeResponse).Content, n)).Boxes), n)

	r.pass(group.RegistrationLifetime - 3500*time.Millisecond - 1)
	r.sentAll(group.TypeResponse, 13)
	check.NoError(t, r.answer(rid, accepting(n, 2)))
	check.Equal(t, string(r.got(2, group.TypeResult).Content), string(outcome(2).Append(nil)))
	r.pass(1)
	check.Is(t, "an undecided member's answer", len(r.got(3, group.TypeResult).Content), 0)
	check.ErrorIs(t, r.reports[0].Err, ErrTimeout)
	check.Is(t, "admitted", len(r.reports[0].Admitted), 2)

	r.pass(group.RoundLifetime)
	check.Is(t, "what is left", r.rounds.Len()+len(r.registering)+len(r.active), 0)
}

func TestAfterASplitTheTagsAreRepeated(t *testing.T) {
	r := newRig(t, 2)
	rid := r.responded(2)
	check.NoError(t, r.answer(rid, group.Split{Step: group.TypeResponse}))
	r.pass(2 * time.Second)
	r.sentAll(group.TypeTags, 2)
}

func TestABusyMMEMakesRoundsFewerAndFuller(t *testing.T) {
	r := newRig(t, 0)
	waiting := []int{1}
	r.hello(1, r.ask(1))
	for _, span := range []time.Duration{500, 1000, 2000, 4000, 8000, 8000} {
		span *= time.Millisecond
		r.pass(r.cfg.Gather)
		block := r.sent(group.TypeHello)
		check.Is(t, "entries", len(check.Must(group.ParseHello(block.Content, scheme)).Entries), len(waiting))
		newcomer := len(waiting) + 1
		r.hello(newcomer, r.ask(newcomer)) // its round is called off too
		check.NoError(t, r.answer(block.rid, group.Busy))
		for _, member := range append(slices.Clone(waiting), newcomer) {
			check.Equal(t, check.Must(group.ParseStatus(r.got(member, group.TypeStatus).Content)), group.Busy)
		}
		waiting = append(waiting, newcomer, outsiders+newcomer)
		for _, member := range slices.Concat(waiting, waiting) {
			check.Is(t, "the round on offer", r.ask(member), group.RID{})
		}
		if pause := r.congestion.until.Sub(r.now); pause < span/2 || pause > span {
			t.Fatalf("a pause of %v, in a span of %v", pause, span)
		}
		r.pass(r.congestion.until.Sub(r.now))
		r.sentAll(group.TypeHello, 0)
		for _, member := range waiting {
			r.hello(member, r.got(member, group.TypeBeacon).rid)
		}
	}
	r.pass(r.cfg.Gather)
	r.challengeAll(r.sent(group.TypeHello).rid, len(waiting))
	check.Is(t, "the span after a challenge", r.congestion.span, 0)
	for _, report := range r.reports {
		check.ErrorIs(t, report.Err, ErrCongested)
	}
}

func TestAMemberThatAsksKeepsItsPlaceInTheQueue(t *testing.T) {
	r := newRig(t, 0)
	r.congestion.until = r.now.Add(time.Minute)
	r.ask(1)
	r.ask(2)
	r.pass(time.Minute - time.Second)
	r.ask(1)
	r.pass(time.Second)
	r.got(1, group.TypeBeacon)
	r.gotAll(2, group.TypeBeacon, 0)
}

func TestWithNoTier3ASlowMMEGetsFewerMessages(t *testing.T) {
	r := newRig(t, 0)
	r.behindTier3 = false
	for i := range 20 {
		check.NoError(t, r.uplink(1, item(i, 50)))
		r.pass(5 * time.Second)
		check.NoError(t, r.answer(r.up[0].rid, group.NASAck{Accepted: first(1, 1)}))
		r.up = nil
	}
	r.hello(2, r.ask(2))
	r.pass(longestStretch - 1)
	r.sentAll(group.TypeHello, 0)
	r.pass(2 * longestStretch)
	r.sent(group.TypeHello)
	r.pass(1)
	r.sent(group.TypeHello)
}
