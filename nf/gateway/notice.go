package gateway

import (
	"errors"
	"net/netip"
	"time"
	"unique"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/deadline"
)

const (
	// noticeWindow is how many notices one MME has outstanding.
	noticeWindow = 128
	// noticePause comes before another try at those that failed.
	noticePause = 5 * time.Second
	// unlistedGrace is how long an MME that is no longer listed has to answer.
	unlistedGrace = 10 * time.Minute
)

// A bearerName is how an MME knows a bearer.
type bearerName struct {
	mme  unique.Handle[netip.AddrPort]
	teid eps.TEID
	ebi  eps.EBI
}

func (b *bearer) name() bearerName {
	return bearerName{b.session.device.mme, b.session.device.mmeTEID, b.ebi}
}

// A notice tells an MME, by a Delete Bearer Request, of a stored bearer that the
// gateway has dropped. It is stored until it is answered, since the MME may be
// down. A restart counter would not do: Open5GS's MME reads none.
type notice struct {
	bearerName
	key       uint64 // in the state file
	imsi      eps.IMSI
	isDefault bool
}

// notices holds those that are unanswered. Only a start adds to them.
type notices struct {
	unanswered map[bearerName]*notice
	queues     map[netip.AddrPort]*noticeQueue
	unsaved    []*notice // new or answered since the last commit
	lastKey    uint64
}

func newNotices() notices {
	return notices{unanswered: map[bearerName]*notice{}, queues: map[netip.AddrPort]*noticeQueue{}, lastKey: lastDeviceKey}
}

type noticeQueue struct {
	mme           netip.AddrPort
	waiting, late []*notice // late ones wait for the timer
	outstanding   int
	since         time.Time
	timer         deadline.Timer
}

// dropAndNotify drops a stored bearer, with its session if it is a default one, and has its MME told.
func (g *Server) dropAndNotify(b *bearer) {
	g.remove(b)
	if name := b.name(); g.unanswered[name] == nil {
		n := &notice{bearerName: name, key: g.lastKey + 1, imsi: b.session.device.imsi, isDefault: b.isDefault()}
		g.addNotice(n)
		g.unsaved = append(g.unsaved, n)
	}
}

func (g *Server) addNotice(n *notice) {
	mme := n.mme.Value()
	if g.queues[mme] == nil {
		g.queues[mme] = &noticeQueue{mme: mme, since: time.Now()}
	}
	g.unanswered[n.bearerName], g.lastKey = n, max(g.lastKey, n.key)
	g.sendLater(g.queues[mme], n, 0)
}

func (g *Server) sendLater(q *noticeQueue, n *notice, pause time.Duration) {
	q.late = append(q.late, n)
	if q.timer.Running() {
		return
	}
	g.timers.Set(&q.timer, time.Now().Add(pause), func() {
		q.waiting, q.late = append(q.waiting, q.late...), nil
		g.sendNotices(q)
	})
}

func (g *Server) sendNotices(q *noticeQueue) {
	for q.outstanding < noticeWindow && len(q.waiting) > 0 {
		n := q.waiting[0]
		q.waiting = q.waiting[1:]
		if g.unanswered[n.bearerName] != n {
			continue
		}
		err := g.s11.Request(q.mme, n.teid, n.request(), func(in *gtp.Incoming, err error) {
			g.mu.Lock()
			defer g.mu.Unlock()
			g.noticeAnswered(q, n, in, err)
		})
		if err != nil {
			g.sendLater(q, n, noticePause)
			return
		}
		q.outstanding++
	}
	if len(q.waiting) == 0 {
		q.waiting = nil
	}
}

func (n *notice) request() *gtp.DeleteBearerRequest {
	if n.isDefault {
		return &gtp.DeleteBearerRequest{LinkedEBI: n.ebi, Cause: gtp.ReactivationRequested}
	}
	return &gtp.DeleteBearerRequest{EBIs: []eps.EBI{n.ebi}}
}

func (g *Server) noticeAnswered(q *noticeQueue, n *notice, in *gtp.Incoming, err error) {
	if errors.Is(err, gtp.ErrClosed) {
		return
	}
	q.outstanding--
	cause, _ := causeOf(in, err)
	if cause == gtp.ContextNotFound { // the MME has dropped it already
		cause = gtp.RequestAccepted
	}
	switch silent := cause == gtp.RemotePeerNotResponding; {
	case silent && !g.cfg.lists(q.mme.Addr()) && time.Since(q.since) > unlistedGrace:
		g.cancelNotices(q.mme)
	case silent || passes(cause):
		g.sendLater(q, n, noticePause)
	default:
		g.report(gtp.TypeDeleteBearerRequest, n.imsi, cause, "it was dropped from the state file at a restart")
		g.cancelNotice(n.bearerName)
	}
	g.sendNotices(q)
}

// cancelNotice also applies when the MME uses the name for a new bearer.
func (g *Server) cancelNotice(name bearerName) {
	if n := g.unanswered[name]; n != nil {
		delete(g.unanswered, name)
		g.unsaved = append(g.unsaved, n)
	}
}

func (g *Server) cancelNotices(mme netip.AddrPort) {
	for name := range g.unanswered {
		if name.mme.Value() == mme {
			g.cancelNotice(name)
		}
	}
}
