package aaa

import (
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eap/eapradius"
	"github.com/covey-epc/covey/trace"
)

// bench is a core with a clock of its own.
type bench struct {
	*core
	t       testing.TB
	clients clients
	clock   time.Time
	port    uint16
}

func newBench(t testing.TB, limits Limits) *bench {
	cfg := DefaultConfig()
	cfg.Clients, cfg.Limits.Logins, cfg.Limits.Replies = []Client{LoopbackClient("secret")}, limits.Logins, limits.Replies
	table, _ := newClients(cfg.Clients)
	return &bench{core: newCore(cfg), t: t, clients: table, clock: time.Unix(1e9, 0)}
}

// deliver sends an EAP packet from a new port of 127.0.0.host, and returns what the core puts out.
func (b *bench) deliver(host byte, state, packet []byte) output {
	p := radius.New(radius.CodeAccessRequest, []byte("secret"))
	eapradius.AddEAP(p, packet)
	if state != nil {
		p.Add(rfc2865.State_Type, state)
	}
	datagram, err := eapradius.Seal(p)
	if err != nil {
		return output{} // too long
	}
	b.port++
	r, err := b.clients.admit(netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, host}), b.port), datagram)
	if err != nil {
		b.t.Fatal(err)
	}
	return b.run(b.clock, func(c *core) { c.request(r) })
}

// open begins a log-in, and returns its State or nil.
func (b *bench) open(host byte, identity string) ([]byte, output) {
	out := b.deliver(host, nil, eap.Packet{Code: eap.Response, Type: eap.Identity, Data: []byte(identity)}.Append(nil))
	if len(out.replies) == 0 {
		return nil, out
	}
	reply, _ := radius.Parse(out.replies[0].data, nil)
	return reply.Get(rfc2865.State_Type), out
}

var (
	nak         = eap.Packet{ID: 1}.Refuse(eap.AKA).Append(nil)
	akaIdentity = eap.Packet{Code: eap.Response, ID: 1, Type: eap.AKAPrime, Data: []byte("\x05\x00\x00\x0e\x05\x00\x106001010000000001")}.Append(nil)
)

func (b *bench) expect(out output, code radius.Code, result trace.Result) {
	b.t.Helper()
	var gotCode radius.Code
	var gotResult trace.Result
	for _, r := range out.replies {
		gotCode = radius.Code(r.data[0])
	}
	for _, o := range out.outcomes {
		gotResult = o.Result
		if !strings.Contains(o.Detail, "client loopback at 127.0.0.") {
			b.t.Errorf("%q names no client", o.Detail)
		}
	}
	if gotCode != code || gotResult != result {
		b.t.Fatalf("got %v and %q, want %v and %q", gotCode, gotResult, code, result)
	}
}

func TestFloodOfHalfFinishedLogins(t *testing.T) {
	b := newBench(t, Limits{Logins: 100, Replies: 20})
	first, _ := b.open(2, "someone")
	for range 5000 {
		b.open(2, "someone")
	}
	_, out := b.open(2, "someone")
	b.expect(out, 0, "busy")
	if b.logins.Len() != 50 || b.replies.Len() != 20 {
		t.Fatalf("%d log-ins and %d replies", b.logins.Len(), b.replies.Len())
	}
	_, out = b.open(3, "another address")
	b.expect(out, radius.CodeAccessChallenge, "")
	b.clock = b.clock.Add(crowdedTimeout / 2)
	b.expect(b.deliver(2, first, nak), radius.CodeAccessChallenge, "") // what is half done goes on

	b.clock = b.clock.Add(crowdedTimeout / 2)
	_, out = b.open(2, "an honest station behind the flooded access point")
	b.expect(out, radius.CodeAccessChallenge, "timeout")
	if b.find(b.clients.find(netip.IPv6Loopback()), first) == nil {
		t.Error("a log-in that had not stalled was dropped")
	}
	for host := range byte(200) {
		b.open(host, "a flood from many addresses")
	}
	if b.logins.Len() > 100 {
		t.Errorf("%d log-ins", b.logins.Len())
	}
	b.run(b.clock.Add(b.cfg.Timeout), (*core).expire)
	if b.logins.Len()+b.replies.Len()+len(b.held) != 0 {
		t.Errorf("left over: %d log-ins, %d replies, %v", b.logins.Len(), b.replies.Len(), b.held)
	}
}

func TestWhileTheHSSIsAsked(t *testing.T) {
	b := newBench(t, Limits{Logins: 10, Replies: 10})
	state, _ := b.open(1, "someone")
	asked := b.deliver(1, state, akaIdentity)
	b.expect(asked, 0, "")
	if len(asked.vectors) != 1 {
		t.Fatalf("%d vectors were asked for", len(asked.vectors))
	}
	b.expect(b.deliver(1, state, akaIdentity), 0, "malformed")
	b.expect(b.run(b.clock.Add(b.cfg.Timeout), (*core).expire), radius.CodeAccessReject, "hss unavailable")
	b.expect(b.run(b.clock, func(c *core) { c.vector(asked.vectors[0].login, aka.Quintet{}, nil) }), 0, "")
}

// FuzzRequests sends two EAP packets in one log-in, and a datagram as it is.
func FuzzRequests(f *testing.F) {
	f.Add("someone", nak, akaIdentity)
	f.Add("7pseudonym@realm", akaIdentity, nak)
	f.Add("cv2.enrol@realm", eap.Packet{Code: eap.Response, ID: 1, Type: eap.Expanded(32473, 1)}.Append(nil), nak)
	f.Add("cv2."+strings.Repeat("A", 46)+"@realm", nak, append([]byte{1, 0, 0, 38, 37: 0}[:20], append([]byte{80, 18}, make([]byte, 16)...)...))
	f.Fuzz(func(t *testing.T, identity string, first, second []byte) {
		b := newBench(t, Limits{Logins: 10, Replies: 10})
		if _, err := b.clients.admit(netip.MustParseAddrPort("127.0.0.1:1"), second); err == nil {
			t.Error("a datagram was admitted without the secret")
		}
		state, _ := b.open(1, identity)
		for _, packet := range [][]byte{first, second} {
			for _, r := range b.deliver(1, state, packet).replies {
				if radius.Code(r.data[0]) == radius.CodeAccessAccept {
					t.Error("accepted")
				}
			}
		}
		b.run(b.clock.Add(b.cfg.Timeout), (*core).expire)
		if len(b.held) != 0 {
			t.Errorf("left over: %v", b.held)
		}
	})
}

// BenchmarkHalfFinishedLogin measures the memory that a flood takes: a log-in, and its reply.
func BenchmarkHalfFinishedLogin(b *testing.B) {
	const n = 30_000
	var before, after runtime.MemStats
	for b.Loop() {
		runtime.GC()
		runtime.ReadMemStats(&before)
		c := newBench(b, DefaultConfig().Limits)
		for range n {
			c.open(1, "6001010000000001@wlan.mnc001.mcc001.3gppnetwork.org")
		}
		runtime.GC()
		runtime.ReadMemStats(&after)
		b.ReportMetric(float64(after.HeapAlloc-before.HeapAlloc)/float64(c.logins.Len()), "kept-B/login")
	}
}
