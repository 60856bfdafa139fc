package eap

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
)

// pair is a server and a device, with an HSS of one subscriber.
type pair struct {
	method Type
	now    time.Time
	server *Server
	device *AKAPeer
	card   *aka.Card
	seq    uint64
	amf    aka.AMF
	deaf   bool // the HSS ignores AUTS

	// tap may change a packet on its way.
	tap      func(*Packet)
	ladder   []string
	exchange *Exchange
}

func newPair(method Type, tune ...func(*ServerConfig, *AKAPeerConfig)) *pair {
	random := rand.NewChaCha8([32]byte{})
	server := ServerConfig{Network: "WLAN", Reauthentications: 2, ReauthLifetime: time.Hour, ReauthContexts: 1}
	device := AKAPeerConfig{Methods: []Type{method}, Realm: "example", Random: random}
	for _, f := range tune {
		f(&server, &device)
	}
	p := &pair{method: method, now: time.Unix(1e9, 0), server: NewServer(server, random)}
	if method == AKAPrime {
		p.amf = aka.SeparationBit
	}
	p.card = aka.NewCard(eps.MustIMSI("001010000000001"), aka.Credentials{K: aka.K{1}}, 0)
	p.device = NewAKAPeer(p.card, device)
	return p
}

func (p *pair) vector(resync *Resync) Step {
	if resync != nil && !p.deaf {
		sqn, err := p.card.Credentials.VerifyAUTS(resync.RAND, resync.AUTS)
		p.seq = sqn.SEQ()
		if err != nil {
			return p.exchange.Vector(aka.Quintet{}, err)
		}
	}
	if p.exchange.IMSI() != p.card.IMSI() {
		return p.exchange.Vector(aka.Quintet{}, errors.New("unknown subscriber"))
	}
	p.seq++
	q := p.card.Credentials.Quintet(aka.RAND{byte(p.seq)}, aka.NewSQN(p.seq, 0), p.amf)
	if p.method == AKAPrime {
		q.CK, q.IK = aka.DeriveCKIKPrime(q.CK, q.IK, p.server.cfg.Network, q.AUTN)
	}
	return p.exchange.Vector(q, nil)
}

func (p *pair) pass(packet Packet) Packet {
	packet.Data = slices.Clone(packet.Data)
	if p.tap != nil {
		p.tap(&packet)
	}
	_, name, _ := strings.Cut(packet.String()[len("EAP-"):], "-")
	p.ladder = append(p.ladder, name)
	return packet
}

// run returns the keys if both ends have the same, and the server's error.
func (p *pair) run() (keys Keys, err error) {
	identity := p.device.Identity()
	peer := NewPeer(identity, p.device.Begin(identity)...)
	var step Step
	p.ladder = nil
	for p.exchange, step = p.server.Start(p.now, p.method, identity, 0); ; {
		switch step.Action {
		case Fetch:
			step = p.vector(step.Resync)
		case Send:
			b, err := peer.Receive(p.now, p.pass(step.Request).Append(nil))
			if err != nil {
				return keys, err
			}
			response, _ := Parse(b)
			step = p.exchange.Receive(p.now, p.pass(response))
		case Reject:
			return keys, p.exchange.Err()
		case Accept:
			_, err = peer.Receive(p.now, Packet{Code: Success}.Append(nil))
			keys, _ = peer.Keys()
			if err == nil && keys != p.exchange.Keys() {
				panic("both ends are content with different keys")
			}
			return keys, err
		}
	}
}

func (p *pair) expect(t *testing.T, want error, ladder string) Keys {
	t.Helper()
	keys, err := p.run()
	if got := strings.Join(p.ladder, " "); !errors.Is(err, want) || got != ladder {
		t.Fatalf("got %v after %s\nwant %v after %s", err, got, want, ladder)
	}
	return keys
}

const (
	identity  = "Identity Identity "
	challenge = "Challenge Challenge"
	fast      = "Reauthentication Reauthentication"
	notice    = " Notification Notification"
	refusal   = "Challenge Authentication-Reject"
	stale     = "Challenge Synchronization-Failure"
)

func both(t *testing.T, test func(*testing.T, *pair), tune ...func(*ServerConfig, *AKAPeerConfig)) {
	for _, method := range []Type{AKA, AKAPrime} {
		t.Run(method.String(), func(t *testing.T) { test(t, newPair(method, tune...)) })
	}
}

func TestLifeOfADevice(t *testing.T) {
	both(t, func(t *testing.T, p *pair) {
		seen := map[any]bool{}
		for _, ladder := range []string{identity + challenge, fast, fast, challenge, fast} {
			name := p.device.Identity()
			keys := p.expect(t, nil, ladder)
			if seen[name] || seen[keys.MSK] || seen[keys.EMSK] {
				t.Errorf("%s or its keys were seen before", name)
			}
			seen[name], seen[keys.MSK], seen[keys.EMSK] = true, true, true
		}
		p.now = p.now.Add(time.Hour)
		p.expect(t, nil, identity+challenge)
		p.server = NewServer(p.server.cfg, nil) // which keeps the key of the pseudonyms
		p.expect(t, nil, identity+challenge)
		p.server = NewServer(ServerConfig{Network: "WLAN"}, nil)
		p.expect(t, nil, identity+identity+challenge)
		p.expect(t, nil, challenge)
	})
}

