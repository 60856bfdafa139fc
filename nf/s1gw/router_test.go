package s1gw

import (
	"crypto/rand"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/group/tier2"
	"github.com/covey-epc/covey/nf/backhaul"
	"github.com/covey-epc/covey/trace"
)

var scheme = shamir.New().Traits().ID

// rig is a router with gateways 1 and 2, each listed for the group of its number.
type rig struct {
	*router
	t     testing.TB
	now   time.Time
	full  bool
	sent  []group.Message // to the MME
	heard []answer
}

type answer struct {
	port  uint16
	typ   group.Type
	first byte // of the content, which for STATUS is the cause
}

func channel(id byte) *group.Channel {
	return group.NewGatewayChannel(rand.Reader, group.GatewayID(id), group.TransportKey{id})
}

func newRig(t testing.TB) *rig {
	r := &rig{t: t, now: time.Unix(1e9, 0)}
	var mme group.Reassembler
	up := func(fragments [][]byte) bool {
		for _, envelope := range fragments {
			m, complete, err := mme.Add(r.now, envelope)
			if err != nil || len(envelope) > group.FragmentS1AP {
				t.Fatalf("a fragment of %d bytes: %v", len(envelope), err)
			}
			if complete && !r.full {
				r.sent = append(r.sent, m)
			}
		}
		return !r.full
	}
	down := func(to netip.AddrPort, datagram []byte) {
		envelope, err := channel(datagram[3]).Open(datagram)
		m, unread := group.Parse(envelope)
		if err != nil || unread != nil {
			t.Fatal(err, unread)
		}
		r.heard = append(r.heard, answer{to.Port(), m.Type, m.Blocks[0].Content[0]})
	}
	r.router = newRouter(r.now, []Gateway{
		{ID: 1, Key: group.TransportKey{1}, Groups: []group.ID{{1}}}, {ID: 2, Key: group.TransportKey{2}, Groups: []group.ID{{2}}},
	}, up, down, trace.Hooks{})
	r.setConnected(r.now, true)
	return r
}

func (r *rig) pass(d time.Duration) {
	r.now = r.now.Add(d)
	r.tick(r.now)
}

func (r *rig) from(id byte, port uint16, m group.Message) {
	for _, envelope := range m.Fragments(1, group.FragmentUDP) {
		r.fromGateway(r.now, netip.AddrPortFrom(netip.IPv6Loopback(), port), channel(id).Seal(nil, envelope))
	}
}

func (r *rig) expect(want ...answer) {
	r.t.Helper()
	if !slices.Equal(r.heard, want) {
		r.t.Errorf("the gateways heard %v, want %v", r.heard, want)
	}
	r.heard = nil
}

// ridOf returns the nth round id of a gateway.
func ridOf(id, n byte) group.RID { return group.RID{3: id, 7: n} }

// hello is from the gateway that has the number of the group.
func hello(gid, rid byte, entries int) group.Message {
	m := group.Hello{Group: group.ID{gid}, Net: group.LTE(eps.MustPLMN("001/01")), Entries: make([]group.Entry, entries)}
	for i := range m.Entries {
		m.Entries[i].Nd[0] = byte(i)
	}
	return group.NewMessage(scheme, ridOf(gid, rid), m)
}

func under(rid group.RID, m group.Message) group.Message {
	m.Blocks[0].RID = rid
	return m
}

func TestAGatewaySpeaksOnlyForItsGroupsAndRounds(t *testing.T) {
	r := newRig(t)
	r.from(1, 1, hello(1, 1, 3))
	response := group.Raw{Kind: group.TypeResponse, Content: []byte{0}}
	for _, m := range []group.Message{
		under(ridOf(2, 2), hello(1, 2, 3)), // another's group
		under(ridOf(1, 1), hello(2, 1, 3)), // another's round
		group.NewMessage(scheme, ridOf(1, 1), response),
		group.NewMessage(scheme, ridOf(9, 1), response),
		group.NewMessage(group.Common, group.RID{4}, group.FilterRequest{Group: group.ID{1}}),
		group.NewMessage(group.Common, group.RID{5}, group.PathRequest{Group: group.ID{1}, Net: group.EAP("a")}),
		group.NewMessage(group.Common, group.RID{6}, group.Raw{Kind: group.TypeBundle}),
	} {
		r.from(2, 2, m)
		r.expect(answer{2, group.TypeStatus, byte(group.Refused)})
	}
	r.from(3, 3, hello(1, 7, 3)) // not listed
	r.fromGateway(r.now, netip.AddrPort{}, group.NewGatewayChannel(rand.Reader, 1, group.TransportKey{9}).Seal(nil, hello(1, 8, 3).Append(nil)))
	r.pass(time.Second)
	if len(r.sent) != 1 || r.stats.Dropped != 9 {
		t.Errorf("%d messages went up, and %d were dropped", len(r.sent), r.stats.Dropped)
	}
	r.expect()
}

