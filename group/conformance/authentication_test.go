package conformance

import (
	"errors"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/grouptest"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/internal/check"
)

// Both ends agree on the key, and it differs for every member and run.
func TestProperty01Agreement(t *testing.T) {
	eachWay(t, func(t *testing.T, l *grouptest.Lab, w way) {
		seen := map[[32]byte]bool{{}: true}
		members := l.EnrolledGroup(300).Members
		for range 3 {
			for _, m := range []*grouptest.Member{members[0], members[1], members[255], members[256], members[299]} {
				key, in := w.enter(l, m)
				expect(t, in && !seen[key], "slot %d: in %v, key seen before %v", m.Slot, in, seen[key])
				seen[key] = true
			}
		}
	})
}

// No replayed message authenticates anyone, or disturbs a working context.
func TestProperty02Replay(t *testing.T) {
	each(t, all, func(t *testing.T, l *grouptest.Lab) {
		m := l.EnrolledGroup(2).Members[0]
		request := hello(l, m)
		genuine, copied := l.Offer(request), l.Offer(request)
		first := check.Must(answer(l, m, genuine))
		expect(t, check.Must(answer(l, m, genuine)) == first, "a duplicate challenge got another answer")
		_, err := answer(l, m, copied)
		expect(t, errors.Is(err, device.ErrUnexpected), "a second valid challenge for one nonce: %v", err)

		expectAction(t, l.Engine.Response(l.Now, copied.Conn, first.RES.Bytes()), serving.FallBack)
		expectAction(t, l.Engine.Response(l.Now, genuine.Conn, first.RES.Bytes()), serving.Secure)
		expectAction(t, l.Engine.Response(l.Now, genuine.Conn, first.RES.Bytes()), serving.FallBack)

		m.Device.Secured()
		_, err = answer(l, m, genuine)
		expect(t, err != nil, "a secured device answered an old challenge")

		// An old challenge must fail alike on every card, or it would tell whose it was.
		next := l.Offer(hello(l, m))
		_, err = answer(l, m, genuine)
		expect(t, errors.Is(err, group.ErrForged), "an old challenge in a new attempt: %v", err)
		expectAction(t, l.Engine.Response(l.Now, next.Conn, check.Must(answer(l, m, next)).RES.Bytes()), serving.Secure)
	})
}

func TestProperty02ReplayOfWholeRounds(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		g := l.EnrolledGroup(5)
		l.NewGateway(g).Join(g.Members...)
		l.Finish()
		recorded := l.Log
		for _, wait := range []time.Duration{0, group.RegistrationLifetime} {
			l.Run(wait)
			for _, p := range recorded {
				l.Send(p)
				l.Settle()
			}
		}
		expect(t, len(l.Reports) == 2 || l.Engine.Stats().Members > 0, "the late replay opened no round")
		expect(t, len(l.Candidates) == 5, "%d candidates, want the 5 of the genuine round", len(l.Candidates))
		for _, m := range g.Members {
			expect(t, registered(m) && len(m.Context().Uplinks) == 1, "after the replay, slot %d: %+v", m.Slot, m.Context())
		}
	})
}

func TestProperty02LateMessages(t *testing.T) {
	each(t, all, func(t *testing.T, l *grouptest.Lab) {
		m := l.EnrolledGroup(1).Members[0]
		d := l.Offer(hello(l, m))
		l.Now = l.Now.Add(group.AttachLifetime) // with no tick, so that no timer helps
		_, err := answer(l, m, d)
		expect(t, err != nil, "the device answered a challenge after 255 s")

		d = l.Offer(hello(l, m))
		res := check.Must(answer(l, m, d)).RES.Bytes()
		expectAction(t, l.Engine.Response(l.Now.Add(group.RoundLifetime), d.Conn, res), serving.FallBack)
	})
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		b := newBlock(l, l.EnrolledGroup(2).Members...)
		response := b.response(b.open())
		l.Now = l.Now.Add(group.RoundLifetime)
		expect(t, b.close(response, nil).Count() == 0, "a round was decided after 15 s")
	})
}

