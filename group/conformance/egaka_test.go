package conformance

import (
	"bytes"
	"crypto/ecdh"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/egaka"
	"github.com/covey-epc/covey/group/grouptest"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/internal/check"
)

// This file has the properties whose tests depend on the shape of EG-AKA. The others run on it as a way.

func overWiFi(_ *grouptest.Lab, m *grouptest.Member) ([32]byte, bool) {
	login := m.LogIn()
	return [32]byte(login.Keys.MSK[:]), login.In
}

var wlan = group.EAP(grouptest.Realm)

func entryInIdentity(identity []byte) (group.Entry, bool) {
	user, _, _ := strings.Cut(strings.TrimPrefix(string(identity), "cv2."), "@")
	b, _ := base64.RawURLEncoding.DecodeString(user)
	e, err := group.ParseEntry(b[min(len(b), 8):])
	return e, err == nil
}

// attempt is a log-in that a test plays by hand, up to the server's challenge.
type attempt struct {
	*egaka.Attempt
	lab       *grouptest.Lab
	member    *grouptest.Member
	run       *egaka.Run[struct{}]
	challenge egaka.Challenge
}

func newAttempt(l *grouptest.Lab, m *grouptest.Member, cfg egaka.PeerConfig) *attempt {
	a := &attempt{Attempt: egaka.NewAttempt(l.Now, m.Device, cfg), lab: l, member: m}
	step := l.Associate(a.Identity())
	a.run, a.challenge = step.Run, check.Must(egaka.ParseChallenge(step.Envelope))
	return a
}

func twoAttempts() (l *grouptest.Lab, first, second *attempt) {
	l = grouptest.New(nil)
	members := l.EnrolledGroup(2).Members
	return l, newAttempt(l, members[0], l.Station()), newAttempt(l, members[1], l.Station())
}

func enveloped(body group.Body) []byte { return group.Encode(egaka.ID, group.RID{}, body) }

func (a *attempt) respond(m egaka.Challenge) (egaka.Response, error) {
	p, err := a.Respond(a.lab.Now, eap.Packet{Data: enveloped(m)})
	if err != nil {
		return egaka.Response{}, err
	}
	return egaka.ParseResponse(p.Data)
}

func (a *attempt) verify(m egaka.Response) grouptest.Step {
	return a.run.Receive(a.lab.Now, enveloped(m))
}

// runKey is T for a challenge to this attempt, under a grant of one's choice.
func (a *attempt) runKey(ks group.GrantKey, m egaka.Challenge) group.RunKey {
	e, _ := entryInIdentity([]byte(a.Identity()))
	c := group.Context{Round: group.Round{Scheme: egaka.ID, Group: a.member.Group.ID, Net: wlan}, Entry: e}
	return group.DeriveRun(ks, c, m.Expiry, m.Nn)
}

func (a *attempt) grant(net group.Net, exp group.Expiry) group.GrantKey {
	return group.DeriveServerGrant(a.member.KD, net, a.member.Group.ID, exp, grouptest.Server)
}

// signed returns the challenge after a change, as a holder of ks would send it.
func (a *attempt) signed(ks group.GrantKey, change func(*egaka.Challenge)) egaka.Challenge {
	m := a.challenge
	change(&m)
	m.Tag = m.Prove(a.runKey(ks, m))
	return m
}

func unchanged(*egaka.Challenge) {}

// refuses checks that a challenge is ignored, and that the genuine one still gets the member in.
func (a *attempt) refuses(t *testing.T, want error, challenges ...egaka.Challenge) {
	t.Helper()
	for i, m := range challenges {
		_, err := a.respond(m)
		_, keyed := a.Keys()
		expect(t, errors.Is(err, want) && !keyed, "challenge %d: got %v, want %v", i, err, want)
	}
	step := a.verify(check.Must(a.respond(a.challenge)))
	expect(t, step.Action == egaka.Accept, "the genuine challenge then failed: %v", step.Err)
}

func expectRejected(t *testing.T, s grouptest.Step, want error) {
	t.Helper()
	expect(t, s.Action == egaka.Reject && errors.Is(s.Err, want), "action %d with %v, want a reject with %v", s.Action, s.Err, want)
}