func TestAGatewayCannotUseAnothersRoundIDFirst(t *testing.T) {
	r, cfg := newRig(t), tier2.DefaultConfig()
	cfg.Beacon = time.Second
	victim, err := tier2.New(r.now, cfg, allSchemes.ByID(scheme), group.ID{1}, group.LTE(eps.MustPLMN("001/01")), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	victim.MarkRounds(1)
	beacon, err := group.ParseSingle(victim.Tick(r.now).Multicast[0])
	if err != nil {
		t.Fatal(err)
	}
	for _, id := range []byte{2, 1} {
		r.from(id, uint16(id), under(beacon.Blocks[0].RID, hello(id, 1, 1)))
	}
	r.expect(answer{2, group.TypeStatus, byte(group.Refused)})
}

func TestAnswersGoWhereTheRoundCameFrom(t *testing.T) {
	r := newRig(t)
	r.from(1, 1, hello(1, 1, 3))
	r.from(1, 666, hello(1, 1, 3)) // a copy
	r.from(2, 2, hello(2, 2, 3))
	split := group.Encode(scheme, ridOf(1, 1), group.Split{Step: group.TypeResponse})
	r.fromMME(r.now, split)
	r.fromMME(r.now, group.Encode(group.Common, group.RID{}, group.Rekey{Group: group.ID{2}}))
	r.expect(answer{1, group.TypeSplit, byte(group.TypeResponse)}, answer{2, group.TypeRekey, 2})

	r.pass(roundRouteLifetime)
	r.fromMME(r.now, split)
	if len(r.routes) != 0 {
		t.Errorf("%d routes are left", len(r.routes))
	}
	r.expect()
}

func TestPastALimitTheAnswerIsBusy(t *testing.T) {
	r, busy := newRig(t), answer{1, group.TypeStatus, byte(group.Busy)}
	r.full = true
	r.from(1, 1, hello(1, 1, 3))
	r.expect(busy)
	r.full = false
	for range maxRoutes {
		r.from(1, 1, group.NewMessage(group.Common, group.NewRID(rand.Reader), group.FilterRequest{Group: group.ID{1}}))
	}
	r.from(2, 2, hello(2, 2, 3))
	r.expect(busy)

	r.pass(roundRouteLifetime)
	r.setConnected(r.now, false)
	r.from(1, 1, hello(1, 3, 3))
	r.expect(busy)
}

func FuzzRouter(f *testing.F) {
	f.Add(hello(1, 1, 3).Append(nil), group.Encode(scheme, ridOf(1, 1), group.Result{Decided: group.NewBitmap(3)}))
	f.Fuzz(func(t *testing.T, up, down []byte) {
		r := newRig(t)
		r.down = func(netip.AddrPort, []byte) {}
		r.fromGateway(r.now, netip.AddrPort{}, channel(1).Seal(nil, up))
		r.fromMME(r.now, down)
		r.pass(roundRouteLifetime)
		if len(r.routes) != 0 || r.gateways[1].routes != 0 {
			t.Errorf("%d routes are left", len(r.routes))
		}
	})
}

func TestAProbeTellsOfTheMMEAndFindsAGatewayAgain(t *testing.T) {
	r, probe := newRig(t), backhaul.Probe(group.RID{7})
	done := answer{5, group.TypeStatus, byte(group.Done)}
	r.from(1, 5, probe)
	r.expect(done, done) // the second asks it to show where REKEY must go
	r.from(1, 5, group.NewMessage(group.Common, group.RID{8}, group.FilterRequest{Group: group.ID{1}}))
	r.from(1, 5, probe)
	r.expect(done)
	r.setConnected(r.now, false)
	r.from(1, 5, probe)
	r.expect(answer{5, group.TypeStatus, byte(group.Busy)})
	if len(r.sent) != 1 || len(r.routes) != 1 {
		t.Errorf("with one request, %d messages went up and %d routes are held", len(r.sent), len(r.routes))
	}
}
