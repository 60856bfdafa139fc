package s1gw

import (
	"net/netip"
	"time"

	"github.com/covey-epc/covey/group"
)

// This file knows where an MTC gateway is, for what nothing has asked for: REKEY and NAS-DOWN.
// A datagram from a new address may be a gateway that has restarted, or a copy that
// anybody has sent. So both addresses are served, until one has fallen silent.

// addressLifetime is the time of three of a gateway's probes.
const addressLifetime = 15 * time.Second

type sighting struct {
	addr netip.AddrPort
	at   time.Time
}

func (s sighting) isRecent(now time.Time) bool { return now.Sub(s.at) < addressLifetime }

type whereabouts struct{ settled, newer sighting }

func (w *whereabouts) isFound() bool { return w.settled.addr.IsValid() }

func (w *whereabouts) has(addr netip.AddrPort) bool {
	return addr == w.settled.addr || addr == w.newer.addr
}

func (w *whereabouts) heard(now time.Time, from netip.AddrPort) {
	if from != w.settled.addr && !w.settled.isRecent(now) {
		w.settled, w.newer = w.newer, sighting{}
	}
	if from == w.settled.addr || !w.settled.isRecent(now) {
		w.settled = sighting{from, now}
	} else {
		w.newer = sighting{from, now}
	}
}

// found notes where a gateway has asked from.
func (r *router) found(now time.Time, g *gateway, from netip.AddrPort) {
	if !g.isFound() {
		r.stats.Gateways++
	}
	g.heard(now, from)
	r.releaseHeld(now, g)
}

// push sends a message to wherever a gateway may be.
func (r *router) push(now time.Time, g *gateway, m group.Message) {
	if g.isFound() {
		r.send(g, g.settled.addr, m)
	}
	if g.newer.isRecent(now) {
		r.send(g, g.newer.addr, m)
	}
}
