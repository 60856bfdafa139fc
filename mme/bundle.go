package mme

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/s1ap"
)

// member is what SEGHAS adds to an ordinary message: the round that it belongs
// to, and the public keys that the MME passes on. nil is no member.
type member struct {
	seghas.Round
	count int // of the members that came with it
	x, y  group.Share
}

// with returns the same round with other keys.
func (p *member) with(x, y bool) *member {
	if p == nil {
		return nil
	}
	q := &member{Round: p.Round}
	if x {
		q.x = p.x
	}
	if y {
		q.y = p.y
	}
	return q
}

func (p *member) plain() *member     { return p.with(false, false) }
func (p *member) offering() *member  { return p.with(true, false) }
func (p *member) answering() *member { return p.with(false, true) }

// answeredIn takes Y from the bundle of the target's answer, if it came in one.
func (p *member) answeredIn(answer *member) {
	if p != nil && answer != nil && answer.Round == p.Round {
		p.y = answer.y
	}
}

// bundler is an eNB's bundles, in both directions.
type bundler struct {
	seghas.Link
	timer timer
}

// bundlerOf returns nil for an eNB that is not configured for bundles.
func (m *core) bundlerOf(e *enb) *bundler {
	if !slices.Contains(m.cfg.Handover.SEGHASENBs, e.id.ID) {
		return nil
	}
	if e.bundler == nil {
		e.bundler = new(bundler)
	}
	return e.bundler
}

// unbundle processes each PDU of an eNB's bundles as if it had come alone.
func (m *core) unbundle(e *enb, envelope []byte) {
	refuse := func(why any) {
		m.report("bundle", 0, time.Time{}, "refused", fmt.Sprintf("from eNB %v: %v", e.id, why))
	}
	b := m.bundlerOf(e)
	if b == nil {
		refuse("it is not under handover.seghas_enbs")
		return
	}
	bundles, err := b.Receive(m.now, envelope)
	if err != nil {
		refuse(err)
	}
	for _, bundle := range bundles {
		for _, item := range bundle.Items {
			msg, err := s1ap.Decode(item.PDU)
			if msg != nil && !bundled(msg) {
				refuse(s1ap.Name(msg) + " is no part of a handover")
				continue
			}
			m.mobility.unpacking = &member{bundle.Round, len(bundle.Items), item.X, bundle.Y}
			m.onS1(e, 0, msg, err)
			m.mobility.unpacking = nil
		}
	}
}

func bundled(msg s1ap.Message) bool {
	switch msg.(type) {
	case *s1ap.HandoverRequired, *s1ap.HandoverRequestAcknowledge, *s1ap.HandoverFailure, *s1ap.HandoverCancel,
		*s1ap.ENBStatusTransfer, *s1ap.HandoverNotify, *s1ap.PathSwitchRequest, *s1ap.UEContextReleaseComplete, *s1ap.ErrorIndication:
		return true
	}
	return false
}

// sendFor sends a member's message in a bundle if e takes those, and any other alone.
func (m *core) sendFor(p *member, e *enb, stream uint16, msg s1ap.Message) {
	added := false
	if p != nil {
		added = m.addToBundle(p, e, msg)
	}
	if added {
		m.mobility.bundling[e] = struct{}{}
	} else {
		m.sends = append(m.sends, send{e.link, stream, msg})
	}
}

func (m *core) addToBundle(p *member, e *enb, msg s1ap.Message) bool {
	b := m.bundlerOf(e)
	if b == nil {
		return false
	}
	pdu, err := s1ap.Append(nil, msg)
	if err != nil {
		return false
	}
	return b.Add(p.Round, p.y, seghas.Item{PDU: pdu, X: p.x})
}

// flushBundles ends each turn, so that what one bundle caused leaves as one.
func (m *core) flushBundles() {
	for e := range m.mobility.bundling {
		for _, envelope := range e.bundler.Flush(m.now) {
			m.sendCommon(e, &s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{ID: m.groups.oid, Value: envelope}}})
		}
		if at, pending := e.bundler.Due(); pending {
			m.timers.Set(&e.bundler.timer, at, turnDue{})
		} else {
			delete(m.mobility.bundling, e)
		}
	}
}

// S10 has a message for each member, with the rest in a Private Extension.

func (m *core) extension(value []byte) []gtp.PrivateExtension {
	return []gtp.PrivateExtension{{Enterprise: uint16(m.cfg.Groups.CodePoints.Enterprise), Value: value}}
}

func (m *core) ownExtension(all []gtp.PrivateExtension) []byte {
	for _, e := range all {
		if uint32(e.Enterprise) == m.cfg.Groups.CodePoints.Enterprise {
			return e.Value
		}
	}
	return nil
}

func (m *core) offerExtension(p *member) []gtp.PrivateExtension {
	if p == nil {
		return nil
	}
	return m.extension(seghas.Relocation{Round: p.Round, Count: p.count, X: p.x}.Append(nil))
}

// memberFromExtension makes an ordinary handover of one that it cannot read.
func (m *core) memberFromExtension(all []gtp.PrivateExtension) *member {
	r, err := seghas.ParseRelocation(m.ownExtension(all))
	if err != nil {
		return nil
	}
	return &member{Round: r.Round, count: r.Count, x: r.X}
}

func (m *core) answerExtension(p *member) []gtp.PrivateExtension {
	if p == nil || p.y == (group.Share{}) {
		return nil
	}
	return m.extension(p.y[:])
}

func (m *core) answerFromExtension(p *member, all []gtp.PrivateExtension) {
	if y := m.ownExtension(all); p != nil && len(y) == len(p.y) {
		p.y = group.Share(y)
	}
}

// gathering holds back the steps of a round's members, which S10 brings one by
// one, so that they lead to one bundle.
type gathering struct {
	id      gatheringID
	members []gathered
	timer   timer
}

// gathered is a member whose Forward Relocation Request has come, or else its response.
type gathered struct {
	handover *handover
	response gtpResult
}

type gatheringKind uint8

const (
	gatherRequests gatheringKind = iota
	gatherAnswers
)

type gatheringID struct {
	peer netip.AddrPort
	rid  group.RID
	kind gatheringKind
}

// gather goes on with a handover when its round's last member has come, or has been waited for long enough.
func (m *core) gather(kind gatheringKind, each gathered) {
	p := each.handover.member
	if p == nil {
		each.proceed(kind)
		return
	}
	id := gatheringID{each.handover.relocation.peer, p.RID, kind}
	if m.mobility.gatherings[id] == nil {
		m.mobility.gatherings[id] = &gathering{id: id}
	}
	g := m.mobility.gatherings[id]
	g.members = append(g.members, each)
	if len(g.members) >= p.count {
		m.endGathering(g)
	} else if !g.timer.Running() {
		m.after(&g.timer, seghas.GatherTime, gatheringTimeout{g})
	}
}

func (m *core) endGathering(g *gathering) {
	m.timers.Stop(&g.timer)
	delete(m.mobility.gatherings, g.id)
	for _, each := range g.members {
		each.proceed(g.id.kind)
	}
}

func (g gathered) proceed(kind gatheringKind) {
	if kind == gatherRequests {
		g.handover.prepareArrival()
	} else {
		g.handover.onForwardRelocationResponse(g.response.in, g.response.err)
	}
}
