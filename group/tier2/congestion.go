package tier2

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
)

// This file makes rounds fewer and fuller while the MME is busy. The gateway
// pauses, its members wait in its queue, and then one round takes them all.

// A pause is drawn from the upper half of a span, which doubles until a round is challenged.
const (
	firstPause   = 500 * time.Millisecond
	longestPause = 8 * time.Second
)

type congestion struct {
	until time.Time // zero unless the gateway is pausing
	span  time.Duration
	delay time.Duration // of the MME's answers, smoothed
}

// Pausing reports whether the gateway starts no round, because the MME is busy.
func (g *Gateway) Pausing() bool { return !g.congestion.until.IsZero() }

// pause calls off the rounds that have not closed, and starts none for a while.
func (g *Gateway) pause(now time.Time) {
	if g.Pausing() {
		return
	}
	c := &g.congestion
	c.span = min(max(2*c.span, firstPause), longestPause)
	var chance [2]byte
	group.Draw(g.random, chance[:])
	c.until = now.Add(c.span/2 + c.span/2*time.Duration(binary.BigEndian.Uint16(chance[:]))>>16)
	for _, r := range g.active {
		if r.phase == gathering {
			g.callOff(now, r)
		}
	}
	g.openRound(now) // no BEACON names it until the pause is over
}

func (g *Gateway) callOff(now time.Time, r *round) {
	g.requeue(now, r)
	for member := range r.invited {
		_ = g.enqueue(now, member, true)
	}
	r.participants = nil
	g.closeRound(now, r)
}

// requeue tells a round's members to leave it, and keeps their places in the queue.
func (g *Gateway) requeue(now time.Time, r *round) {
	for _, p := range r.participants {
		g.sendOutcome(r, p, group.Busy)
		_ = g.enqueue(now, p.member, p.inside) // one that finds no room will ask again
	}
}

// enqueue adds a member to those that wait, or notes that it is still there.
func (g *Gateway) enqueue(now time.Time, member netip.AddrPort, inside bool) error {
	queue, room := &g.queue, maxQueued
	if !inside {
		queue, room = &g.outsiders, maxUnverified
	}
	if heard, queued := queue.Get(member); queued {
		*heard = now
		return nil
	}
	if queue.Len() == room {
		return ErrBusy
	}
	queue.Put(member, new(now), time.Time{})
	return nil
}

// resume ends the pause. Outsiders get no places, but hear of the round that has room after the insiders.
func (g *Gateway) resume(now time.Time) {
	g.congestion.until = time.Time{}
	g.invite(now)
	for member := range g.outsiders.All() {
		g.outsiders.Take(member)
		g.send(member, g.beacon(g.gathering.rid))
	}
}

// This part follows an MME that is slow, though it takes all that it gets. With
// fixed times, thin rounds and repeats would each add a message to its queue.

const (
	delaySmoothing = 4
	longestStretch = 2 * time.Second
)

// putsOffThinRound reports whether those in the queue should wait for more, since an
// earlier round is still under way. A rush then comes in two or three rounds, and not in one for each Gather.
func (g *Gateway) putsOffThinRound(now time.Time) bool {
	return g.gathering.opened.IsZero() && g.queue.Len() < g.fullRound() && slices.ContainsFunc(g.active, func(r *round) bool {
		return r.phase != gathering && r.phase != ended && now.Sub(r.asked) < maxWait
	})
}

// noteAnswer times the MME by the first answer to a HELLO or a NAS-UP.
// Behind Tier 3 it does not: that packs at the MME's pace, and to wait twice leaves the MME idle.
func (g *Gateway) noteAnswer(now, asked time.Time) {
	if !g.behindTier3 {
		g.congestion.delay += (now.Sub(asked) - g.congestion.delay) / delaySmoothing
	}
}

// stretched returns a time for gathering, or the MME's delay if that is longer.
func (g *Gateway) stretched(gather time.Duration) time.Duration {
	return max(gather, min(g.congestion.delay, longestStretch))
}

// resend returns how long the gateway waits for the MME's answer before it repeats.
func (g *Gateway) resend() time.Duration {
	return max(g.cfg.Resend, 2*min(g.congestion.delay, longestStretch))
}