// A member with all its own keys and all traffic cannot pose as another, or derive its key.
func TestProperty03Insider(t *testing.T) {
	each(t, all, func(t *testing.T, l *grouptest.Lab) {
		members := l.EnrolledGroup(2).Members
		insider, victim := members[0], members[1]
		request := hello(l, victim)
		d := l.Offer(request)
		challenge := check.Must(group.ChallengeFromNAS(d.RAND, d.AUTN, d.Envelope, l.Scheme))

		// It runs the victim's attempt on its own keys, as far as the serving side's code allows.
		for _, key := range []group.RootKey{insider.KD, group.RootKey(insider.Device.State().Path.Keys[0])} {
			run, _ := forge(l, insider, key, contextOf(l, request), challenge.Nn, group.ExpiryAt(l.Now.Add(group.GrantLifetime)))
			own := check.Must(answer(l, victim, d))
			expect(t, run.KASME != own.KASME && l.Scheme.Proof(contextOf(l, request).Round, &run, nil) != group.Tag(own.RES.Bytes()), "the insider derived the victim's key or proof")
		}

		// It answers the victim's replayed entry with the proof of a run of its own.
		mine := l.Offer(hello(l, insider))
		res := check.Must(answer(l, insider, mine)).RES.Bytes()
		expectAction(t, l.Engine.Response(l.Now, d.Conn, res), serving.FallBack)

		// It claims the victim's slot, and is known as itself all the same.
		state := insider.Device.State()
		state.Membership.Slot = victim.Slot
		insider.Restart(state, device.Config{})
		expect(t, insider.Attach().Decision.IMSI == insider.IMSI, "the insider was taken for another")
	})
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		b := newBlock(l, l.EnrolledGroup(2).Members...)
		b.open()
		b.answers[1] = b.answers[0]
		expect(t, b.finish(b.set(0, 1)) == b.set(0), "one member's proof admitted two")
	})
}

// forge makes a challenge for c as a network would that held kd, or the card of m.
func forge(l *grouptest.Lab, m *grouptest.Member, kd group.RootKey, c group.Context, nn group.Nonce, exp group.Expiry) (group.Run, serving.Decision) {
	return forgeWith(l, m, kd, c, nn, exp, aka.SeparationBit)
}

func forgeWith(l *grouptest.Lab, m *grouptest.Member, kd group.RootKey, c group.Context, nn group.Nonce, exp group.Expiry, amf aka.AMF) (group.Run, serving.Decision) {
	runs := []group.Run{{Entry: c.Entry, Grant: group.DeriveGrant(kd, c.Net, c.Group, exp), Expiry: exp}}
	if vectorBased(l.Scheme) {
		v := m.Quintet(l.Scheme.Home().RAND(nn, c), amf).Vector(grouptest.PLMN)
		runs[0].Vector = &group.Vector{AUTN: v.AUTN, XRES: v.XRES, KASME: v.KASME}
	}
	var d serving.Decision
	d.RAND, d.AUTN, d.Envelope = group.MemberChallenge{Nn: nn, Item: l.Scheme.Challenge(nil, c.Round, nn, runs)}.NAS(c.Scheme)
	return runs[0], d
}

// A fake network holding the group key, or another member's grant, is refused.
func TestProperty04FakeNetwork(t *testing.T) {
	each(t, all, func(t *testing.T, l *grouptest.Lab) {
		members := l.EnrolledGroup(2).Members
		victim, other := members[0], members[1]
		c, exp := contextOf(l, hello(l, victim)), group.ExpiryAt(l.Now.Add(time.Hour))
		for _, key := range []group.RootKey{other.KD, group.RootKey(other.Device.State().Path.Keys[0])} {
			_, d := forge(l, other, key, c, group.Nonce{1}, exp)
			_, err := answer(l, victim, d)
			expect(t, errors.Is(err, group.ErrForged), "a fake network's challenge: %v", err)
		}
		if vectorBased(l.Scheme) { // whoever is given 3G vectors knows their CK and IK
			_, d := forgeWith(l, victim, victim.KD, c, group.Nonce{1}, exp, 0)
			_, err := answer(l, victim, d)
			expect(t, errors.Is(err, group.ErrForged), "a vector without the separation bit: %v", err)
		}
		run, d := forge(l, victim, victim.KD, c, group.Nonce{1}, exp)
		expect(t, check.Must(answer(l, victim, d)).KASME == run.KASME, "the fakes spoiled the attempt")
	})
}

