package hss

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/home"
	"github.com/covey-epc/covey/hss/store"
)

// The most octets that the answer to a block may take. Blocks that would make
// the whole answer too long for Diameter are told to come again.
const (
	answerRoom = diameter.MaxMessage - 4096
	blockRoom  = 160 // any block's framing, and a small body
	pathRoom   = 32 * (group.MaxDepth + 1)
	memberRoom = 88 // a grant or a vector
	maxBlocks  = 512
)

var errNoRoom = fmt.Errorf("%w: the answer would be too long", diameter.TooBusy)

// exchange is a request that carries a message of package group. Its blocks
// are served apart, and the last to finish sends the answer.
type exchange struct {
	*request
	message group.Message
	bodies  []group.Body
	left    atomic.Int32
	room    int
}

// block is one block of an exchange.
type block struct {
	*exchange
	group.Block
	index      int
	subscriber eps.IMSI // if it concerns one
}

func (r *request) envelope(envelope []byte) error {
	m, err := group.Parse(envelope)
	if err != nil {
		return &diameter.Error{Result: diameter.InvalidAVPValue, Detail: err.Error()}
	}
	serve := blockHandler(m.Type)
	switch {
	case len(m.Blocks) > maxBlocks:
		return &diameter.Error{Result: diameter.InvalidAVPValue, Detail: fmt.Sprintf("a message has at most %d blocks", maxBlocks)}
	case serve == nil:
		serve = func(*block) error { return home.ErrUnsupported }
	default:
		r.procedure = strings.ToLower(m.Type.String())
	}
	x := &exchange{request: r, message: m, bodies: make([]group.Body, len(m.Blocks)), room: answerRoom - len(m.Blocks)*blockRoom}
	x.left.Store(int32(len(m.Blocks)))
	for i := range m.Blocks {
		b := &block{exchange: x, Block: m.Blocks[i], index: i}
		if err := serve(b); err != nil {
			b.fail(err)
		}
	}
	return nil
}

// A handler returns an error, or sees that the block is answered.
func blockHandler(t group.Type) func(*block) error {
	switch t {
	case group.TypeEnrol:
		return (*block).enrol
	case group.TypeEnrolProof:
		return (*block).enrolProof
	case group.TypeGrantRequest:
		return (*block).grants
	case group.TypeVectorRequest:
		return (*block).vectors
	case group.TypePathRequest:
		return (*block).path
	case group.TypeFilterRequest:
		return (*block).filter
	}
	return nil
}

func (b *block) finish(body group.Body, err error) {
	b.report(b.procedure, b.subscriber, err)
	b.bodies[b.index] = body
	if b.left.Add(-1) == 0 {
		b.Answer(diameter.Success, &s6a.EnvelopeAnswer{Envelopes: home.Answers(b.message, b.bodies)})
	}
}

func (b *block) fail(err error) {
	switch _, named := errors.AsType[diameter.Result](err); {
	case errors.Is(err, home.ErrSplit): // a step of the round, not its end
		b.finish(home.Refusal(err), nil)
	case errors.Is(err, diameter.TooBusy):
		b.finish(group.Busy, err)
	case named:
		b.finish(group.Refused, err)
	default:
		b.finish(home.Refusal(err), fmt.Errorf("%w: %w", diameter.AuthenticationRejected, err))
	}
}

// inTurn checks the network and takes room in the answer, and then has the group's group worker run the block.
func (b *block) inTurn(gid group.ID, net group.Net, room int, run func(*turn) error, touched ...group.Page) error {
	if err := b.rights.checkNet(net); err != nil {
		return err
	}
	if room > b.room {
		return errNoRoom
	}
	b.room -= room
	b.server.submit(gid, groupJob{b.rights, run, b.fail}, touched...)
	return nil
}

// verdict puts a fault of the store before err, which may be only its effect.
func (t *turn) verdict(err error) error {
	if t.err != nil {
		return t.fault(t.err)
	}
	return err
}

func (b *block) grants() error {
	m, err := group.ParseGrantRequest(b.Content)
	if err != nil {
		return err
	}
	return b.inTurn(m.Group, m.Net, group.PageSize*memberRoom, func(t *turn) error {
		exp := group.ExpiryAt(t.now.Add(t.cfg.GrantLifetime))
		grants, err := t.roster(m.Net).Grants(m, t.group.Pages, exp)
		if err := t.verdict(err); err != nil {
			return err
		}
		if _, err := t.hold(b.origin(), m.Net, holder{Keys: exp.Time()}); err != nil {
			return err
		}
		t.counts.grants.Add(uint64(len(grants.Grants)))
		b.finish(grants, nil)
		return nil
	})
}

func (b *block) vectors() error {
	m, err := group.ParseVectorRequest(b.Content)
	if err != nil {
		return err
	}
	s := b.server
	return b.inTurn(m.Group, m.Net, len(m.Entries)*memberRoom, func(t *turn) error {
		order, err := t.roster(m.Net).Order(rand.Reader, s.schemes.ByID(b.message.Scheme), b.RID, m)
		if err := t.verdict(err); err != nil {
			return err
		}
		if _, err := t.hold(b.origin(), m.Net, holder{Keys: t.now.Add(group.RoundLifetime + group.ParkLifetime)}); err != nil {
			return err
		}
		return b.later(func() (group.Body, error) { return s.fillOrder(m.Group, order) })
	})
}

// later runs f as a store job, and answers the block with what it returns.
func (b *block) later(f func() (group.Body, error)) error {
	return enqueue(b.server, b.server.storeJobs, func() {
		if body, err := f(); err != nil {
			b.fail(err)
		} else {
			b.finish(body, nil)
		}
	})
}

func (s *Server) fillOrder(gid group.ID, order *home.Order) (group.Body, error) {
	imsis := make([]eps.IMSI, len(order.Wanted))
	for i := range order.Wanted {
		imsis[i] = order.Wanted[i].IMSI
	}
	err := s.drawMembers(gid, imsis, func(i int, d *store.Draw) {
		w := &order.Wanted[i]
		w.Vector = separated(d, w.RAND, ordinarySQN(d.First)).Vector(order.Serving)
	})
	return order.Answer(), err
}

// path touches the member's page, so that a joiner finds its epoch made.
func (b *block) path() error {
	m, err := group.ParsePathRequest(b.Content)
	if err != nil {
		return err
	}
	return b.inTurn(m.Group, m.Net, pathRoom, func(t *turn) error {
		member, ok := t.roster(m.Net).Resolve(m.Entry)
		if !ok {
			return t.verdict(home.ErrUnknown)
		}
		b.subscriber = member.IMSI
		path, err := t.tree.Path(rand.Reader, member.Slot, member.KD, m.Entry.Nd)
		if err != nil { // it enrolled during this turn
			return fmt.Errorf("%w: %w", diameter.TooBusy, err)
		}
		b.finish(path, nil)
		return nil
	}, m.Entry.Page)
}

func (b *block) filter() error {
	m, err := group.ParseFilterRequest(b.Content)
	if err != nil {
		return err
	}
	b.server.submit(m.Group, groupJob{b.rights, func(t *turn) error {
		_, err := t.hold(b.origin(), "", holder{Filter: t.now.Add(group.MaxGrantLifetime)})
		if err == nil {
			b.finish(t.tree.Filter(), nil)
		}
		return err
	}, b.fail})
	return nil
}
