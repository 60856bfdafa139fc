package conformance

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/grouptest"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

func TestBothEndsHaveEachMembersContext(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g := l.EnrolledGroup(600) // more than two blocks, whose messages need fragments
		g.Members[7].Break()
		l.NewGateway(g).Join(g.Members...)
		l.Finish()
		for i, m := range g.Members {
			expect(t, registered(m) == (i != 7), "member %d is %v", i, m.Session.Status())
		}
		expect(t, len(l.Candidates) == 599, "%d candidates", len(l.Candidates))
	})
}

func TestResultLeavesEachSecondWithThoseThatAreDecided(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		l.Undecided = true
		b := newBlock(l, l.EnrolledGroup(3).Members...)
		response := b.response(b.open())
		b.send(response)
		l.Accept(l.Candidates[1])
		expect(t, b.reply().Kind == 0, "RESULT left at once, with two members undecided")
		l.Run(1500 * time.Millisecond)
		first := b.reply()
		expect(t, b.admitted(first) == b.set(1), "the first RESULT has %v", b.admitted(first))
		l.Run(20 * time.Second)
		expect(t, b.reply().Kind == 0, "RESULT left with nothing new")

		l.Accept(l.Candidates[1]) // each entry is decided once
		expect(t, bytes.Equal(b.send(response).Content, first.Content), "a repeat did not get the stored bytes")
		l.Accept(l.Candidates[0])
		l.Accept(l.Candidates[2])
		l.Run(time.Second)
		expect(t, b.admitted(b.reply()) == b.set(0, 2), "the last RESULT is missing")
		expect(t, b.admitted(b.send(response)) == b.set(0, 1, 2) && len(l.Candidates) == 3, "a repeat made %d candidates", len(l.Candidates))
	})
}

// A repeat is not read, so 12 bytes would otherwise draw a whole RESULT, thousands of times in one message.
func TestRepeatsInOneMessageDrawOneAnswer(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		b := newBlock(l, l.EnrolledGroup(3).Members...)
		repeat := func(step group.Type) {
			flood := group.Message{Scheme: b.Scheme, Type: step, Blocks: slices.Repeat([]group.Block{{RID: b.RID}}, 100)}
			check.NoError(t, l.Engine.FromGateway(l.Now, rogue, flood.Append(nil)))
			l.Settle()
			answers := check.Must(group.Parse(l.Inbox[rogue][0])).Blocks
			expect(t, len(answers) == 1, "%d answers to %v", len(answers), step)
			delete(l.Inbox, rogue)
		}
		challenged := b.open()
		repeat(group.TypeHello)
		b.finish(challenged)
		repeat(group.TypeResponse)
		repeat(group.TypeResponse)
	})
}

func TestSlowRoundsShareTheirResults(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		l.Undecided = true
		for _, m := range l.EnrolledGroup(20).Members {
			b := newBlock(l, m)
			b.send(b.response(b.open()))
		}
		l.Run(2 * time.Second)
		for _, c := range l.Candidates {
			l.Accept(c)
			l.Settle()
		}
		l.Run(time.Second)
		expect(t, len(l.Inbox[rogue]) <= 2, "%d messages for the results of one second", len(l.Inbox[rogue]))
	})
}

// If it were refused, its members would doubt their keys, and show their IMSIs to enrol again.
func TestARoundIsBusyWhileTheHSSCannotAnswer(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		members := l.EnrolledGroup(5 * group.PageSize).Members
		b := newBlock(l, members[0], members[len(members)-1])
		b.sendNow(b.hello())
		for i, r := range l.Engine.Tick(l.Now).ToHome {
			if i == 0 {
				l.Engine.Failed(l.Now, r.Token, serving.ErrUnreachable)
			} else {
				l.Engine.Answer(l.Now, r.Token, l.HSS.Answer(r.Envelope))
			}
		}
		expect(t, isStatus(b.reply(), group.Busy), "the round was not put off")
	})
}

func TestRoundsWaitWhileTheMMELimitsThem(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		members := l.EnrolledGroup(3).Members
		l.Engine.LimitRounds(2)
		first, second := newBlock(l, members[:2]...), newBlock(l, members[2])
		challenged := first.open()
		expect(t, isStatus(second.send(second.hello()), group.Busy), "a round opened past the limit")
		expect(t, first.finish(challenged).Count() == 2 && second.open().Count() == 1, "there was no room after the first round")
	})
}

