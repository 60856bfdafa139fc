package eap

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// ErrEarlySuccess reports an EAP-Success from a server that has not proved itself.
var ErrEarlySuccess = errors.New("EAP-Success before the method has finished")

// Method is the peer's side of an authentication method, in one conversation.
type Method interface {
	// Type returns the type of its packets.
	Type() Type
	// Respond answers a request. An error discards the request, and changes nothing.
	Respond(now time.Time, request Packet) (Packet, error)
	// Keys returns the keys once EAP-Success may be believed.
	Keys() (keys Keys, ok bool)
}

// Peer is the device's side of one conversation (RFC 3748 2.1). It gives its
// identity, lets the server choose a method, and answers duplicates alike.
type Peer struct {
	identity string
	methods  []Method
	method   Method // once one has answered

	request, response []byte // the last ones
	done              bool
	keys              *Keys
}

// NewPeer starts a conversation. The methods come in order of preference.
func NewPeer(identity string, methods ...Method) *Peer {
	return &Peer{identity: identity, methods: methods}
}

// Done reports whether EAP-Success or EAP-Failure has ended the conversation.
func (p *Peer) Done() bool { return p.done }

// Method returns the type of the method that the server chose, or zero.
func (p *Peer) Method() Type {
	if p.method == nil {
		return 0
	}
	return p.method.Type()
}

// Keys returns the keys of a conversation that ended in success.
func (p *Peer) Keys() (keys Keys, ok bool) {
	if p.keys == nil {
		return keys, false
	}
	return *p.keys, true
}

// Receive takes a packet and returns the response, or nil at the end. An error
// says why the packet was ignored: the genuine one may follow.
func (p *Peer) Receive(now time.Time, packet []byte) ([]byte, error) {
	in, err := Parse(packet)
	switch {
	case err != nil:
		return nil, err
	case p.done || in.Code == Response:
		return nil, malformed("%v is out of turn", in)
	case in.Code == Success:
		return nil, p.succeed()
	case in.Code == Failure:
		p.done = true
		return nil, nil
	}
	request := in.Append(nil)
	if !slices.Equal(request, p.request) {
		out, err := p.respond(now, in)
		if err != nil {
			return nil, err
		}
		p.request, p.response = request, out.Append(nil)
	}
	return slices.Clone(p.response), nil
}

func (p *Peer) succeed() error {
	if p.method != nil {
		if keys, ok := p.method.Keys(); ok {
			p.done, p.keys = true, &keys
			return nil
		}
	}
	return ErrEarlySuccess
}

func (p *Peer) respond(now time.Time, in Packet) (Packet, error) {
	switch {
	case in.Type == Notification:
		return in.Reply(nil), nil
	case in.Type == Nak, p.method != nil && in.Type != p.method.Type():
		return Packet{}, malformed("%v is out of turn", in)
	case in.Type == Identity:
		return in.Reply([]byte(p.identity)), nil
	}
	var offers []Type
	for _, m := range p.methods {
		offers = append(offers, m.Type())
		if m.Type() != in.Type {
			continue
		}
		out, err := m.Respond(now, in)
		if err != nil {
			return Packet{}, fmt.Errorf("%v: %w", in, err)
		}
		p.method = m
		return out, nil
	}
	return in.Refuse(offers...), nil
}
