package aaa

import (
	"crypto/sha256"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/egaka"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/internal/fifo"
	"github.com/covey-epc/covey/trace"
)

// core is all the state of a server. It does no I/O.
type core struct {
	cfg   Config
	aka   *eap.Server
	group *egaka.Server[*login]
	// ordinary are the allowed methods besides EG-AKA, the better one first.
	ordinary []eap.Type

	logins          fifo.Table[state, *login]
	held            map[netip.Addr]int // log-ins by the address that began them
	replies         fifo.Table[requestKey, *cachedReply]
	retransmissions uint64

	now time.Time
	out output
}

// output is what a turn leaves to be done.
type output struct {
	outcomes      []trace.Outcome
	replies       []reply
	vectors       []*vectorQuery
	subscriptions []subscriptionQuery
	envelopes     []egaka.Request[*login]
}

func newCore(cfg Config) *core {
	c := &core{cfg: cfg, held: map[netip.Addr]int{}}
	if c.allows(AKAPrime) {
		c.ordinary = append(c.ordinary, eap.AKAPrime)
	}
	if c.allows(AKA) {
		c.ordinary = append(c.ordinary, eap.AKA)
	}
	ordinary := eap.ServerConfig{
		Network: cfg.AccessNetwork, PrefersPrime: c.allows(AKAPrime), ReauthContexts: cfg.Limits.Contexts,
		Reauthentications: cfg.Reauthentication.Count, ReauthLifetime: cfg.Reauthentication.Lifetime, Realms: cfg.Realms,
	}
	if cfg.PseudonymSecret != "" {
		sum := sha256.Sum256([]byte(cfg.PseudonymSecret))
		ordinary.PseudonymKey = [16]byte(sum[:])
	}
	limits := egaka.Limits{Grants: cfg.Limits.Grants, Waiting: cfg.Limits.Logins, Requests: serving.DefaultConfig().Limits.Requests}
	c.aka, c.group = eap.NewServer(ordinary, nil), egaka.NewServer[*login](limits, nil)
	c.group.Realms, c.group.Name = cfg.Realms, group.ServerNamed(string(cfg.HSS.Identity))
	return c
}

func (c *core) allows(m Method) bool { return slices.Contains(c.cfg.Methods, m) }

func (c *core) run(now time.Time, event func(*core)) output {
	c.now = now
	event(c)
	out := c.out
	c.out, out.envelopes = output{}, c.group.Requests()
	return out
}

func (c *core) report(o trace.Outcome) { c.out.outcomes = append(c.out.outcomes, o) }

func (c *core) expire() {
	for _, l := range c.logins.Expired(c.now) {
		c.abandon(l)
	}
	for range c.replies.Expired(c.now) {
	}
	c.aka.Expire(c.now)
	c.group.Expire(c.now)
}
