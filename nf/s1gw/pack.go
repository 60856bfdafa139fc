package s1gw

import (
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/batch"
	"github.com/covey-epc/covey/internal/deadline"
)

// This file packs blocks into messages at the MME's pace. Were a slow MME sent
// each thin round and each repeat in a message of its own, it would get slower still.

const (
	// A block of largeBlock bytes speaks for enough members to be worth a message.
	largeBlock = 1000
	// Others wait for half the time that the MME takes to answer, up to longestWindow.
	longestWindow  = time.Second
	delaySmoothing = 4
	// The association loses nothing, so only an MME that has dropped a block needs it again, after repeatAfter.
	repeatAfter = 5 * time.Second
)

type queue struct {
	batch.Queue[group.Block]
	timer deadline.Timer
}

// question is a route's block that the MME has yet to answer. The zero value is none.
type question struct {
	typ   group.Type
	asked time.Time // when it was queued, and then when it left
}

// enqueue sends a block at once, unless it is small and another of its kind left a moment ago.
func (r *router) enqueue(now time.Time, k kind, block group.Block) {
	rt := r.routes[block.RID]
	if rt.open.typ == k.typ && now.Sub(rt.open.asked) < repeatAfter {
		r.stats.Repeats++
		return
	}
	rt.open = question{k.typ, now}
	q := r.queues[k]
	if q == nil {
		q = &queue{}
		r.queues[k] = q
	}
	q.Stretch = min(r.delay/2, longestWindow)
	r.sendUp(now, k, q.Add(now, block, blockHeaderSize+len(block.Content)))
	at, waiting := q.Due()
	switch {
	case waiting && len(block.Content) >= largeBlock:
		r.sendUp(now, k, q.Take(now))
	case waiting:
		r.timers.Set(&q.timer, at, func() { r.sendUp(at, k, q.Flush(at)) })
	}
}

func (r *router) sendUp(now time.Time, k kind, blocks []group.Block) {
	if len(blocks) == 0 {
		return
	}
	queued := r.up(r.fragments(group.Message{Scheme: k.scheme, Type: k.typ, Blocks: blocks}, group.FragmentS1AP))
	if queued {
		r.stats.Blocks += uint64(len(blocks))
		r.stats.Messages++
	}
	for _, block := range blocks {
		switch rt := r.routes[block.RID]; {
		case rt == nil:
		case queued:
			rt.open.asked = now
		default:
			rt.open = question{}
			r.refuse(rt.gateway, rt.addr, k, block.RID, errBusy)
		}
	}
}

// noteAnswer times the MME. RESULT is left out, as it also waits for the HSS and the SGW.
func (r *router) noteAnswer(now time.Time, rt *route, answer group.Type) {
	if rt.open.typ != 0 && answer != group.TypeResult {
		r.delay += (now.Sub(rt.open.asked) - r.delay) / delaySmoothing
	}
	rt.open = question{}
}
