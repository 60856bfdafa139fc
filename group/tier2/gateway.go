// Package tier2 is the logic of an MTC gateway or group leader: it gathers the
// members of one group into blocks, and runs each block's round with the MME.
// It then relays the NAS of the members that the round has registered.
// It holds no member's secret, only the filter keys with which it drops junk.
// In this package "the gateway" is that one, and the S1 gateway is Tier 3.
//
// The caller passes in datagrams from the capillary link (FromMember) and
// envelopes from the MME or Tier 3 (FromNetwork). After any batch of those, and
// when Deadline has come, it calls Tick and sends the Output.
//
// Either link may lose, repeat and reorder. A member resends its message until
// it is answered, and the gateway repeats its answer; the gateway also resends
// CHALLENGE to the silent, and its own messages to the MME.
package tier2

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/fifo"
)

var (
	// ErrUnexpected reports a message that fits no open round or request.
	ErrUnexpected = errors.New("tier2: unexpected message")
	// ErrBusy reports a message that was dropped for lack of room. Its sender will try again.
	ErrBusy = errors.New("tier2: queue full")
	// ErrRefused ends a round that the MME declined.
	ErrRefused = errors.New("tier2: the MME declined")
	// ErrCongested ends a round for which the MME had no room. Its members wait for a later one.
	ErrCongested = errors.New("tier2: the MME is busy")
	// ErrTimeout ends a round that the MME did not answer.
	ErrTimeout = errors.New("tier2: no answer from the MME")
)

// Config has a gateway's timers and limits. NB-IoT needs longer timers.
type Config struct {
	// Expected is the number of members, if known. A round or a batch of uplinks closes as soon as all are in.
	Expected int `yaml:"expected"`
	// Gather is how long a round takes newcomers after its first HELLO.
	Gather time.Duration `yaml:"gather"`
	// Respond is how long members have to answer CHALLENGE, which is sent five times in it.
	// Members that are slow because the link is crowded get longer.
	Respond time.Duration `yaml:"respond"`
	// Resend is the time between the four tries of a message to the MME. RESPONSE is repeated after twice that.
	Resend time.Duration `yaml:"resend"`
	// Beacon is the time between multicast BEACONs. With zero, members must ask for them.
	Beacon time.Duration `yaml:"beacon"`
	// Rounds is the most rounds in progress or kept for duplicates, at some 100 KB each.
	Rounds int `yaml:"rounds"`
	// Relays is the most enrolment and PATH requests in flight. Half are kept
	// for members that show a filter key.
	Relays int `yaml:"relays"`
}

// DefaultConfig returns the defaults.
func DefaultConfig() Config {
	return Config{Gather: 200 * time.Millisecond, Respond: 2 * time.Second, Resend: time.Second, Rounds: 256, Relays: 1024}
}

// Validate names the first bad value.
func (c Config) Validate() error {
	switch {
	case c.Expected < 0:
		return conf.Errorf("expected", "must not be negative")
	case c.Gather <= 0:
		return conf.Errorf("gather", "must be positive")
	case c.Respond < time.Millisecond || c.Gather+c.Respond >= group.RoundLifetime:
		return conf.Errorf("respond", "must be at least 1ms and, with gather, fit in a round's %v", group.RoundLifetime)
	case c.Resend <= 0:
		return conf.Errorf("resend", "must be positive")
	case c.Beacon < 0:
		return conf.Errorf("beacon", "must not be negative")
	case c.Rounds < 1:
		return conf.Errorf("rounds", "must be at least 1")
	case c.Relays < 2:
		return conf.Errorf("relays", "must be at least 2")
	}
	return nil
}

// Output is what a Gateway has to send and to tell. The caller owns the lists,
// but must not change the bytes, which may be sent again.
type Output struct {
	ToMembers []Datagram
	// Multicast goes to all members: REKEY, and BEACON at a new epoch or as
	// configured. It may be dropped; a member catches up after its next BEACON.
	Multicast [][]byte
	// ToNetwork are envelopes of at most 1,200 bytes, for NAS or the sealed UDP form.
	ToNetwork [][]byte
	// Rounds reports each round that has ended.
	Rounds []Report
	// Present are the members that the MME has just authenticated, in a round or by an uplink.
	Present []netip.AddrPort
}

// Datagram is a message for one member.
type Datagram struct {
	To   netip.AddrPort
	Data []byte
}

// Report is how a round went.
type Report struct {
	RID             group.RID
	Started         time.Time
	Entries, Splits int
	Admitted        []netip.AddrPort // those whose proofs the MME verified
	Err             error            // nil if the round ran to its end
}

