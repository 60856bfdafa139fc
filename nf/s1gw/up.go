package s1gw

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/nf/backhaul"
	"github.com/covey-epc/covey/trace"
)

const (
	// maxRoutes is how many rounds and requests one gateway may have.
	maxRoutes = 4096
	// A round's route lasts as long as RESULT may come.
	roundRouteLifetime   = group.RoundLifetime + group.RegistrationLifetime
	requestRouteLifetime = group.RoundLifetime
	// maxOutage is how long a missing MME counts as a busy one. Members wait long for
	// a busy MME, so after it blocks go unanswered, and those with a radio attach alone.
	maxOutage       = 30 * time.Second
	blockHeaderSize = 12
)

var (
	errBusy    = errors.New("no room, or no MME")
	errOutage  = errors.New("the MME has long been away")
	errNoRound = errors.New("no such round")
	allSchemes = schemes.All()
)

// kind is what the blocks of one message have in common.
type kind struct {
	scheme group.SchemeID
	typ    group.Type
}

func (r *router) fromGateway(now time.Time, from netip.AddrPort, datagram []byte) {
	id, _ := group.ChannelOf(datagram)
	g := r.gateways[id]
	if g == nil {
		r.drop(fmt.Errorf("from %v: gateway %d is not listed", from, id))
		return
	}
	envelope, err := g.channel.Open(datagram)
	var m group.Message
	if err == nil {
		m, _, err = g.reassembler.Add(now, envelope)
	}
	if errors.Is(err, group.ErrOldVersion) {
		r.reportRefusal(fmt.Sprintf("from gateway %d: %v", id, err))
	}
	if err != nil {
		r.drop(fmt.Errorf("from %v as gateway %d: %w", from, id, err))
		return
	}
	if backhaul.IsProbe(m) {
		r.probed(now, g, from, m.Blocks[0].RID)
		return
	}
	for _, block := range m.Blocks {
		k := kind{m.Scheme, m.Type}
		if err := r.admit(now, g, from, k, block); err != nil {
			r.refuse(g, from, k, block.RID, err)
		} else {
			r.enqueue(now, k, block)
		}
	}
}

// probed tells a gateway whether there is an MME. One to which REKEY would not
// find its way, as after our restart, is also made to ask for FILTER.
func (r *router) probed(now time.Time, g *gateway, from netip.AddrPort, rid group.RID) {
	if g.has(from) {
		g.heard(now, from)
	}
	if !r.stats.Connected {
		r.send(g, from, group.NewMessage(group.Common, rid, group.Busy))
		return
	}
	r.send(g, from, group.NewMessage(group.Common, rid, group.Done))
	if !g.has(from) {
		r.send(g, from, group.NewMessage(group.Common, group.RID{}, group.Done))
	}
}

// admit decides whether a block may go up, and notes the way back.
func (r *router) admit(now time.Time, g *gateway, from netip.AddrPort, k kind, block group.Block) error {
	entries, err := g.inspect(k, block)
	rt := r.routes[block.RID]
	inRound := k.scheme != group.Common
	switch owner := block.RID.Gateway(); {
	case err != nil:
		return err
	case owner != g.ID && (inRound || k.typ == group.TypeNASUp): // the MME will send NAS-DOWN to that id
		return fmt.Errorf("round id %v does not begin with its id", block.RID)
	case owner != g.ID && r.gateways[owner] != nil, rt != nil && (rt.gateway != g || inRound != rt.round):
		return fmt.Errorf("round id %v is taken", block.RID)
	case rt == nil && g.routes == maxRoutes:
		return errBusy
	case rt == nil:
		rt = &route{gateway: g, addr: from, round: inRound, entries: entries}
		r.routes[block.RID] = rt
		g.routes++
		r.found(now, g, from)
	}
	if expire := func() { r.closeRoute(block.RID, rt) }; inRound {
		r.timers.Set(&rt.expiry, now.Add(roundRouteLifetime), expire)
	} else if !rt.expiry.Running() {
		r.timers.Set(&rt.expiry, now.Add(requestRouteLifetime), expire)
	}
	switch {
	case r.stats.Connected:
		return nil
	case now.Sub(r.awaySince) < maxOutage:
		return errBusy
	}
	return errOutage
}

// inspect refuses what a gateway may not send. For HELLO it returns the size of the block.
func (g *gateway) inspect(k kind, block group.Block) (entries int, err error) {
	scheme := allSchemes.ByID(k.scheme)
	round, common := scheme != nil && scheme.Traits().Aggregates, k.scheme == group.Common
	switch {
	case block.RID == group.RID{} || len(block.Content) > group.MaxPacked:
		return 0, fmt.Errorf("%w block: no round id, or too long", group.ErrMalformed)
	case round && k.typ == group.TypeHello:
		m, err := group.ParseHello(block.Content, scheme)
		return len(m.Entries), g.speaksFor(m.Group, err)
	case common && k.typ == group.TypeNASUp:
		m, err := group.ParseNASUp(block.Content)
		return 0, g.speaksFor(m.Group, err)
	case common && k.typ == group.TypePathRequest:
		m, err := group.ParsePathRequest(block.Content)
		return 0, g.speaksFor(m.Group, err)
	case common && k.typ == group.TypeFilterRequest:
		m, err := group.ParseFilterRequest(block.Content)
		return 0, g.speaksFor(m.Group, err)
	case round && (k.typ == group.TypeResponse || k.typ == group.TypeTags),
		common && (k.typ == group.TypeEnrol || k.typ == group.TypeEnrolProof): // these name no group
		return 0, nil
	}
	return 0, fmt.Errorf("scheme %d has no such message for a gateway to send", k.scheme)
}

// speaksFor checks the group of a message, unless that could not be read.
func (g *gateway) speaksFor(gid group.ID, unread error) error {
	if unread == nil && !slices.Contains(g.Groups, gid) {
		return fmt.Errorf("it is not listed for group %v", gid)
	}
	return unread
}

func (r *router) refuse(g *gateway, from netip.AddrPort, k kind, rid group.RID, err error) {
	r.stats.Dropped++
	if errors.Is(err, errOutage) {
		return
	}
	status := group.Refused
	if errors.Is(err, errBusy) {
		status = group.Busy
	} else {
		r.reportRefusal(fmt.Sprintf("%v of gateway %d: %v", k.typ, g.ID, err))
	}
	if k.typ != group.TypeStatus && rid != (group.RID{}) { // answering either could loop
		r.send(g, from, group.NewMessage(k.scheme, rid, status))
	}
}

func (r *router) reportRefusal(detail string) {
	r.hooks.Outcome(trace.Outcome{Link: trace.Backhaul, Procedure: "block", Result: "refused", Detail: detail})
}