// A server written from the specification, with none of package group, agrees with a member.
func TestEGAKAFollowsItsSpecification(t *testing.T) {
	withLength := func(b []byte) []byte { return append(binary.BigEndian.AppendUint16(nil, uint16(len(b))), b...) }
	f := func(key []byte, label string, parts ...[]byte) []byte {
		h := hmac.New(sha256.New, key)
		for _, part := range append([][]byte{[]byte("covey1 " + label)}, parts...) {
			h.Write(withLength(part))
		}
		return h.Sum(nil)
	}
	envelope := func(kind byte, content ...[]byte) []byte {
		body := slices.Concat(content...)
		return slices.Concat([]byte{1, 4, kind, 0, 0, 0, 0, 0, 0, 0, 0, 1}, make([]byte, 8), []byte{0, 0}, withLength(body))
	}
	l := grouptest.New(nil)
	m, cfg := l.EnrolledGroup(1).Members[0], l.Station()
	cfg.Realm = "WLAN.Example"
	a := egaka.NewAttempt(l.Now, m.Device, cfg)
	name := check.Must(base64.RawURLEncoding.DecodeString(strings.TrimSuffix(strings.TrimPrefix(a.Identity(), "cv2."), "@WLAN.Example")))
	gid, entry, net, ap, server := name[:8], name[8:], []byte("\x02wlan.example"), []byte("hall"), []byte("aaa.example")
	nn, exp := bytes.Repeat([]byte{7}, 16), binary.BigEndian.AppendUint32(nil, uint32(l.Now.Unix()+60))
	private := check.Must(ecdh.X25519().NewPrivateKey(bytes.Repeat([]byte{9}, 32)))
	y := private.PublicKey().Bytes()
	run := f(f(m.KD[:], "grant", net, gid, exp, server), "run", slices.Concat([]byte{4}, gid, make([]byte, 8), entry, net), exp, nn)

	peer, challenge := eap.NewPeer(a.Identity(), a), envelope(3, nn, exp, y, withLength(ap), withLength(server), f(run, "eap network", y, ap)[:16])
	method := []byte{254, 0, 0x7e, 0xd9, 0, 0, 0, 1}
	response := check.Must(peer.Receive(l.Now, slices.Concat([]byte{1, 5, 0, byte(12 + len(challenge))}, method, challenge)))
	x := response[36:68]
	key := f(run, "eap key", y, ap, x, check.Must(private.ECDH(check.Must(ecdh.X25519().NewPublicKey(x)))))
	expect(t, bytes.Equal(response, slices.Concat([]byte{2, 5, 0, 84}, method, envelope(4, x, f(key, "member")[:16]))), "response %x", response)
	check.Must(peer.Receive(l.Now, []byte{3, 5, 0, 4}))
	keys, _ := peer.Keys()
	for label, got := range map[string]eap.Key{"msk": keys.MSK, "emsk": keys.EMSK} {
		expect(t, bytes.Equal(got[:], append(f(key, label, []byte{1}), f(key, label, []byte{2})...)), "the %s differs", label)
	}
}

func TestProperty02ReplayInEGAKA(t *testing.T) {
	l, a, _ := twoAttempts()
	copied := l.Associate(a.Identity())
	response := check.Must(a.respond(a.challenge))
	expect(t, check.Must(a.respond(a.challenge)) == response, "a duplicate challenge got another answer")
	_, err := a.respond(check.Must(egaka.ParseChallenge(copied.Envelope)))
	expect(t, errors.Is(err, device.ErrUnexpected), "a second valid challenge for one nonce: %v", err)

	expectRejected(t, copied.Run.Receive(l.Now, enveloped(response)), group.ErrForged)
	expect(t, a.verify(response).Action == egaka.Accept, "the copy disturbed the genuine run")
	expectRejected(t, a.verify(response), serving.ErrRefused)
	newAttempt(l, a.member, l.Station()).refuses(t, group.ErrForged, a.challenge)
}

