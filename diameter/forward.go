package diameter

import "cmp"

// Forward sends on a request that this or another Node received. Its bytes stay
// as they are, followed by a Route-Record and, unless it is nil, by extra. Pass
// r.Relay as done to return the answer.
//
// Only the destination may change: to what the route names, where it names any.
// And a Destination-Host that has been reached is left out, unless the next
// peer has that name too.
func (n *Node) Forward(route Route, r *Request, extra Body, done Callback) {
	reached := r.link.node.cfg.Identity
	for record := range r.each(avpRouteRecord) {
		if reached.Equal(Identity(record.raw[record.header:])) {
			done(nil, LoopDetected)
			return
		}
	}
	c := n.newCall(r.Command, route, done)
	c.tried = append(c.tried, r.link.state)
	l := n.pick(c)
	if l == nil {
		done(nil, ErrNoPeer)
		return
	}
	to := r.Destination
	if to.Host.Equal(reached) && !to.Host.Equal(l.peer.Identity) {
		to.Host = ""
	}
	to = Address{cmp.Or(route.Destination.Host, to.Host), cmp.Or(route.Destination.Realm, to.Realm)}

	out := newEncoder(append(make([]byte, 0, len(r.Raw)+128), r.Raw[:headerSize]...), n.cfg.Extensions)
	r.readdress(out, to)
	String(out, avpRouteRecord, &r.Peer.Identity)
	if extra != nil {
		extra.Describe(out)
	}
	c.request, _ = out.finish()
	putUint24(c.request[1:], len(c.request))
	n.dispatch(c, l)
}

// readdress copies the AVPs of m, with another destination if to differs from its own.
func (m *Message) readdress(c *Codec, to Address) {
	moved := to != m.Destination
	for f := range m.topAVPs {
		if !moved || f.avpID != avpDestinationHost.avpID && f.avpID != avpDestinationRealm.avpID {
			c.out = pad(append(c.out, f.raw...), len(f.raw))
		}
	}
	if moved {
		String(c, avpDestinationHost.Optional(), &to.Host)
		String(c, avpDestinationRealm, &to.Realm)
	}
}
