package aaa

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"
	"layeh.com/radius/rfc3576"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eap/eapradius"
)

// origin is where a request came from.
type origin struct {
	from   netip.AddrPort
	client *client // nil if it is none
}

// request is an Access-Request or a Status-Server that a client has signed.
type request struct {
	origin
	*radius.Packet
	cached *cachedReply
}

// reply is a datagram to send.
type reply struct {
	to   netip.AddrPort
	data []byte
}

// A client has one request open under each of its identifiers. The same
// authenticator marks a retransmission (RFC 5080 2.2.2).
type requestKey struct {
	from netip.AddrPort
	id   uint8
}

type cachedReply struct {
	authenticator [16]byte
	data          []byte // nil while the request is being served
}

// admit reads a datagram. With an error it is silently discarded (RFC 2865 3, RFC 3579 3.2).
func (t clients) admit(from netip.AddrPort, b []byte) (r request, err error) {
	r.origin = (origin{from, t.find(from.Addr())})
	if r.client == nil {
		return r, errUnknownClient
	}
	if len(b) > 0 && radius.Code(b[0]) != radius.CodeAccessRequest && radius.Code(b[0]) != radius.CodeStatusServer {
		return r, fmt.Errorf("%w: %v", errNotServed, radius.Code(b[0]))
	}
	r.Packet, err = eapradius.Open(b, r.client.secret)
	return r, err
}

func (c *core) request(r request) {
	if r.Code == radius.CodeStatusServer { // RFC 5997 3
		c.answer(r, r.Response(radius.CodeAccessAccept))
		return
	}
	key := requestKey{r.from, r.Identifier}
	if old, ok := c.replies.Get(key); ok && old.authenticator == r.Authenticator {
		c.retransmissions++
		if old.data != nil {
			c.out.replies = append(c.out.replies, reply{r.from, old.data})
		}
		return
	}
	r.cached = &cachedReply{authenticator: r.Authenticator}
	if err := c.access(r); err != nil { // not remembered, so that its retransmission gets another chance
		c.report(r.outcome(procedureRequest, err))
		return
	}
	c.replies.Put(key, r.cached, c.now.Add(c.cfg.Timeout))
	c.replies.Trim(c.cfg.Limits.Replies)
}

// access serves a new Access-Request. An error discards it.
func (c *core) access(r request) error {
	raw, isEAP := eapradius.EAP(r.Packet)
	p, err := eap.Parse(raw)
	if !isEAP {
		c.refuse(r, nil, errNotEAP)
		return nil
	}
	if p.Code == eap.Request { // RFC 3579 2.6.2
		c.refuse(r, eap.Packet{ID: p.ID}.Refuse().Append(nil), fmt.Errorf("%w: the station sent %v", eap.ErrMalformed, p.Code))
		return nil
	}
	name, continued := r.Lookup(rfc2865.State_Type)
	switch l := c.find(r.client, name); {
	case l != nil:
		return c.resume(l, r, p, err)
	case continued:
		c.refuse(r, failure(p.ID), errUnknownState)
	case len(raw) == 0: // EAP-Start
		return c.begin(r, nil)
	case err != nil:
		c.refuse(r, failure(p.ID), err)
	case p.Code != eap.Response || p.Type != eap.Identity:
		c.refuse(r, failure(p.ID), fmt.Errorf("%w: %v came without a State", eap.ErrMalformed, p))
	default:
		return c.begin(r, &p)
	}
	return nil
}

func failure(id uint8) []byte { return eap.Packet{Code: eap.Failure, ID: id}.Append(nil) }

// refuse rejects a request that belongs to no log-in.
func (c *core) refuse(r request, packet []byte, err error) {
	c.report(r.outcome(procedureRequest, err))
	c.answer(r, r.carry(radius.CodeAccessReject, packet))
}

// carry returns a reply that holds an EAP packet.
func (r request) carry(code radius.Code, packet []byte) *radius.Packet {
	p := r.Response(code)
	p.Attributes = make(radius.Attributes, 0, 4)
	eapradius.AddEAP(p, packet)
	return p
}

// challenge sends a log-in's last EAP-Request, or sends it again after a
// response that was ignored (RFC 3579 2.2).
func (c *core) challenge(r request, l *login, again bool) {
	p := r.carry(radius.CodeAccessChallenge, l.sent.Append(nil))
	p.Add(rfc2865.State_Type, l.state[:])
	if again {
		const invalidEAPPacket = 202
		p.Add(rfc3576.ErrorCause_Type, radius.NewInteger(invalidEAPPacket))
	}
	c.answer(r, p)
}

func (c *core) accept(r request, id uint8, msk eap.Key) error {
	p := r.carry(radius.CodeAccessAccept, eap.Packet{Code: eap.Success, ID: id}.Append(nil))
	if name, ok := r.Lookup(rfc2865.UserName_Type); ok { // RFC 3579 3
		p.Add(rfc2865.UserName_Type, name)
	}
	// With this action a station stays connected while it is authenticated again (RFC 3580 3.17).
	p.Add(rfc2865.SessionTimeout_Type, radius.NewInteger(uint32(cmp.Or(c.cfg.SessionTimeout, defaultSessionTimeout)/time.Second)))
	p.Add(rfc2865.TerminationAction_Type, radius.NewInteger(uint32(rfc2865.TerminationAction_Value_RADIUSRequest)))
	if err := eapradius.AddMSK(p, msk); err != nil {
		return err
	}
	sent := c.answer(r, p)
	if !sent {
		return errUnsent
	}
	return nil
}

// answer sends a reply, with the proxies' states in their order, and reports whether it could.
func (c *core) answer(r request, p *radius.Packet) bool {
	for _, a := range r.Attributes {
		if a.Type == rfc2865.ProxyState_Type {
			p.Attributes = append(p.Attributes, a)
		}
	}
	data, err := eapradius.Seal(p)
	if err != nil {
		c.report(r.outcome(procedureRequest, fmt.Errorf("%w: %w", errUnsent, err)))
		return false
	}
	if r.cached != nil {
		r.cached.data = data
	}
	c.out.replies = append(c.out.replies, reply{r.from, data})
	return true
}
