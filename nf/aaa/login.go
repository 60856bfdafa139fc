package aaa

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"layeh.com/radius"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/diameter/swx"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group/egaka"
)

// state is the value of the State attribute, which names a log-in.
type state [16]byte

const (
	// maxIgnored is how many invalid responses a log-in survives (RFC 3579 2.2).
	maxIgnored = 5
	// crowdedTimeout replaces Config.Timeout while there is no room. A slow card answers within it.
	crowdedTimeout = 3 * time.Second
)

// login is one EAP conversation.
type login struct {
	origin
	state state
	began time.Time
	// waiting is the request that is to be answered next. It is nil while it is the station's turn.
	waiting *request

	identity string     // of EAP-Response/Identity
	sent     eap.Packet // the last EAP-Request; before the first, only the ID counts
	tried    []eap.Type
	settled  bool // the station has answered the method, so it is too late for a Nak
	ignored  int
	ended    bool

	// The method that runs, if any.
	aka   *eap.Exchange
	group *egaka.Run[*login]
	// approved is the exchange for whose fast re-authentication the HSS has agreed.
	approved *eap.Exchange
}

// find returns the log-in that a client's State names, or nil.
func (c *core) find(from *client, name []byte) *login {
	if len(name) != len(state{}) {
		return nil
	}
	if l, ok := c.logins.Get(state(name)); ok && l.client == from {
		return l
	}
	return nil
}

// makeRoom lets an address hold no more log-ins than are free, so that one flood
// leaves room for the rest. It gives up stalled ones before it turns a new one away.
func (c *core) makeRoom(from netip.Addr) error {
	hasRoom := func() bool { return c.held[from] < c.cfg.Limits.Logins-c.logins.Len() }
	if hasRoom() {
		return nil
	}
	for _, stalled := range c.logins.Expired(c.now.Add(c.cfg.Timeout - min(crowdedTimeout, c.cfg.Timeout))) {
		c.abandon(stalled)
		if hasRoom() {
			return nil
		}
	}
	return fmt.Errorf("%w: it has %d half finished, and limits.logins is %d", errBusy, c.held[from], c.cfg.Limits.Logins)
}

// touch starts a log-in's time again.
func (c *core) touch(l *login) { c.logins.Put(l.state, l, c.now.Add(c.cfg.Timeout)) }

// begin opens a log-in with EAP-Response/Identity, or asks for that.
func (c *core) begin(r request, identity *eap.Packet) error {
	if err := c.makeRoom(r.from.Addr()); err != nil {
		return err
	}
	l := &login{origin: r.origin, began: c.now, waiting: &r}
	_, _ = rand.Read(l.state[:])
	c.held[r.from.Addr()]++
	c.touch(l)
	if identity == nil {
		c.ask(l, eap.Packet{Code: eap.Request, ID: l.state[0], Type: eap.Identity})
	} else {
		l.sent.ID = identity.ID
		c.identified(l, identity.Data)
	}
	return nil
}

// resume takes the response to a log-in's last request, or the error in reading it.
func (c *core) resume(l *login, r request, p eap.Packet, err error) error {
	if l.waiting != nil {
		return errOutOfTurn
	}
	l.waiting = &r
	c.touch(l)
	nak := p.Type == eap.Nak && !l.settled && l.sent.Type != eap.Identity
	if err == nil && (p.Code != eap.Response || p.ID != l.sent.ID || p.Type != l.sent.Type && !nak) {
		err = fmt.Errorf("%w: %v with ID %d does not answer %v with ID %d", eap.ErrMalformed, p, p.ID, l.sent, l.sent.ID)
	}
	switch {
	case err != nil:
		c.ignore(l, err)
	case nak:
		c.startOrdinary(l, p.Offers(), nil)
	case p.Type == eap.Identity:
		c.identified(l, p.Data)
	case l.aka != nil:
		l.settled = true
		c.akaStep(l, l.aka.Receive(c.now, p))
	default:
		l.settled = true
		c.groupStep(l.group.Receive(c.now, p.Data))
	}
	return nil
}

func (c *core) ignore(l *login, err error) {
	l.ignored++
	if l.ignored > maxIgnored {
		c.reject(l, err)
		return
	}
	c.report(l.outcome(procedureRequest, err))
	c.challenge(*l.waiting, l, true)
	l.waiting = nil
}

// identified chooses the first method.
func (c *core) identified(l *login, identity []byte) {
	if len(identity) > eap.MaxIdentity {
		c.reject(l, fmt.Errorf("%w: an identity of %d bytes", eap.ErrMalformed, len(identity)))
		return
	}
	l.identity = string(identity)
	if egaka.Claims(l.identity) && c.allows(EGAKA) {
		c.groupStep(c.group.Start(c.now, l, l.identity, l.client.name))
	} else if method, ok := c.aka.Resumes(c.now, l.identity); ok {
		c.startOrdinary(l, []eap.Type{method}, nil)
	} else {
		c.startOrdinary(l, c.ordinary, egaka.CheckVersion(l.identity))
	}
}