func TestResultIndications(t *testing.T) {
	both(t, func(t *testing.T, p *pair) {
		p.expect(t, nil, identity+challenge+notice)
		var old Packet
		p.tap = func(m *Packet) {
			if m.Code == Request && subtype(m.Data[0]) == akaNotification {
				if old.Code == 0 {
					old = *m
				}
				*m = old
			}
		}
		p.expect(t, nil, fast+notice)
		p.expect(t, ErrClient, fast+" Notification Client-Error") // the old notice has the old counter
	}, func(_ *ServerConfig, c *AKAPeerConfig) { c.ResultIndications = true })
}

func TestResynchronisation(t *testing.T) {
	both(t, func(t *testing.T, p *pair) {
		*p.card, p.deaf = *aka.NewCard(p.card.IMSI(), p.card.Credentials, 1<<20), true
		p.expect(t, ErrOutOfSync, identity+stale+" "+stale+notice)
		p.deaf = false
		p.expect(t, nil, identity+stale+" "+challenge)
	})
}

func TestCounterTooSmall(t *testing.T) {
	both(t, func(t *testing.T, p *pair) {
		p.expect(t, nil, identity+challenge)
		p.device.context.counter = 1
		p.expect(t, nil, fast+" "+challenge)
		p.expect(t, nil, fast)
	})
}

func TestReauthenticationIsSpentAndWithdrawn(t *testing.T) {
	both(t, func(t *testing.T, p *pair) {
		p.expect(t, nil, identity+challenge)
		used := p.device.Identity()
		p.expect(t, nil, fast)
		if _, ok := p.server.Resumes(p.now, used); ok {
			t.Error("an identity works twice")
		}
		p.tap = func(*Packet) { p.server.Forget(p.card.IMSI()) }
		p.expect(t, ErrForgotten, fast+notice)
	})
}

func TestContextsAreBounded(t *testing.T) {
	p := newPair(AKAPrime)
	for i := range 3 {
		*p.card = *aka.NewCard(p.card.IMSI().Add(i), p.card.Credentials, 0)
		p.device = NewAKAPeer(p.card, p.device.cfg)
		p.expect(t, nil, identity+challenge)
	}
	full := p.server.Contexts()
	p.server.Expire(p.now.Add(time.Hour))
	if full != 1 || p.server.Contexts() != 0 {
		t.Errorf("%d contexts, and then %d", full, p.server.Contexts())
	}
}

func TestPeerRejects(t *testing.T) {
	unseparated := newPair(AKAPrime)
	unseparated.amf = 0
	for want, p := range map[error]*pair{
		ErrBidDown:      newPair(AKA, func(s *ServerConfig, c *AKAPeerConfig) { s.PrefersPrime, c.Methods = true, []Type{AKAPrime, AKA} }),
		ErrKDF:          newPair(AKAPrime, func(_ *ServerConfig, c *AKAPeerConfig) { c.Network = "HRPD" }),
		ErrNotSeparated: unseparated,
	} {
		p.expect(t, ErrRejected, identity+refusal)
		if !errors.Is(p.device.Err(), want) {
			t.Errorf("got %v, want %v", p.device.Err(), want)
		}
	}
	newPair(AKA, func(s *ServerConfig, _ *AKAPeerConfig) { s.PrefersPrime = true }).expect(t, nil, identity+challenge)
	newPair(AKA, func(_ *ServerConfig, c *AKAPeerConfig) { c.Methods = []Type{AKAPrime, AKA} }).expect(t, nil, identity+challenge)
}

// editing returns a tap that changes the attributes of some packets, and leaves any AT_MAC as it is.
func editing(code Code, s subtype, edit func(attributes) attributes) func(*Packet) {
	return func(p *Packet) {
		if m, _ := parseMessage(*p); p.Code == code && m.subtype == s {
			*p = fill(*p, s, edit(m.attributes)...)
		}
	}
}

func TestIdentityRoundsAreChecked(t *testing.T) {
	both(t, func(t *testing.T, p *pair) {
		p.tap = editing(Request, akaIdentity, func(attributes) attributes { return attributes{flag(atPermanentIDReq)} })
		p.expect(t, ErrClient, identity+"Challenge Client-Error")
		if !errors.Is(p.device.Err(), ErrForged) {
			t.Errorf("a changed request went unnoticed: %v", p.device.Err())
		}
		p.tap = editing(Response, akaIdentity, func(attributes) attributes { return attributes{{atIdentity, []byte("nobody")}} })
		p.expect(t, ErrNoIdentity, identity+identity+identity+notice[1:])

		// A peer that holds the keys, and saw other identity packets.
		p.tap = func(m *Packet) {
			if m.Code == Response && subtype(m.Data[0]) == akaChallenge {
				x := p.exchange
				*m = x.hierarchy.sign(*m, nil, akaChallenge, attribute{atRES, x.xres.Bytes()}, flag(atCheckcode))
			}
		}
		p.expect(t, ErrForged, identity+challenge+notice)
	})
}

