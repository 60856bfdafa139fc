package ran

import (
	"slices"
	"sync"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/s1ap"
)

// label is what a bundle says about one of its messages. nil is a message that goes alone.
type label struct {
	seghas.Round
	x, y group.Share
	// target, on what is received, gives the one key pair that answers its bundle.
	target func() *seghas.Target
}

// plain returns the same round with no keys.
func (l *label) plain() *label {
	if l == nil {
		return nil
	}
	return &label{Round: l.Round}
}

// bundler is the bundles of an association whose peer is configured for them.
type bundler struct {
	seghas.Link
	timer deadline.Timer
	sent  []func() // run when what waits has left
}

// add reports whether it has taken the PDU. b may be nil.
func (b *bundler) add(l *label, encode func() ([]byte, error)) bool {
	if b == nil || l == nil {
		return false
	}
	pdu, err := encode()
	return err == nil && b.Add(l.Round, l.y, seghas.Item{PDU: pdu, X: l.x})
}

// whenSent runs f once a message with that label has left.
func (e *ENB) whenSent(sent *label, l *link, f func()) {
	if sent != nil && l.bundler != nil {
		l.bundler.sent = append(l.bundler.sent, f)
	} else {
		e.schedule(f)
	}
}

func (e *ENB) flushBundles(l *link, send func(s1ap.PrivateIE)) {
	b := l.bundler
	if b == nil {
		return
	}
	for _, envelope := range b.Flush(e.now) {
		send(s1ap.PrivateIE{ID: e.oid, Value: envelope})
	}
	if at, waiting := b.Due(); waiting {
		e.timers.Set(&b.timer, at, func() {}) // a turn is enough
		return
	}
	for _, f := range b.sent {
		e.schedule(f)
	}
	b.sent = nil
}

// unbundle gives take each PDU in the bundles among ies. A stock eNB drops them.
func (e *ENB) unbundle(l *link, ies []s1ap.PrivateIE, take func(in *label, pdu []byte)) {
	for _, ie := range ies {
		if l.bundler == nil || ie.ID != e.oid || !seghas.Carries(ie.Value) {
			continue
		}
		bundles, err := l.bundler.Receive(e.now, ie.Value)
		if err != nil {
			e.hooks.Logger().Warn("a bundle is refused", "peer", l.conn.RemoteAddr(), "cause", err)
		}
		for _, b := range bundles {
			target := sync.OnceValue(func() *seghas.Target { return seghas.NewTarget(nil, b.Round) })
			for _, item := range b.Items {
				take(&label{b.Round, item.X, b.Y, target}, item.PDU)
			}
		}
	}
}

func (e *ENB) s1Bundler(index int) *bundler {
	if slices.Contains(e.cfg.Handover.BundleMMEs, e.cfg.MMEs[index]) {
		return new(bundler)
	}
	return nil
}

// sendFor sends a message in a bundle if it has a label and the MME takes bundles.
func (e *ENB) sendFor(out *label, l *link, stream uint16, msg s1ap.Message) {
	if out == nil || l.bundler == nil {
		e.send(l, stream, msg)
		return
	}
	if e.cfg.Filter != nil && !e.cfg.Filter(true, msg) {
		return
	}
	bundled := l.bundler.add(out, func() ([]byte, error) { return s1ap.Append(nil, msg) })
	if !bundled {
		e.send(l, stream, msg)
	}
}

func (c *conn) sendFor(out *label, msg s1ap.Message) { c.enb.sendFor(out, c.link, c.stream, msg) }

// onHandover takes an MME's message if it is part of a handover.
func (e *ENB) onHandover(l *link, stream uint16, in *label, msg s1ap.Message) bool {
	switch msg := msg.(type) {
	case *s1ap.PrivateMessage:
		if in == nil {
			e.unbundle(l, msg.IEs, func(in *label, pdu []byte) { e.receiveFor(in, l, sctp.Message{Stream: 1, Data: pdu}) })
		}
	case *s1ap.HandoverRequest:
		e.s1Requested(l, stream, in, msg)
	case *s1ap.UEContextReleaseCommand:
		if in == nil {
			return false
		}
		c := e.find(l, msg.PartialIDs)
		if c == nil {
			return false
		}
		c.sendFor(in.plain(), &s1ap.UEContextReleaseComplete{UEIDs: c.ids})
		c.drop()
	case *s1ap.HandoverCommand, *s1ap.HandoverPreparationFailure, *s1ap.HandoverCancelAcknowledge,
		*s1ap.PathSwitchRequestAcknowledge, *s1ap.PathSwitchRequestFailure, *s1ap.MMEStatusTransfer:
		// One that finds no connection has crossed a cancel or a release.
		if c := e.find(l, s1ap.IDsOf(msg)); c != nil {
			c.onHandover(in, msg)
		}
	default:
		return false
	}
	return true
}

func (c *conn) onHandover(in *label, msg s1ap.Message) {
	switching := c.arrival != nil && c.arrival.peer != nil && c.dev != nil
	switch msg := msg.(type) {
	case *s1ap.HandoverCommand:
		if c.departure.awaits(in) {
			c.s1Prepared(in, msg)
		}
	case *s1ap.HandoverPreparationFailure:
		if c.departure.awaits(in) {
			c.failHandover(refusal(msg.Cause))
		}
	case *s1ap.HandoverCancelAcknowledge:
		if p := c.departure; p != nil && p.phase == cancelling {
			c.failHandover(p.why)
		}
	case *s1ap.MMEStatusTransfer:
		c.statusTransferred()
	case *s1ap.PathSwitchRequestAcknowledge:
		if switching {
			c.switched(msg)
		}
	case *s1ap.PathSwitchRequestFailure:
		if switching {
			c.reportHandover(refusal(msg.Cause))
			c.drop()
		}
	}
}
