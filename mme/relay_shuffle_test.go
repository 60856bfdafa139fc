package mme

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// memberStory is a member to whom things happen in a seeded order.
type memberStory struct {
	*groupMember
	random *rand.Rand
	sent   []group.Uplink
	rounds []*scriptedRound
}

func (s *memberStory) say(msg nas.Message) {
	s.sent = append(s.sent, s.uplink(msg))
	if lost := s.random.IntN(5) == 0; !lost {
		s.gateway.offer(roundGroup, s.last)
	}
}

func (s *memberStory) steps() []func() {
	r, g := s.rig, s.gateway
	read := func() { s.say(reading(fmt.Sprint("reading ", len(s.sent)))) }
	join := func() {
		s.mode = group.Mode(min(s.random.IntN(4), 1))
		s.request.T3324 = nas.Timer(s.random.IntN(2)) * nas.NewTimer(10*time.Second)
		s.rounds = append(s.rounds, g.openRound(s.groupMember))
	}
	ifKnown := func(step func()) func() {
		return func() {
			if s.device() != nil {
				step()
			}
		}
	}
	return []func(){
		read, read, read, join,
		func() { join(); s.rounds[len(s.rounds)-1].respond() },
		func() { s.rounds[s.random.IntN(len(s.rounds))].respond() },
		func() { s.rounds[len(s.rounds)-1].takeResults() },
		func() { g.offer(roundGroup, s.sent[s.random.IntN(len(s.sent))]) },
		func() { g.offer(roundGroup, s.last) },
		func() { s.say(s.attachComplete()) },
		func() { s.say(s.periodicUpdate()) },
		func() { s.say(&nas.TAUComplete{}) },
		func() { s.say(&nas.DetachAccept{}) },
		func() { s.say(asksForMeters) },
		func() { s.say(&nas.DetachRequest{Type: nas.EPSDetach, Identity: nas.GUTIIdentity(s.guti)}) },
		s.requestService,
		ifKnown(func() { r.give(s11uPacket{teid: s.device().teid | 5, data: []byte("command")}) }),
		ifKnown(func() { r.downlinkTo(s.groupMember) }),
		func() { r.wait(time.Duration(s.random.IntN(2000)) * time.Millisecond) },
		func() { r.wait(time.Duration(s.random.IntN(60)) * time.Second) },
		func() { r.detachByOperator(testIMSI, nas.ReattachRequired); r.settle() },
		func() { r.hss.request("Reset", &s6a.RSR{}) },
		func() { r.hss.silent = !r.hss.silent; r.hss.answerUpdates() },
		func() { r.revoke(group.Revoke{IMSI: testIMSI}) },
		func() { empty := r.sgw.fillWindow(); read(); empty() },
		r.sgw.restart,
		g.reconnect,
		func() { r.hss.unanswered = nil; r.crash(s.modem); g.reconnect() },
	}
}

// Messages are lost, repeated and late, and the MME is killed. The member refuses a downlink COUNT that it has seen.
func TestNoOrderOfEventsLetsAReadingInTwice(t *testing.T) {
	delivered := 0
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, g := newRoundRig(t, func(c *Config) { c.Security.GUTILifetime = time.Minute })
			r.keepState()
			s := &memberStory{groupMember: g.newMember(0, group.Relayed), random: rand.New(rand.NewPCG(seed, 0))}
			s.lenient, s.rounds = true, []*scriptedRound{g.openRound(s.groupMember)}
			s.rounds[0].respond()
			s.say(s.attachComplete())
			for steps, i := s.steps(), 0; i < 40; i++ {
				steps[s.random.IntN(len(steps))]()
				g.poll()
			}
			slices.Sort(r.sgw.packets)
			delivered += len(r.sgw.packets)
			check.Is(t, "distinct readings", len(slices.Compact(slices.Clone(r.sgw.packets))), len(r.sgw.packets))

			r.hss.silent = false
			r.hss.answerUpdates()
			r.wait(time.Minute)
			g.poll()
			s.mode, s.inbox = group.Relayed, nil
			g.register(s.groupMember)
			s.sendsReading("the faults are over")
			check.Is(t, "sessions of the member", len(s.device().pdns), 1)
			r.forgetsAll()
		})
	}
	check.Is(t, "whether the stories delivered readings", delivered > 60, true)
}