func TestKDFNegotiation(t *testing.T) {
	offer := func(kdfs ...uint16) func(*Packet) {
		return editing(Request, akaChallenge, func(as attributes) attributes {
			as = slices.DeleteFunc(as, func(a attribute) bool { return a.typ == atKDF })
			for _, kdf := range kdfs {
				as = append(as, number(atKDF, kdf))
			}
			return as
		})
	}
	p := newPair(AKAPrime)
	for _, kdfs := range [][]uint16{nil, {2}, {1, 1}} {
		p.tap = offer(kdfs...)
		p.expect(t, ErrRejected, identity+refusal)
	}
	p.tap = offer(2, 1) // the peer picks 1, which this server did not offer as a second choice
	p.expect(t, ErrMalformed, identity+challenge+notice)

	for _, c := range []struct {
		second []uint16
		want   subtype
	}{{[]uint16{1, 2, 1}, akaChallenge}, {[]uint16{1}, akaClientError}} {
		method := p.device.Begin("6" + p.card.IMSI().String())[0]
		p.exchange = &Exchange{server: p.server, method: AKAPrime, imsi: p.card.IMSI(), identity: "6" + p.card.IMSI().String()}
		request := p.vector(nil).Request
		var response Packet
		for _, kdfs := range [][]uint16{{2, 1}, c.second} {
			offer(kdfs...)(&request)
			m, _ := parseMessage(request)
			request = p.exchange.hierarchy.sign(request, nil, akaChallenge, slices.DeleteFunc(m.attributes, func(a attribute) bool { return a.typ == atMAC })...)
			response, _ = method.Respond(p.now, request)
		}
		if _, ok := method.Keys(); subtype(response.Data[0]) != c.want || ok != (c.want == akaChallenge) {
			t.Errorf("after %v: %v", c.second, response)
		}
	}
}

// Whatever bit of a method's packet changes, the log-in fails.
func TestEveryBit(t *testing.T) {
	both(t, func(t *testing.T, p *pair) {
		for n := range 6 { // of a full authentication, and then a fast one
			for bit, beyond := 0, false; !beyond; bit++ {
				p, seen := newPair(p.method), 0
				p.tap = func(m *Packet) {
					seen++
					if seen == n+1 {
						beyond = bit/8 == len(m.Data)
						if !beyond {
							m.Data[bit/8] ^= 1 << (bit % 8)
						}
					}
				}
				_, err := p.run()
				if n >= 4 {
					_, err = p.run()
				}
				if (err == nil) != beyond {
					t.Fatalf("bit %d of packet %d: %v after %v", bit, n, err, p.ladder)
				}
			}
		}
	})
}

func TestPeerLayer(t *testing.T) {
	p := newPair(AKAPrime)
	peer := NewPeer("someone", p.device.Begin("someone")...)
	for _, c := range []struct {
		in, out string
		err     error
	}{
		{"01 01 0005 01", "02 01 000c 01 736f6d656f6e65", nil},
		{"03 01 0004", "", ErrEarlySuccess},
		{"01 02 0006 02 21", "02 02 0005 02", nil},
		{"01 03 0005 04", "02 03 0006 03 32", nil},
		{"01 04 000c 32 050000 0d010000", "02 04 0024 32 050000 0e070018 36303031303130303030303030303031406578616d706c65", nil},
		{"01 04 000c 32 050000 0d010000", "02 04 0024 32 050000 0e070018 36303031303130303030303030303031406578616d706c65", nil},
		{"03 04 0004", "", ErrEarlySuccess},
		{"01 05 0005 17", "", ErrMalformed},
		{"01 06 000c 32 050000 0d010000", "02 06 000c 32 0e0000 16010000", nil},
		{"04 06 0004", "", nil},
	} {
		if out, err := peer.Receive(p.now, check.Hex(c.in)); !errors.Is(err, c.err) || !slices.Equal(out, check.Hex(c.out)) {
			t.Fatalf("%s: got %x, %v", c.in, out, err)
		}
	}
	if _, ok := peer.Keys(); ok || !peer.Done() {
		t.Error("the conversation did not end in failure")
	}
}

// FuzzConversation puts its bytes in place of the nth packet of a device's first two log-ins.
func FuzzConversation(f *testing.F) {
	run := func(prime bool, tap func(n uint8, m *Packet)) {
		p := newPair(map[bool]Type{false: AKA, true: AKAPrime}[prime], func(_ *ServerConfig, c *AKAPeerConfig) { c.ResultIndications = true })
		var n uint8
		p.tap = func(m *Packet) { tap(n, m); n++ }
		for range 2 {
			_, _ = p.run()
		}
	}
	for _, prime := range []bool{false, true} {
		run(prime, func(n uint8, m *Packet) { f.Add(prime, n, m.Append(nil)) })
	}
	f.Fuzz(func(_ *testing.T, prime bool, at uint8, b []byte) {
		if fuzzed, err := Parse(b); err == nil {
			fuzzed.Offers()
			run(prime, func(n uint8, m *Packet) {
				if n == at {
					m.Data = fuzzed.Data
				}
			})
		}
	})
}
