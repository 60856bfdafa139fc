package seghas

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
)

// A source remembers this much of each leader's rounds, to answer duplicates.
const (
	roundLife = 15 * time.Second
	maxRounds = 16
)

// Source is the source eNB's side. Set its exported fields before use.
type Source struct {
	Cell Cell
	// Device returns the key and the Counter of a connected device, or a nil Counter.
	Device func(CRNTI) (aka.KeNB, *Counter)
	Random io.Reader

	leaders  map[group.GatewayID]*leaderState
	commands []*pendingCommand
	out      []Envelope
	lastID   uint32
}

type leaderState struct {
	pieces group.Reassembler
	rounds []*sourceRound // oldest first
}

type sourceRound struct {
	Round
	leader  group.GatewayID
	offers  []offer
	expires time.Time
	split   bool // it waits for TAGS
	answers [][]byte
}

type pendingCommand struct {
	round *sourceRound
	blockCommand
}

// Envelope is a message for a leader, to be sealed by its group.Channel.
type Envelope struct {
	To   group.GatewayID
	Data []byte
}

// Candidate is a device whose offer has verified. The eNB prepares an ordinary
// handover for it, and puts X beside the request.
type Candidate struct {
	Round
	CRNTI CRNTI
	X     group.Share

	round *sourceRound
	index int
	key   group.Secret // of its box
}

// Verdict is the decision on a round. Refused names may be anyone's invention,
// so they are for the log, and no reason to act against a device.
type Verdict struct {
	Candidates []*Candidate
	Refused    []CRNTI
}

// Receive takes an envelope from a leader whose group.Channel has opened it.
// Each round gives one Verdict that is not empty.
func (s *Source) Receive(now time.Time, leader group.GatewayID, envelope []byte) (Verdict, error) {
	if s.leaders == nil {
		s.leaders = map[group.GatewayID]*leaderState{}
	}
	if s.leaders[leader] == nil {
		s.leaders[leader] = new(leaderState)
	}
	l := s.leaders[leader]
	msg, complete, err := l.pieces.Add(now, envelope)
	if !complete {
		return Verdict{}, err
	}
	block, err := single(msg)
	if err != nil {
		return Verdict{}, err
	}
	l.rounds = slices.DeleteFunc(l.rounds, func(r *sourceRound) bool { return now.After(r.expires) })
	switch i := slices.IndexFunc(l.rounds, func(r *sourceRound) bool { return r.RID == block.RID }); {
	case i < 0 && msg.Type == group.TypeHandoverOffer:
		return s.offered(l, &sourceRound{leader: leader, expires: now.Add(roundLife)}, block)
	case i < 0:
	case msg.Type == group.TypeTags && l.rounds[i].split:
		return s.separated(l.rounds[i], block.Content)
	case msg.Type == group.TypeTags, msg.Type == group.TypeHandoverOffer:
		s.queue(leader, l.rounds[i].answers)
		return Verdict{}, nil
	}
	return Verdict{}, unexpected(msg)
}

// offered checks all of a round's offers at once.
func (s *Source) offered(l *leaderState, r *sourceRound, block group.Block) (Verdict, error) {
	m, err := parseBlockOffer(block.Content)
	if err != nil {
		return Verdict{}, err
	}
	if m.serving != s.Cell {
		return Verdict{}, fmt.Errorf("%w: its members are in %v", ErrUnexpected, m.serving)
	}
	r.Round, r.offers = Round{block.RID, m.target}, m.offers
	l.rounds = append(l.rounds[max(0, len(l.rounds)+1-maxRounds):], r)
	expected, allKnown := s.expectedTags(r)
	if good := allKnown && group.XOR(expected).Equal(m.aggregate); good || len(r.offers) == 1 {
		return s.decide(r, func(int) bool { return good }), nil
	}
	r.split = true
	s.answer(r, group.Split{Step: group.TypeHandoverOffer})
	return Verdict{}, nil
}

// separated checks each offer alone, after the aggregate has failed.
func (s *Source) separated(r *sourceRound, content []byte) (Verdict, error) {
	m, err := group.ParseTags(content)
	if err != nil {
		return Verdict{}, err
	}
	if m.Step != group.TypeHandoverOffer || len(m.Tags) != len(r.offers) {
		return Verdict{}, fmt.Errorf("%w TAGS: not those of the %d offers", group.ErrMalformed, len(r.offers))
	}
	r.split, r.answers = false, nil
	expected, _ := s.expectedTags(r)
	return s.decide(r, func(i int) bool { return expected[i].Equal(m.Tags[i]) }), nil
}

func (s *Source) expectedTags(r *sourceRound) (tags []group.Tag, allKnown bool) {
	tags, allKnown = make([]group.Tag, len(r.offers)), true
	for i, o := range r.offers {
		if kenb, counter := s.Device(o.crnti); counter != nil {
			tags[i] = offerTag(kenb, r.Round, o)
		} else {
			allKnown = false
		}
	}
	return tags, allKnown
}

// decide leaves out an offer that is not newer than the device's last, however good its tag.
func (s *Source) decide(r *sourceRound, verified func(index int) bool) (v Verdict) {
	for i, o := range r.offers {
		kenb, counter := s.Device(o.crnti)
		genuine := counter != nil && verified(i)
		if genuine {
			counter.follow(kenb)
		}
		if !genuine || o.counter <= counter.last || o.x == (group.Share{}) {
			v.Refused = append(v.Refused, o.crnti)
			continue
		}
		counter.last = o.counter
		v.Candidates = append(v.Candidates, &Candidate{r.Round, o.crnti, o.x, r, i, commandKey(kenb)})
	}
	return v
}

// MaxCommand is the longest RRC command that Command takes, so that a full
// round's HO-COMMAND stays within the bounds of reassembly.
const MaxCommand = 2048

// Command seals the RRC command that the target has sent beside y. An answer
// with no Y is not for this: it is commanded over RRC, as an ordinary handover.
func (s *Source) Command(c *Candidate, y group.Share, command []byte) error {
	if len(command) > MaxCommand {
		return fmt.Errorf("seghas: an RRC command of %d bytes is above %d", len(command), MaxCommand)
	}
	i := slices.IndexFunc(s.commands, func(p *pendingCommand) bool { return p.round == c.round && p.y == y })
	if i < 0 {
		i = len(s.commands)
		s.commands = append(s.commands, &pendingCommand{c.round, blockCommand{y: y, members: group.NewBitmap(len(c.round.offers))}})
	}
	s.commands[i].members.Set(c.index)
	s.commands[i].boxes[c.index] = group.Seal(nil, s.Random, c.key, commandContext(c.Round, c.X, y), command)
	return nil
}

// Flush returns what there is to send. Call it after Receive, and after the last
// Command of a bundle, as each call makes one HO-COMMAND for each Y.
func (s *Source) Flush() []Envelope {
	for _, p := range s.commands {
		s.answer(p.round, &p.blockCommand)
	}
	out := s.out
	s.commands, s.out = nil, nil
	return out
}

func (s *Source) answer(r *sourceRound, body group.Body) {
	s.lastID++
	envelopes := group.NewMessage(ID, r.RID, body).Fragments(s.lastID, group.FragmentUDP)
	r.answers = append(r.answers, envelopes...)
	s.queue(r.leader, envelopes)
}

func (s *Source) queue(leader group.GatewayID, envelopes [][]byte) {
	for _, data := range envelopes {
		s.out = append(s.out, Envelope{leader, data})
	}
}