// startOrdinary starts the best of some methods that has not been tried. Even an
// identity of EAP-AKA is offered EAP-AKA' first, or a station with both would take
// our AT_BIDDING for an attack. If no method is left, cause says what went before.
func (c *core) startOrdinary(l *login, wanted []eap.Type, cause error) {
	i := slices.IndexFunc(c.ordinary, func(t eap.Type) bool { return slices.Contains(wanted, t) && !slices.Contains(l.tried, t) })
	if i < 0 {
		c.reject(l, cmp.Or(cause, fmt.Errorf("%w: the server allows %v, and the station asks for %v", errNoMethod, c.cfg.Methods, wanted[:min(len(wanted), 8)])))
		return
	}
	if cause != nil {
		c.report(l.fellBack(cause))
	}
	var step eap.Step
	l.tried, l.group = append(l.tried, c.ordinary[i]), nil
	l.aka, step = c.aka.Start(c.now, c.ordinary[i], l.identity, l.sent.ID)
	c.akaStep(l, step)
}

func (l *login) ordinaryMethod() eap.Type { return l.tried[len(l.tried)-1] }

func (c *core) akaStep(l *login, step eap.Step) {
	switch step.Action {
	case eap.Send:
		if l.aka.Fast() && l.approved != l.aka {
			c.out.subscriptions = append(c.out.subscriptions, subscriptionQuery{l.aka.IMSI(), l.aka.KeyTag(), l, step.Request})
		} else {
			c.ask(l, step.Request)
		}
	case eap.Fetch:
		mar := swx.MAR{IMSI: l.aka.IMSI(), RAT: s6a.WLAN, Scheme: swx.EAPAKA, Resync: (*s6a.Resync)(step.Resync)}
		if l.ordinaryMethod() == eap.AKAPrime {
			mar.Scheme, mar.AccessNetwork = swx.EAPAKAPrime, c.cfg.AccessNetwork
		}
		c.out.vectors = append(c.out.vectors, &vectorQuery{mar, l})
	case eap.Accept:
		c.end(l, c.accept(*l.waiting, l.sent.ID, l.aka.Keys().MSK))
	case eap.Reject:
		c.reject(l, l.aka.Err())
	}
}

// bind says for which card the HSS has made a log-in's vector.
func (l *login) bind(card aka.KeyTag) {
	if !l.ended {
		l.aka.Bind(card)
	}
}

func (c *core) vector(l *login, q aka.Quintet, err error) {
	if !l.ended {
		c.akaStep(l, l.aka.Vector(q, err))
	}
}

// subscriptionChecked goes on with a fast re-authentication, or starts over with a full
// one, in which the HSS will say what is wrong.
func (c *core) subscriptionChecked(q subscriptionQuery, good bool) {
	if !good {
		c.aka.Forget(q.imsi)
	}
	switch l := q.login; {
	case l.ended:
	case good:
		l.approved = l.aka
		c.ask(l, q.held)
	default:
		var step eap.Step
		l.aka, step = c.aka.Start(c.now, l.ordinaryMethod(), l.identity, l.sent.ID)
		c.akaStep(l, step)
	}
}

func (c *core) groupStep(step egaka.Step[*login]) {
	l := step.Run.Name
	if l.ended {
		return
	}
	l.group = step.Run
	switch step.Action {
	case egaka.Send:
		c.ask(l, eap.Packet{Code: eap.Request, ID: l.sent.ID + 1, Type: egaka.Type(c.cfg.CodePoints), Data: step.Envelope})
	case egaka.FallBack:
		c.startOrdinary(l, c.ordinary, step.Err)
	case egaka.Accept:
		c.end(l, c.accept(*l.waiting, l.sent.ID, step.Keys.MSK))
	case egaka.Reject:
		c.reject(l, step.Err)
	}
}

// ask sends an EAP-Request, and gives the station its time to answer.
func (c *core) ask(l *login, p eap.Packet) {
	l.sent = p
	c.challenge(*l.waiting, l, false)
	l.waiting = nil
	c.touch(l)
}

func (c *core) reject(l *login, err error) {
	c.answer(*l.waiting, l.waiting.carry(radius.CodeAccessReject, failure(l.sent.ID)))
	c.end(l, err)
}

// abandon ends a log-in whose time has run out.
func (c *core) abandon(l *login) {
	switch {
	case l.waiting != nil:
		c.reject(l, hssError{errTimeout})
	case l.aka != nil && l.aka.Err() != nil:
		c.end(l, l.aka.Err())
	default:
		c.end(l, fmt.Errorf("%w from the station to %v", errTimeout, l.sent))
	}
}

func (c *core) end(l *login, err error) {
	c.report(l.result(c.now, err))
	c.logins.Take(l.state)
	c.held[l.from.Addr()]--
	if c.held[l.from.Addr()] == 0 {
		delete(c.held, l.from.Addr())
	}
	l.ended, l.waiting, l.aka, l.group, l.approved = true, nil, nil, nil, nil
}