func TestProperty03InsiderInEGAKA(t *testing.T) {
	l, victim, insider := twoAttempts()
	c, own := victim.challenge, group.NewEphemeral(l.Random)
	x, z := own.Share(), check.Must(own.Agree(c.Y))
	pose := func(ks group.GrantKey) egaka.Response {
		m := group.F(victim.runKey(ks, c), "eap key", c.Y[:], []byte(c.AccessPoint), x[:], z[:])
		return egaka.Response{X: x, Tag: group.NewTag(m, "member")}
	}
	for i, ks := range []group.GrantKey{insider.grant(wlan, c.Expiry), group.GrantKey(insider.member.Device.State().Path.Keys[0]), victim.grant(wlan, c.Expiry)} {
		step := l.Associate(victim.Identity())
		c = check.Must(egaka.ParseChallenge(step.Envelope))
		z = check.Must(own.Agree(c.Y))
		accepted := step.Run.Receive(l.Now, enveloped(pose(ks))).Action == egaka.Accept
		expect(t, accepted == (i == 2), "key %d: accepted %v; only the last is the victim's", i, accepted)
	}
}

func TestProperty04FakeNetworkInEGAKA(t *testing.T) {
	_, a, other := twoAttempts()
	expect(t, a.signed(a.grant(wlan, a.challenge.Expiry), unchanged) == a.challenge, "the test signs differently")
	a.refuses(t, group.ErrForged, other.challenge,
		a.signed(other.grant(wlan, a.challenge.Expiry), unchanged),
		a.signed(group.GrantKey(a.member.Device.State().Path.Keys[0]), unchanged))
}

func TestProperty05GrantsInEGAKA(t *testing.T) {
	l, a, b := twoAttempts()
	exp := a.challenge.Expiry
	a.refuses(t, group.ErrForged,
		a.signed(a.grant(group.EAP("elsewhere.example"), exp), unchanged), a.signed(a.grant(grouptest.Net, exp), unchanged),
		a.signed(a.grant(wlan, exp), func(m *egaka.Challenge) { m.Server = "other.example" }),
		a.signed(group.DeriveGrant(a.member.KD, wlan, a.member.Group.ID, exp), unchanged),
		a.signed(a.grant(wlan, exp), func(m *egaka.Challenge) { m.Expiry++ }))

	expiring := func(a *attempt, at time.Time) egaka.Challenge {
		return a.signed(a.grant(wlan, group.ExpiryAt(at)), func(m *egaka.Challenge) { m.Expiry = group.ExpiryAt(at) })
	}
	a = newAttempt(l, a.member, l.Station()) // with no clock, but it has seen exp
	a.refuses(t, device.ErrExpired, expiring(a, exp.Time().Add(-group.MaxGrantLifetime-time.Second)))
	b.member.Restart(b.member.Device.State(), device.Config{TrustedClock: true})
	b = newAttempt(l, b.member, l.Station())
	b.refuses(t, device.ErrExpired, expiring(b, l.Now))
}

func TestProperty06EveryBitInEGAKA(t *testing.T) {
	l := grouptest.New(nil)
	m := l.EnrolledGroup(2).Members[0]
	expect(t, m.LogIn().In, "the member did not get in")
	const expandedHeader, messageID = 12, 4
	packets := slices.DeleteFunc(slices.Clone(l.Log), func(p grouptest.Packet) bool { return p.Link != grouptest.WLAN })
	l.Quiet = true
	for n, start := range map[int]int{1: 5, 2: expandedHeader, 3: expandedHeader} { // the identity, CHALLENGE and RESPONSE
		end := len(packets[n].Data)
		if n == 1 {
			end -= len(grouptest.Realm) // whose case does not count
		}
		for bit := 8 * start; bit < 8*end; bit++ {
			if at := bit/8 - start; n > 1 && at/messageID == 1 { // only reassembly reads the message id
				continue
			}
			seen := 0
			l.Tap = func(p grouptest.Packet) []grouptest.Packet {
				if p.Link == grouptest.WLAN {
					seen++
					if seen == n+1 {
						p.Data = flip(p.Data, bit)
					}
				}
				return []grouptest.Packet{p}
			}
			expect(t, m.LogIn().Action != egaka.Accept, "bit %d of packet %d does not count", bit, n)
		}
	}
}