// Stats are a Gateway's gauges and counters.
type Stats struct {
	// Epoch is the latest whose filter key it holds. Until there is one, all members have low priority.
	Epoch                     group.Epoch
	Gathering, Rounds, Relays int
	// Waiting members have asked for a round, and Uplinks await the MME's answer.
	Waiting, Uplinks int
	Counts
}

// Counts are of the items that a Gateway has relayed.
type Counts struct {
	Accepted, Rejected uint64 // uplinks, by the MME's answer
	Downlinks          uint64
}

// Gateway serves one group. It is not safe for concurrent use.
type Gateway struct {
	cfg    Config
	scheme group.Scheme
	group  group.ID
	net    group.Net
	random io.Reader
	id     group.GatewayID // with which its round ids begin
	link   netip.Addr

	behindTier3 bool

	gathering *round                        // the one that BEACONs name
	open      map[group.RID]*round          // those that have invited or taken a member, and not closed
	invitedTo map[netip.AddrPort]*round     // which of those has invited a member
	rounds    fifo.Table[group.RID, *round] // those that have closed
	active    []*round                      // the open and the closed that have not ended
	beaconAt  time.Time

	// Insiders that wait for an invitation, and others that wait for a pause to end, with when each was last heard.
	queue, outsiders fifo.Table[netip.AddrPort, *time.Time]
	congestion       congestion

	registering map[netip.AddrPort]*round // members whose Attach Complete is to come
	nas         nasRelay
	counts      Counts

	filter  filter
	relays  fifo.Table[group.RID, *relay]
	relayOf map[netip.AddrPort]*relay
	relayed []group.Message // to be sent up, packed

	reassembler group.Reassembler
	lastID      uint32
	out         Output
}

// New returns the gateway of group gid in a serving network. Its first Tick asks for the filter keys.
func New(now time.Time, cfg Config, scheme group.Scheme, gid group.ID, net group.Net, random io.Reader) (*Gateway, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	if !scheme.Traits().Aggregates {
		return nil, fmt.Errorf("tier2: %s does not run through a gateway", scheme.Traits().Name)
	}
	g := &Gateway{
		cfg: cfg, scheme: scheme, group: gid, net: net, random: random,
		open: map[group.RID]*round{}, invitedTo: map[netip.AddrPort]*round{}, relayOf: map[netip.AddrPort]*relay{},
		registering: map[netip.AddrPort]*round{}, nas: nasRelay{latest: map[netip.AddrPort]*uplink{}},
	}
	seed := group.NewRID(random) // so that a restarted gateway's fragments do not join its old ones
	g.lastID = binary.BigEndian.Uint32(seed[:])
	g.openRound(now)
	g.Reconnected(now)
	return g, nil
}

// Reconnected tells the gateway that its link to the MME is new. It asks for
// the filter keys again, since that is what makes the MME send it REKEY.
func (g *Gateway) Reconnected(now time.Time) { g.filter.want(now) }

// Refused reports whether the network declined the last request for filter keys, as it then would a round.
func (g *Gateway) Refused() bool { return g.filter.refused }

// Stats returns a snapshot.
func (g *Gateway) Stats() Stats {
	s := Stats{
		Epoch: g.filter.latest(), Rounds: g.rounds.Len(), Relays: g.relays.Len(),
		Waiting: g.queue.Len() + g.outsiders.Len(), Uplinks: g.nas.open, Counts: g.counts,
	}
	for _, r := range g.open {
		s.Gathering += len(r.participants)
	}
	return s
}

// Deadline returns when Tick next has work of its own.
func (g *Gateway) Deadline() time.Time {
	next := fifo.Earliest(g.beaconAt, g.filter.due, g.rounds.Deadline(), g.relays.Deadline(),
		g.congestion.until, g.nas.due, g.nas.sent.Deadline(), g.nas.acks.Deadline())
	for _, r := range g.active {
		next = fifo.Earliest(next, r.due)
	}
	return next
}

// Tick runs the timers that are due, and returns all output since the last call.
func (g *Gateway) Tick(now time.Time) Output {
	for _, r := range g.rounds.Expired(now) {
		g.forget(now, r)
	}
	for _, r := range g.relays.Expired(now) {
		delete(g.relayOf, r.member)
	}
	for _, r := range g.active {
		if isDue(now, r.due) {
			g.timeout(now, r)
		}
	}
	if isDue(now, g.congestion.until) {
		g.resume(now)
	}
	g.invite(now)
	g.tickNAS(now)
	g.active = slices.DeleteFunc(g.active, func(r *round) bool { return r.phase == ended })
	if isDue(now, g.beaconAt) {
		g.out.Multicast = append(g.out.Multicast, g.beacon(g.onOffer()))
		g.beaconAt = time.Time{}
		if g.cfg.Beacon > 0 {
			g.beaconAt = now.Add(g.cfg.Beacon)
		}
	}
	if isDue(now, g.filter.due) {
		g.requestFilter(now)
	}
	for _, m := range g.relayed {
		g.out.ToNetwork = append(g.out.ToNetwork, g.fragments(m)...)
	}
	out := g.out
	g.out, g.relayed = Output{}, nil
	return out
}