// A grant for another net, an expired one or an altered exp is refused.
func TestProperty05Grants(t *testing.T) {
	each(t, grantBased, func(t *testing.T, l *grouptest.Lab) {
		m := l.EnrolledGroup(1).Members[0]
		try := func(grant func(group.Context, group.Expiry) group.GrantKey, in time.Duration) error {
			c, exp := contextOf(l, hello(l, m)), group.ExpiryAt(l.Now.Add(in))
			item := l.Scheme.Challenge(nil, c.Round, group.Nonce{}, []group.Run{{Entry: c.Entry, Grant: grant(c, exp), Expiry: exp}})
			rand, autn, envelope := group.MemberChallenge{Item: item}.NAS(c.Scheme)
			_, err := m.Device.Authenticate(l.Now, rand, autn, envelope)
			return err
		}
		genuine := func(c group.Context, exp group.Expiry) group.GrantKey {
			return group.DeriveGrant(m.KD, c.Net, c.Group, exp)
		}
		elsewhere := func(c group.Context, exp group.Expiry) group.GrantKey {
			return group.DeriveGrant(m.KD, group.LTE(eps.MustPLMN("999/70")), c.Group, exp)
		}
		extended := func(c group.Context, exp group.Expiry) group.GrantKey { return genuine(c, exp-1) }

		expect(t, errors.Is(try(elsewhere, time.Hour), group.ErrForged), "another network's grant was accepted")
		expect(t, errors.Is(try(extended, time.Hour), group.ErrForged), "an extended grant was accepted")
		expect(t, m.Device.State().HighestExpiry == 0, "an unverified expiry was noted")

		expect(t, try(genuine, -time.Hour) == nil, "a device without a clock cannot know that this grant has expired")
		expect(t, try(genuine, 7*24*time.Hour) == nil && try(genuine, 0) == nil, "a grant just 7 days below the highest was refused")
		expect(t, errors.Is(try(genuine, -time.Second), device.ErrExpired), "a grant over 7 days below the highest was accepted")

		m.Restart(m.Device.State(), device.Config{TrustedClock: true})
		expect(t, errors.Is(try(genuine, 0), device.ErrExpired), "a device with a clock accepted an expired grant")
		expect(t, try(genuine, time.Second) == nil, "a live grant was refused")
	})
}

// Changing any bit of an entry, nonce, bitmap, box, proof or aggregate authenticates
// nobody who did not answer.
func TestProperty06EveryBitAlone(t *testing.T) {
	each(t, all, func(t *testing.T, l *grouptest.Lab) {
		m := l.EnrolledGroup(2).Members[0]
		state := m.Device.State()
		expect(t, m.Attach().Grouped() && l.Count(grouptest.Radio) == 3, "the untouched attach failed")
		var sizes []int
		for _, p := range l.Log {
			if p.Link == grouptest.Radio {
				sizes = append(sizes, len(p.Data))
			}
		}
		for message, size := range sizes {
			for bit := range 8 * size {
				if message < 2 && bit/8 >= 4 && bit/8 < 8 { // the envelope's message id means nothing without fragments
					continue
				}
				n := 0
				l.Tap = func(p grouptest.Packet) []grouptest.Packet {
					if p.Link == grouptest.Radio {
						n++
						if n == message+1 {
							p.Data = flip(p.Data, bit)
						}
					}
					return []grouptest.Packet{p}
				}
				m.Restart(state, device.Config{})
				a := m.Attach()
				expect(t, a.Decision.Action == serving.FallBack && a.In, "bit %d of message %d: %+v", bit, message, a)
			}
		}
	})
}