func TestProperty11KeysInFlightInEGAKA(t *testing.T) {
	l, revoked, other := twoAttempts()
	l.HSS.Edit(revoked.member.Subscriber, suspend)
	l.HSS.Edit(revoked.member.Subscriber, resume)
	l.Settle()
	expectRejected(t, revoked.verify(check.Must(revoked.respond(revoked.challenge))), serving.ErrRevoked)
	other.refuses(t, nil)
	expect(t, revoked.member.LogIn().In, "a member that the HSS still has is barred for good")

	purged := newAttempt(l, other.member, l.Station())
	l.AAA.Purge()
	expectRejected(t, purged.verify(check.Must(purged.respond(purged.challenge))), serving.ErrPurged)

	slow, deaf := newAttempt(l, other.member, l.Station()), newAttempt(l, other.member, l.Station())
	response := check.Must(slow.respond(slow.challenge))
	l.Run(group.RoundLifetime)
	expectRejected(t, slow.verify(response), serving.ErrTimeout)
	_, err := deaf.respond(deaf.challenge)
	expect(t, errors.Is(err, device.ErrUnexpected), "a late challenge: %v", err)
}

// Enrolment over EAP survives a card that is ahead, brings the group's keys, and grants no access.
func TestProperty13EnrolmentOverEAP(t *testing.T) {
	l := grouptest.New(nil)
	g := l.NewGroup(2)
	m := g.Members[0]
	*m.Card = *aka.NewCard(m.IMSI, m.Credentials, 1<<30)
	enrolment := egaka.NewEnrolment(m.Device, l.Station())
	login := m.Talk(enrolment)
	expect(t, login.Action == egaka.Reject && login.Err == nil && enrolment.Err() == nil, "action %d: %v, %v", login.Action, login.Err, enrolment.Err())
	expect(t, m.Device.State().KD == m.KD && m.Device.State().Path.Epoch == 1 && m.LogIn().In, "the member has %+v", m.Device.State())

	l.HSS.Rekey(g)
	m.Talk(egaka.NewCatchUp(m.Device, l.Station()))
	expect(t, m.Device.State().Path.Epoch == 2, "the sleeper is in epoch %d", m.Device.State().Path.Epoch)
}

func TestEnrolmentRelaysNothingElse(t *testing.T) {
	l, a, _ := twoAttempts()
	e, _ := entryInIdentity([]byte(a.Identity()))
	relay := func(s grouptest.Step, body group.Body) grouptest.Step {
		return l.AwaitHome(s.Run.Receive(l.Now, group.Encode(group.Common, group.RID{}, body)))
	}
	open := func() grouptest.Step { return l.Associate("cv2.enrol@" + grouptest.Realm) }
	gid := a.member.Group.ID
	expectRejected(t, relay(open(), group.GrantRequest{Group: gid, Net: wlan, Entries: []group.Entry{e}}), serving.ErrUnsupported)
	expectRejected(t, relay(open(), group.FilterRequest{Group: gid}), serving.ErrRefused)
	expectRejected(t, relay(open(), group.PathRequest{Group: gid, Net: grouptest.Net, Entry: newEntry(l, a.member)}), serving.ErrRefused)
	s := open()
	for range 4 {
		s = relay(s, group.Enrol{IMSI: a.member.IMSI})
	}
	expectRejected(t, relay(s, group.Enrol{IMSI: a.member.IMSI}), serving.ErrRefused)
}

// The points of order 1, 2, 4 and 8, and encodings of them that are not reduced.
var lowOrder = []string{
	"0000000000000000000000000000000000000000000000000000000000000000",
	"0100000000000000000000000000000000000000000000000000000000000000",
	"e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800",
	"5f9c95bca3508c24b1d0b1559c83ef5b04445cc4581c8e86d8224eddd09f1157",
	"ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
	"edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
	"eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
}

