package seghas

import (
	"encoding/binary"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
)

// resends follow the first try of a request to the source.
const resends = 3

// LeaderConfig describes a round.
type LeaderConfig struct {
	Group           group.ID
	Serving, Target Cell
	// Expected members end the wait for offers early. At most 256 take part.
	Expected int
	// Filter has the keys of the last epochs, if the leader has any. An offer
	// under another epoch gets a place only if one is left.
	Filter []group.EpochKey
	Times  Times
}

// Leader runs one round. It holds no key of any member, and can only delay or drop.
type Leader struct {
	cfg LeaderConfig
	rid group.RID

	inside, outside []entry // by their filter tags
	heard           map[netip.AddrPort]bool
	offered         map[offer]bool
	block           []entry // nil while it gathers

	request [][]byte // to the source, and not yet answered
	tries   int
	due     time.Time
	split   bool
	pieces  group.Reassembler
	out     LeaderOutput
}

type entry struct {
	memberOffer
	from netip.AddrPort
}

// LeaderOutput is what a leader has to send.
type LeaderOutput struct {
	// ToSource are envelopes, each to be sealed by a group.Channel.
	ToSource  [][]byte
	ToMembers []Datagram
}

// Datagram is a message for one member.
type Datagram struct {
	To   netip.AddrPort
	Data []byte
}

// NewLeader opens a round.
func NewLeader(now time.Time, random io.Reader, cfg LeaderConfig) *Leader {
	cfg.Times = cfg.Times.WithDefaults()
	if cfg.Expected < 1 || cfg.Expected > group.MaxEntries {
		cfg.Expected = group.MaxEntries
	}
	return &Leader{
		cfg: cfg, rid: group.NewRID(random), due: now.Add(cfg.Times.Gather),
		heard: map[netip.AddrPort]bool{}, offered: map[offer]bool{},
	}
}

// Beacon returns the datagram that calls the members.
func (l *Leader) Beacon() []byte { return group.Encode(ID, l.rid, beacon{l.cfg.Group, l.cfg.Target}) }

// FromMember takes an offer. Each address has one place in the round.
func (l *Leader) FromMember(now time.Time, from netip.AddrPort, datagram []byte) error {
	msg, err := group.Parse(datagram)
	if err != nil {
		return err
	}
	block, err := single(msg)
	if err != nil || msg.Type != group.TypeHandoverOffer || block.RID != l.rid || l.block != nil {
		return unexpected(msg)
	}
	filtered, err := group.ParseFiltered(block.Content, msg.Type)
	if err != nil {
		return err
	}
	o, err := parseMemberOffer(filtered.Content)
	if err != nil {
		return err
	}
	list := &l.inside
	if i := slices.IndexFunc(l.cfg.Filter, func(k group.EpochKey) bool { return k.Epoch == filtered.Epoch }); i >= 0 && !filtered.Verify(l.rid, l.cfg.Filter[i].GF) {
		return group.ErrForged
	} else if i < 0 && len(l.cfg.Filter) > 0 {
		list = &l.outside
	}
	if l.heard[from] || l.offered[o.offer] || len(*list) == group.MaxEntries {
		return nil
	}
	*list, l.heard[from], l.offered[o.offer] = append(*list, entry{o, from}), true, true
	if len(l.inside) >= l.cfg.Expected {
		l.close(now)
	}
	return nil
}

// close ends the gathering, and gives the source the offers under one tag.
func (l *Leader) close(now time.Time) {
	all := append(append([]entry{}, l.inside...), l.outside...)
	l.block, l.due = all[:min(len(all), group.MaxEntries)], time.Time{}
	if len(l.block) == 0 {
		return
	}
	m := blockOffer{serving: l.cfg.Serving, target: l.cfg.Target, aggregate: group.XOR(l.tags())}
	for _, e := range l.block {
		m.offers = append(m.offers, e.offer)
	}
	l.ask(now, m)
}

func (l *Leader) tags() (tags []group.Tag) {
	for _, e := range l.block {
		tags = append(tags, e.tag)
	}
	return tags
}

func (l *Leader) ask(now time.Time, body group.Body) {
	id := binary.BigEndian.Uint32(l.rid[:]) + uint32(body.Type()) // unlike those of the leader's other rounds
	l.request, l.tries = group.NewMessage(ID, l.rid, body).Fragments(id, group.FragmentUDP), 0
	l.transmit(now)
}

func (l *Leader) transmit(now time.Time) {
	l.out.ToSource, l.due = append(l.out.ToSource, l.request...), now.Add(l.cfg.Times.Resend)
	l.tries++
	if l.tries > resends {
		l.due = time.Time{}
	}
}

// FromSource takes an envelope that the leader's group.Channel has opened.
func (l *Leader) FromSource(now time.Time, envelope []byte) error {
	msg, complete, err := l.pieces.Add(now, envelope)
	if !complete {
		return err
	}
	switch block, err := single(msg); {
	case err != nil || block.RID != l.rid || len(l.block) == 0:
	case msg.Type == group.TypeSplit && !l.split:
		if _, err := group.ParseSplit(block.Content); err != nil {
			return err
		}
		l.split = true
		l.ask(now, group.Tags{Step: group.TypeHandoverOffer, Tags: l.tags()})
		return nil
	case msg.Type == group.TypeHandoverCommand:
		return l.distribute(block.Content)
	}
	return unexpected(msg)
}

func (l *Leader) distribute(content []byte) error {
	m, err := parseBlockCommand(content, len(l.block))
	if err != nil {
		return err
	}
	l.due = time.Time{}
	for _, i := range m.members.All() {
		l.out.ToMembers = append(l.out.ToMembers, Datagram{l.block[i].from, group.Encode(ID, l.rid, memberCommand{m.y, m.boxes[i]})})
	}
	return nil
}

// Deadline returns when Tick has something to do by itself, or zero for never.
// A round is of no more use once its members' offers have expired.
func (l *Leader) Deadline() time.Time { return l.due }

// Tick returns what there is to send. Call it after any input, and at Deadline.
func (l *Leader) Tick(now time.Time) LeaderOutput {
	switch {
	case l.due.IsZero() || now.Before(l.due):
	case l.block == nil:
		l.close(now)
	default:
		l.transmit(now)
	}
	out := l.out
	l.out = LeaderOutput{}
	return out
}