func TestARoundThatIsNeverDecidedLeavesNothing(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		l.Undecided = true
		b := newBlock(l, l.EnrolledGroup(2).Members...)
		b.send(b.response(b.open()))
		l.Run(group.RegistrationLifetime)
		l.Accept(l.Candidates[0])
		s := l.Engine.Stats()
		expect(t, b.reply().Kind == 0 && s.Rounds+s.Members == 0, "left over: %+v", s)
	})
}

func TestTheLongestOutcomesTakeSeveralBlocks(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		l.Undecided = true
		b := newBlock(l, l.EnrolledGroup(group.MaxEntries).Members...)
		b.send(b.response(b.open()))
		for _, c := range l.Candidates {
			l.Engine.Decide(c.Place, group.Outcome{Algorithms: group.Algorithms{EEA: nas.EEA2, EIA: nas.EIA2}, Item: make([]byte, group.MaxItem)})
		}
		l.Settle()
		told := 0
		for _, envelope := range l.Inbox[rogue] {
			told += b.admitted(group.Raw{Content: check.Must(group.ParseSingle(envelope)).Blocks[0].Content}).Count()
		}
		expect(t, told == group.MaxEntries, "%d members were told", told)
	})
}

func TestASlowMemberHoldsUpNoOther(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		l.Undecided = true
		g := l.EnrolledGroup(100)
		l.NewGateway(g, expecting(100)).Join(g.Members...)
		l.Settle()
		for _, c := range l.Candidates[1:] {
			l.Accept(c)
		}
		l.Run(2 * time.Second)
		expectStatus(t, device.Admitted, g.Members[1:]...)
		l.Run(20 * time.Second)
		l.Accept(l.Candidates[0])
		l.Finish()
		expect(t, registered(g.Members[0]) && len(l.Candidates) == 100, "%d candidates", len(l.Candidates))
	})
}

func relayedGroup(l *grouptest.Lab, n int) *grouptest.Group {
	g := l.EnrolledGroup(n)
	for _, m := range g.Members {
		m.Relayed = true
	}
	l.NewGateway(g, expecting(n)).Join(g.Members...)
	l.Finish()
	return g
}

// readings returns the data that the MME has had from a member.
func readings(m *grouptest.Member) (all []string) {
	for _, plain := range m.Context().Uplinks {
		if data, ok := check.Must(nas.Decode(plain, nas.Uplink)).(*nas.ESMDataTransport); ok {
			all = append(all, string(data.Data))
		}
	}
	return all
}

func TestReadingsArriveOnceAndInOrderOverLossyLinks(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g, want := relayedGroup(l, 100), []string{"first reading", "second reading", "third reading"}
		l.Tap = lossy(rand.New(l.Random), grouptest.Capillary, grouptest.Backhaul)
		for _, m := range g.Members {
			for _, reading := range want {
				check.NoError(t, m.Send([]byte(reading)))
			}
		}
		l.Run(2 * time.Minute)
		for _, m := range g.Members {
			expect(t, slices.Equal(readings(m), want), "slot %d: %q", m.Slot, readings(m))
		}
		for _, p := range l.Log {
			expect(t, !bytes.Contains(p.Data, []byte("reading")), "a gateway could read %x", p.Data)
		}
	})
}

func TestCommandsShareAMessageAndReachTheirOwnMembers(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g := relayedGroup(l, 20)
		for i, m := range g.Members {
			m.Session.Events()
			l.SendDown(m, &nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: 5}, Data: []byte{byte(i)}})
		}
		l.Settle()
		for i, m := range g.Members {
			events := m.Session.Events()
			expect(t, len(events) == 1 && bytes.Equal(events[0].Data, []byte{byte(i)}), "member %d: %+v", i, events)
		}
		expect(t, l.Count(grouptest.Backhaul, group.TypeNASDown) == 2, "the first goes at once and the others together, and not in %d", l.Count(grouptest.Backhaul, group.TypeNASDown))
	})
}