// A swapped or low-order ECDH value, a changed ap and an early EAP-Success are refused.
func TestProperty16KeyExchange(t *testing.T) {
	t.Run("swapped", func(t *testing.T) {
		_, a, other := twoAttempts()
		swapped := a.challenge
		swapped.Y = other.challenge.Y
		a.refuses(t, group.ErrForged, swapped)
		response := check.Must(other.respond(other.challenge))
		response.X = check.Must(a.respond(a.challenge)).X
		expectRejected(t, other.verify(response), group.ErrForged)
	})
	t.Run("low order, under a valid proof", func(t *testing.T) {
		for _, text := range lowOrder {
			_, a, b := twoAttempts()
			point, c := group.Share(check.Hex(text)), b.challenge
			a.refuses(t, group.ErrForged, a.signed(a.grant(wlan, c.Expiry), func(m *egaka.Challenge) { m.Y = point }))
			m := group.F(b.runKey(b.grant(wlan, c.Expiry), c), "eap key", c.Y[:], []byte(c.AccessPoint), point[:], make([]byte, 32))
			expectRejected(t, b.verify(egaka.Response{X: point, Tag: group.NewTag(m, "member")}), group.ErrForged)
		}
	})
	t.Run("access point", func(t *testing.T) {
		l, a, _ := twoAttempts()
		renamed := a.challenge
		renamed.AccessPoint = "yard"
		a.refuses(t, group.ErrForged, renamed)

		cfg := l.Station()
		cfg.AccessPoint = grouptest.AccessPoint
		a = newAttempt(l, a.member, cfg)
		elsewhere := l.AAA.Start(l.Now, struct{}{}, a.Identity(), "yard")
		a.refuses(t, egaka.ErrAccessPoint, check.Must(egaka.ParseChallenge(elsewhere.Envelope)))
	})
	t.Run("early success", func(t *testing.T) {
		l, a, other := twoAttempts()
		peer, success := eap.NewPeer(a.Identity(), a), eap.Packet{Code: eap.Success}.Append(nil)
		for _, m := range []egaka.Challenge{other.challenge, a.challenge} {
			_, err := peer.Receive(l.Now, success)
			expect(t, errors.Is(err, eap.ErrEarlySuccess) && !peer.Done(), "before a valid challenge: %v", err)
			_, _ = peer.Receive(l.Now, eap.Packet{Code: eap.Request, Type: a.Type(), Data: enveloped(m)}.Append(nil))
		}
		check.Must(peer.Receive(l.Now, success))
		expect(t, peer.Done(), "the success after the response was ignored")

		enrolment := egaka.NewEnrolment(a.member.Device, l.Station())
		peer = eap.NewPeer(enrolment.Identity(), enrolment)
		check.Must(peer.Receive(l.Now, eap.Packet{Code: eap.Request, Type: a.Type(), Data: l.Associate(enrolment.Identity()).Envelope}.Append(nil)))
		_, err := peer.Receive(l.Now, success)
		expect(t, errors.Is(err, eap.ErrEarlySuccess), "in an enrolment: %v", err)
	})
}

func TestProperty20FloodOfIdentities(t *testing.T) {
	l := grouptest.New(nil, limited)
	m := l.EnrolledGroup(1).Members[0]
	var waiting, relaying int
	for range 5000 {
		gid := group.NewID(l.Random, grouptest.PLMN)
		name := base64.RawURLEncoding.EncodeToString(junkEntry(l).Append(gid[:]))
		if l.AAA.Start(l.Now, struct{}{}, "cv2."+name+"@"+grouptest.Realm, "").Action == egaka.Wait {
			waiting++
		}
		run := l.AAA.Start(l.Now, struct{}{}, "cv2.enrol@"+grouptest.Realm, "").Run
		if run.Receive(l.Now, group.Encode(group.Common, group.RID{}, group.Enrol{IMSI: m.IMSI.Add(1)})).Action == egaka.Wait {
			relaying++
		}
	}
	expect(t, waiting == small.Requests && relaying == small.Requests, "%d wait for grants, and %d for the HSS", waiting, relaying)
	l.AwaitHome(grouptest.Step{})
	expect(t, l.AAA.Grants() == 0 && m.LogIn().In, "the flood left a trace")
}

func FuzzEGAKA(f *testing.F) {
	_, a, _ := twoAttempts()
	f.Add(a.Identity(), enveloped(a.challenge))
	f.Add(a.Identity(), enveloped(check.Must(a.respond(a.challenge))))
	f.Add("cv2.enrol@"+grouptest.Realm, a.member.Device.Enrol())
	f.Fuzz(func(t *testing.T, identity string, envelope []byte) {
		l, a, _ := twoAttempts()
		_, _ = a.Respond(l.Now, eap.Packet{Data: envelope})
		if s := l.Associate(identity); s.Action == egaka.Send {
			expect(t, l.AwaitHome(s.Run.Receive(l.Now, envelope)).Action != egaka.Accept, "accepted")
		}
	})
}
