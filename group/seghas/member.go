package seghas

import (
	"io"
	"math"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
)

// Member is a device's side. Set its exported fields before use.
type Member struct {
	Group group.ID
	// Filter is the key with which the leader tells members from junk. It may be zero.
	Filter group.EpochKey
	Times  Times
	Random io.Reader

	counter Counter
	open    *openOffer
}

// Radio is what a connected device knows of its cell.
type Radio struct {
	CRNTI CRNTI
	KeNB  aka.KeNB
	// Hears reports whether another cell is good enough to move to.
	Hears func(Cell) bool
}

type openOffer struct {
	round    Round
	key      group.Ephemeral
	x        group.Share
	datagram []byte
	expires  time.Time
}

// Move is a command that has come out of its box.
type Move struct {
	Round
	// Command is the ordinary RRC handover command, which has the NCC.
	Command []byte
	x, y    group.Share
	z       group.Secret
}

// KeNB returns the key for the target cell, given the KeNB* that a standard
// handover would use.
func (m *Move) KeNB(base aka.KeNB) aka.KeNB { return newKeNB(base, m.Round, m.x, m.y, m.z) }

// Receive takes a datagram from the leader. It returns an answer to send back,
// or a move to make. After an error the member is as it was.
func (m *Member) Receive(now time.Time, radio Radio, datagram []byte) (answer []byte, move *Move, err error) {
	m.Tick(now)
	msg, err := group.Parse(datagram)
	if err != nil {
		return nil, nil, err
	}
	switch block, err := single(msg); {
	case err != nil:
		return nil, nil, err
	case msg.Type == group.TypeBeacon:
		answer, err = m.offer(now, radio, block)
		return answer, nil, err
	case msg.Type == group.TypeHandoverCommand && m.open != nil && block.RID == m.open.round.RID:
		move, err = m.obey(radio, block.Content)
		return nil, move, err
	}
	return nil, nil, unexpected(msg)
}

// offer answers BEACON. Anyone can send that, so it never displaces an open offer.
func (m *Member) offer(now time.Time, radio Radio, block group.Block) ([]byte, error) {
	call, err := parseBeacon(block.Content)
	round := Round{block.RID, call.target}
	switch {
	case err != nil:
		return nil, err
	case call.group != m.Group || !radio.Hears(call.target), m.open != nil && m.open.round != round:
		return nil, ErrUnexpected
	case m.open != nil:
		return m.open.datagram, nil
	}
	m.counter.follow(radio.KeNB)
	if m.counter.last == math.MaxUint16 {
		return nil, ErrExhausted
	}
	m.counter.last++
	key := group.NewEphemeral(m.Random)
	o := offer{radio.CRNTI, m.counter.last, key.Share()}
	body := group.NewFiltered(round.RID, memberOffer{o, offerTag(radio.KeNB, round, o)}, m.Filter.Epoch, m.Filter.GF)
	m.open = &openOffer{round, key, o.x, group.Encode(ID, round.RID, body), now.Add(m.Times.WithDefaults().Offer)}
	return m.open.datagram, nil
}

// obey opens the box, which only the source can have sealed.
func (m *Member) obey(radio Radio, content []byte) (*Move, error) {
	c, err := parseMemberCommand(content)
	if err != nil {
		return nil, err
	}
	move := &Move{Round: m.open.round, x: m.open.x, y: c.y}
	move.Command, err = group.Open(commandKey(radio.KeNB), commandContext(move.Round, move.x, move.y), c.box)
	if err != nil {
		return nil, err
	}
	move.z, err = m.open.key.Agree(c.y)
	if err != nil {
		return nil, err
	}
	m.Withdraw()
	return move, nil
}

// Deadline returns when to call Tick, or zero for never.
func (m *Member) Deadline() time.Time {
	if m.open == nil {
		return time.Time{}
	}
	return m.open.expires
}

// Tick drops an offer that has had its time.
func (m *Member) Tick(now time.Time) {
	if m.open != nil && !now.Before(m.open.expires) {
		m.Withdraw()
	}
}

// Withdraw drops any offer and its private key, as after an ordinary handover.
func (m *Member) Withdraw() { m.open = nil }
