package gateway

import (
	"slices"
	"time"

	"github.com/covey-epc/covey/gtp"
)

// claimTime is how long a new session waits for its first Modify Bearer or Release
// Access Bearers. An MME that missed our answer, or crashed just then, will never
// delete it. No attach takes so long: a device gives up after 255 s, even on
// NB-IoT (TS 24.301 4.7).
const claimTime = 5 * time.Minute

func (t *table) awaitClaim(s *session) {
	if s.flags&(unclaimed|ending) != 0 {
		t.unclaimed.Put(s, struct{}{}, time.Now().Add(claimTime))
	}
}

func (t *table) claimed(s *session) {
	if s.flags&(unclaimed|ending) == unclaimed {
		s.flags &^= unclaimed
		t.unclaimed.Take(s)
	}
}

// setEnding gives a session that the MME is asked to delete the same time.
func (g *Server) setEnding(s *session, on bool) {
	s.flags &^= ending
	if on {
		s.flags |= ending
	}
	g.unclaimed.Take(s)
	g.awaitClaim(s)
	g.save(s.device)
}

// expireUnclaimed spares the sessions of an MME that is down: it may have stored
// their devices, and claims them when it is back.
func (g *Server) expireUnclaimed(now time.Time) {
	var mmes []gtp.Peer
	for s := range g.unclaimed.Expired(now) {
		if mmes == nil {
			mmes = g.s11.Peers()
		}
		if slices.ContainsFunc(mmes, func(p gtp.Peer) bool { return p.Addr == s.device.mme.Value() && !p.Up }) {
			g.unclaimed.Put(s, struct{}{}, now.Add(claimTime))
		} else {
			g.evict(s)
		}
	}
}

// evict deletes a session, and has its device, if the MME knows of one, ask again.
func (g *Server) evict(s *session) {
	g.remove(&s.main)
	g.ask(s.device, nil, &gtp.DeleteBearerRequest{LinkedEBI: s.main.ebi, Cause: gtp.ReactivationRequested}, func(gtp.Cause, gtp.Message) {})
}
