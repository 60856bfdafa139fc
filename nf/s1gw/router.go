package s1gw

import (
	"crypto/rand"
	"encoding/binary"
	"math"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/trace"
)

// router is the gateway's logic. It has no clock, and does its I/O through up and down.
type router struct {
	up    func(fragments [][]byte) (queued bool)
	down  func(to netip.AddrPort, datagram []byte)
	hooks trace.Hooks

	gateways    map[group.GatewayID]*gateway
	byGroup     map[group.ID][]*gateway
	routes      map[group.RID]*route
	queues      map[kind]*queue
	timers      deadline.Queue
	reassembler group.Reassembler // for the MME
	lastID      uint32
	awaySince   time.Time     // of the MME
	delay       time.Duration // of its answers, smoothed
	stats       Stats
}

type gateway struct {
	Gateway
	whereabouts
	channel     *group.Channel
	reassembler group.Reassembler
	routes      int
	held        held
}

// route is the way back for one round or request. Its address never changes,
// so a copy of a datagram from elsewhere cannot divert the answers.
type route struct {
	gateway *gateway
	addr    netip.AddrPort
	round   bool // or a request, which has one answer
	entries int  // of the round's HELLO, or zero if that passed before a restart
	open    question
	expiry  deadline.Timer
}

func newRouter(now time.Time, listed []Gateway, up func([][]byte) bool, down func(netip.AddrPort, []byte), hooks trace.Hooks) *router {
	seed := group.NewRID(rand.Reader) // so that fragments from after a restart do not join older ones
	r := &router{
		up: up, down: down, hooks: hooks, awaySince: now, lastID: binary.BigEndian.Uint32(seed[:]),
		gateways: map[group.GatewayID]*gateway{}, byGroup: map[group.ID][]*gateway{},
		routes: map[group.RID]*route{}, queues: map[kind]*queue{},
	}
	for _, cfg := range listed {
		g := &gateway{Gateway: cfg, channel: group.NewNetworkChannel(rand.Reader, cfg.ID, cfg.Key)}
		r.gateways[g.ID] = g
		for _, gid := range g.Groups {
			r.byGroup[gid] = append(r.byGroup[gid], g)
		}
	}
	return r
}

// tick runs the timers that are due, and returns when the next one is.
func (r *router) tick(now time.Time) (time.Time, bool) {
	r.timers.Fire(now, math.MaxInt)
	return r.timers.Next()
}

// setConnected tells the gateways of a new association, as the MME may have
// forgotten who wants REKEY.
func (r *router) setConnected(now time.Time, connected bool) {
	if r.stats.Connected {
		r.awaySince = now
	}
	r.stats.Connected = connected
	if !connected {
		return
	}
	for _, rt := range r.routes {
		rt.open = question{} // it may have been lost with the last association
	}
	for _, g := range r.gateways {
		r.push(now, g, group.NewMessage(group.Common, group.RID{}, group.Done))
	}
}

func (r *router) closeRoute(rid group.RID, rt *route) {
	r.timers.Stop(&rt.expiry)
	delete(r.routes, rid)
	rt.gateway.routes--
}

func (r *router) fragments(m group.Message, limit int) [][]byte {
	r.lastID++
	return m.Fragments(r.lastID, limit)
}

func (r *router) send(g *gateway, to netip.AddrPort, m group.Message) {
	for _, envelope := range r.fragments(m, group.FragmentUDP) {
		r.down(to, g.channel.Seal(nil, envelope))
	}
}

func (r *router) drop(err error) {
	r.stats.Dropped++
	r.hooks.Logger().Debug("dropped a message", "cause", err)
}