func isDue(now, due time.Time) bool { return !due.IsZero() && !now.Before(due) }

func (g *Gateway) beacon(rid group.RID) []byte {
	return g.encode(rid, group.Beacon{Group: g.group, Epoch: g.filter.latest(), Net: g.net})
}

func (g *Gateway) encode(rid group.RID, body group.Body) []byte {
	return group.Encode(g.scheme.Traits().ID, rid, body)
}

func (g *Gateway) fragments(m group.Message) [][]byte {
	g.lastID++
	return m.Fragments(g.lastID, group.FragmentUDP)
}

func (g *Gateway) send(to netip.AddrPort, data []byte) {
	g.out.ToMembers = append(g.out.ToMembers, Datagram{to, data})
}

// FromMember takes a datagram, and keeps no part of it. An error says why it was dropped.
func (g *Gateway) FromMember(now time.Time, from netip.AddrPort, datagram []byte) error {
	envelope, err := group.ParseSingle(datagram)
	if err != nil {
		return err
	}
	rid := envelope.Blocks[0].RID
	m, err := group.ParseFiltered(envelope.Blocks[0].Content, envelope.Type)
	if err != nil {
		return err
	}
	inside, err := g.filter.check(now, g.openedAt(now, rid), rid, m)
	if err != nil {
		return err
	}
	switch ours := envelope.Scheme == g.scheme.Traits().ID; {
	case m.Kind == group.TypeEnrol, m.Kind == group.TypeEnrolProof, m.Kind == group.TypePathRequest:
		return g.relayUp(now, from, rid, m.Raw, inside)
	case m.Kind == group.TypeNASUp:
		return g.takeUplink(now, from, m, inside)
	case m.Kind == group.TypeBeacon:
		return g.solicited(now, from, inside)
	case ours && m.Kind == group.TypeHello && rid == g.gathering.rid && !g.Pausing():
		return g.gather(now, g.gathering, from, m.Content, inside)
	case ours && m.Kind == group.TypeHello && g.open[rid] != nil:
		return g.gather(now, g.open[rid], from, m.Content, inside)
	case ours && (m.Kind == group.TypeHello || m.Kind == group.TypeResponse):
		return g.fromParticipant(now, from, rid, m.Raw, inside)
	}
	return fmt.Errorf("%w: %v of scheme %d", ErrUnexpected, m.Kind, envelope.Scheme)
}

// openedAt returns when a round opened, or now if there is none. A round keeps the
// filter keys that it began with, so that none lapses between a member's HELLO and its RESPONSE.
func (g *Gateway) openedAt(now time.Time, rid group.RID) time.Time {
	closed, _ := g.rounds.Get(rid)
	if r := cmp.Or(g.open[rid], closed); r != nil {
		return r.opened
	}
	return now
}

// FromNetwork takes an envelope, and keeps no part of it. The error is that of
// the first block that was dropped.
func (g *Gateway) FromNetwork(now time.Time, envelope []byte) error {
	m, _, first := g.reassembler.Add(now, envelope)
	for _, block := range m.Blocks {
		if err := g.block(now, block.RID, group.Raw{Kind: m.Type, Content: block.Content}); first == nil {
			first = err
		}
	}
	return first
}

func (g *Gateway) block(now time.Time, rid group.RID, m group.Raw) error {
	if m.Kind == group.TypeRekey {
		return g.rekey(now, m.Content)
	}
	if m.Kind == group.TypeNASDown {
		return g.downlinks(m.Content)
	}
	if m.Kind == group.TypeStatus && rid == (group.RID{}) { // Tier 3's link to the MME is new
		g.Reconnected(now)
		return nil
	}
	if r, ok := g.rounds.Get(rid); ok {
		return g.fromMME(now, r, m)
	}
	if b, ok := g.nas.sent.Get(rid); ok {
		return g.batchAnswer(now, b, m)
	}
	r, relayed := g.relays.Take(rid)
	if relayed {
		g.relayDown(r, m)
		return nil
	}
	if rid == g.filter.rid && rid != (group.RID{}) {
		return g.filterAnswer(now, m)
	}
	return fmt.Errorf("%w: %v for round %v", ErrUnexpected, m.Kind, rid)
}