func TestProperty06EveryBitOfABlock(t *testing.T) {
	each(t, aggregating, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		members := l.EnrolledGroup(3).Members
		changed := func(body group.Body, bit int) group.Raw {
			return group.Raw{Kind: body.Type(), Content: flip(body.Append(nil), bit)}
		}
		for bit := range 8 * (1 + len(group.Tag{})) {
			b := newBlock(l, members...)
			b.open()
			answered := b.set(0, 2)
			admitted := b.close(changed(b.response(answered), bit), []group.Tag{{}, {}})
			expect(t, admitted.Count() == 0, "bit %d of RESPONSE admitted %d", bit, admitted.Count())
		}
		for bit := range 8 * len(group.Tag{}) {
			b := newBlock(l, members...)
			b.open()
			b.answers[1].Proof = group.Tag(flip(b.answers[1].Proof[:], bit))
			expect(t, b.finish(b.set(0, 1, 2)) == b.set(0, 2), "bit %d of a proof", bit)
		}
		for bit := range 8 * len(group.Request{Attach: []byte{1}}.Append(nil)) {
			b := newBlock(l, members...)
			b.open()
			b.answers[1].Box = flip(b.answers[1].Box, bit)
			expect(t, b.finish(b.set(0, 1, 2)) == b.set(0, 2), "bit %d of a box", bit)
		}
		for bit := range 8 * group.EntrySize {
			b := newBlock(l, members...)
			b.entries[1] = check.Must(group.ParseEntry(flip(b.entries[1].Append(nil), bit)))
			expect(t, b.open() == b.set(0, 2), "bit %d of an entry", bit)
		}
		for bit := range 8 * len(group.Nonce{}) {
			b := newBlock(l, members...)
			challenged := b.challenged(changed(b.send(b.hello()), bit))
			expect(t, challenged.Count() == 3 && b.finish(challenged).Count() == 0, "bit %d of Nn", bit)
		}
	})
	each(t, vectorBased, func(t *testing.T, l *grouptest.Lab) {
		admit(l, rogue)
		members := l.EnrolledGroup(3).Members
		for bit := range 8 * len(group.Tag{}) {
			b := newBlock(l, members...)
			b.tags[1] = group.Tag(flip(b.tags[1][:], bit))
			expect(t, b.open() == b.set(0, 2), "bit %d of a HELLO tag", bit)
		}
	})
}

func TestShortAndEarlyResponses(t *testing.T) {
	each(t, all, func(t *testing.T, l *grouptest.Lab) {
		m := l.EnrolledGroup(1).Members[0]
		waiting := l.Engine.Attach(l.Now, l.Connect(), grouptest.PLMN, hello(l, m))
		expectAction(t, waiting, serving.Wait)
		early := l.Engine.Response(l.Now, waiting.Conn, make([]byte, 16))
		expect(t, errors.Is(early.Err, group.ErrMalformed), "an answer before the challenge: %+v", early)
		for _, size := range []int{0, 8, 15, 17} {
			d := l.Offer(hello(l, m))
			res := append(check.Must(answer(l, m, d)).RES.Bytes(), 0)
			expectAction(t, l.Engine.Response(l.Now, d.Conn, res[:size]), serving.FallBack)
		}
		d := l.Offer(hello(l, m))
		d = l.Engine.SyncFailure(l.Now, d.Conn, aka.AUTS{})
		if grantBased(l.Scheme) {
			expectAction(t, d, serving.FallBack)
		}
		expect(t, l.Engine.Stats().Members+l.Engine.Stats().Attempts == 0, "attempts remain: %+v", l.Engine.Stats())
	})
}

// A card that is ahead of the HSS gets in after one resynchronisation.
func TestResynchronisation(t *testing.T) {
	each(t, vectorBased, func(t *testing.T, l *grouptest.Lab) {
		g := l.EnrolledGroup(4)
		for _, m := range g.Members[:3] {
			*m.Card = *aka.NewCard(m.IMSI, m.Credentials, aka.NewSQN(5000, 0))
		}
		a := g.Members[0].Attach()
		expect(t, a.In && a.Decision.Action == serving.Resynchronise, "alone: %+v", a)
		expect(t, g.Members[0].Attach().Grouped(), "the next attach fell back too")

		gw := l.NewGateway(g)
		gw.Join(g.Members...)
		l.Finish()
		expectStatus(t, device.Admitted, g.Members...)
		expect(t, len(gw.Reports) == 2 && len(gw.Reports[1].Admitted) == 2 && gw.Reports[0].Splits == 0, "rounds: %+v", gw.Reports)
	})
}
