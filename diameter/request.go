package diameter

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
)

// Request is a request from a peer. It may be kept, and answered from any
// goroutine. Answering never blocks; only the first answer counts, and it is
// dropped if the link has closed meanwhile.
type Request struct {
	Message
	// Peer is the neighbour that it came from. Origin differs behind a relay.
	Peer *Peer

	link     *link
	answered atomic.Bool
}

func (l *link) receiveRequest(b []byte, err error) {
	r := &Request{Peer: &l.peer, link: l}
	r.Origin, r.Destination = l.previous[0], l.previous[1]
	if parseErr := r.parse(b, l.node.cfg.Extensions); err == nil {
		err = parseErr
	}
	l.previous = [2]Address{r.Origin, r.Destination}
	l.handling.Add(1)
	if err == nil {
		err = l.admit(r)
	}
	switch {
	case err != nil:
		r.Refuse(err)
	case r.Command == deviceWatchdog:
		r.Answer(Success, nil)
	case r.Command == capabilitiesExchange:
		r.Answer(Success, l.node.capabilities(l))
	case r.Command == disconnectPeer:
		r.send(func(out []byte) []byte {
			l.last = true
			l.suspect.Store(true)
			return l.node.appendAnswer(out, &r.Message, Success, nil, nil)
		})
	case r.Command.Application() == Base, l.node.service.Handle == nil:
		r.Refuse(CommandUnsupported)
	default:
		l.node.service.Handle(r)
	}
}

// admit makes the checks of RFC 6733 6.1.
func (l *link) admit(r *Request) error {
	n := l.node
	switch {
	case r.Flags&FlagError != 0:
		return InvalidHeaderBits
	case r.Command.Application() == Base:
		return nil
	case !slices.Contains(n.service.Applications, r.Command.Application()):
		return ApplicationUnsupported
	case l.handling.Load() > int64(n.cfg.MaxPending) || l.backlog() > busyAt:
		return TooBusy
	case !n.service.Proxy && r.Destination.Host != "" && !r.Destination.Host.Equal(n.cfg.Identity):
		return UnableToDeliver
	}
	return nil
}

func (l *link) backlog() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.out)
}

// Answer answers with result, and with the AVPs of body unless that is nil.
// It has encoded body by the time it returns.
func (r *Request) Answer(result Result, body Body) {
	r.send(func(out []byte) []byte { return r.link.node.appendAnswer(out, &r.Message, result, body, nil) })
}

// Refuse answers with ResultOf(err). An *Error adds its Failed-AVP and its
// words; the text of any other error is not sent.
func (r *Request) Refuse(err error) {
	fault, _ := errors.AsType[*Error](err)
	r.send(func(out []byte) []byte { return r.link.node.appendAnswer(out, &r.Message, ResultOf(err), nil, fault) })
}

// Relay answers with what Node.Forward brought back, byte for byte but for the
// hop-by-hop identifier. If err is not nil it refuses instead.
func (r *Request) Relay(answer *Message, err error) {
	if err != nil {
		r.Refuse(err)
		return
	}
	r.send(func(out []byte) []byte { return appendWithHop(out, answer.Raw, r.HopByHop) })
}

func (r *Request) send(add func(out []byte) []byte) {
	again := r.answered.Swap(true)
	if !again {
		r.link.queue(add)
		r.link.handling.Add(-1)
	}
}

func appendWithHop(out, message []byte, hop uint32) []byte {
	out = append(out, message...)
	binary.BigEndian.PutUint32(out[len(out)-len(message)+12:], hop)
	return out
}

// appendAnswer builds an answer by RFC 6733 6.2.
func (n *Node) appendAnswer(out []byte, request *Message, result Result, body Body, fault *Error) []byte {
	m := Message{
		Command: request.Command, Flags: request.Flags & FlagProxiable, HopByHop: request.HopByHop, EndToEnd: request.EndToEnd,
		SessionID: request.SessionID, Origin: n.Address(), Result: result,
	}
	if result.isProtocolError() {
		m.Flags, body = m.Flags|FlagError, nil
	}
	if fault != nil {
		m.ErrorMessage, m.failedAVP = strings.ToValidUTF8(fault.Detail, "?"), pad(slices.Clip(fault.failed), len(fault.failed))
	}
	start := len(out)
	out = m.Append(out, body, n.cfg.Extensions)
	for info := range request.each(avpProxyInfo) {
		out = pad(append(out, info.raw...), len(info.raw))
	}
	if len(out)-start > MaxMessage && body != nil {
		return n.appendAnswer(out[:start], request, UnableToComply, nil, &Error{Detail: ErrTooLarge.Error()})
	}
	putUint24(out[start+1:], len(out)-start)
	return out
}
