package wifi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eap/eapradius"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/trace"
)

// ErrNoAnswer reports a server that stays silent, as one does for a wrong secret.
var ErrNoAnswer = errors.New("the RADIUS server does not answer")

// AccessPointConfig configures an AccessPoint.
type AccessPointConfig struct {
	Server netip.AddrPort
	Secret string
	// Source is the address to send from: by default the loopback address.
	Source netip.Addr
	// Retry is the first pause before a request is sent again, by default 2 s. It
	// doubles for each of Tries, by default 4 (RFC 5080 2.2.1).
	Retry time.Duration
	Tries int

	Machine host.Machine
}

// maxRounds ends a conversation that a server would never end.
const maxRounds = 50

// AccessPoint is a RADIUS client that passes EAP through (RFC 3579). It is safe
// for concurrent use, and has up to 256 requests open.
type AccessPoint struct {
	cfg    AccessPointConfig
	secret []byte
	hooks  trace.Hooks
	conn   udp.Conn
	addr   netip.AddrPort

	free    chan uint8 // identifiers, the longest unused first
	open    [256]atomic.Pointer[call]
	closed  chan struct{}
	reading sync.WaitGroup
}

type call struct {
	request []byte
	reply   chan *radius.Packet
}

// NewAccessPoint opens a socket on a free port.
func NewAccessPoint(cfg AccessPointConfig, hooks trace.Hooks) (*AccessPoint, error) {
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	cfg.Server = udp.Unmap(cfg.Server)
	if cfg.Server.Addr().Is6() {
		loopback = netip.IPv6Loopback()
	}
	cfg.Retry, cfg.Tries = cmp.Or(cfg.Retry, 2*time.Second), cmp.Or(cfg.Tries, 4)
	conn, addr, err := udp.Listen(cfg.Machine, netip.AddrPortFrom(cmp.Or(cfg.Source, loopback), 0))
	if err != nil {
		return nil, err
	}
	ap := &AccessPoint{cfg: cfg, secret: []byte(cfg.Secret), hooks: hooks, conn: conn, addr: addr, closed: make(chan struct{})}
	ap.free = make(chan uint8, len(ap.open))
	for id := range ap.open {
		ap.free <- uint8(id)
	}
	ap.reading.Go(func() {
		udp.Serve(conn, ap.receive)
		close(ap.closed)
	})
	return ap, nil
}

// Close closes the socket, and fails the log-ins that are under way.
func (ap *AccessPoint) Close() error {
	defer ap.reading.Wait()
	return ap.conn.Close()
}

// LogIn logs a station in, and checks that it has the key that the server sent.
func (ap *AccessPoint) LogIn(ctx context.Context, s *Station) (Login, error) {
	return s.LogIn(time.Now, ap.Link(ctx))
}

// Link returns the link of a station that has associated.
func (ap *AccessPoint) Link(ctx context.Context) Link {
	return func(peer *eap.Peer) error { return ap.converse(ctx, peer) }
}

func (ap *AccessPoint) converse(ctx context.Context, peer *eap.Peer) error {
	response, err := peer.Receive(time.Now(), eap.Packet{Code: eap.Request, Type: eap.Identity}.Append(nil))
	if err != nil {
		return err
	}
	identity, _ := eap.Parse(response)
	var state []byte
	for range maxRounds {
		reply, err := ap.exchange(ctx, accessRequest(identity.Data, state, response))
		if err != nil {
			return err
		}
		packet, ok := eapradius.EAP(reply)
		if !ok && reply.Code == radius.CodeAccessReject {
			packet = eap.Packet{Code: eap.Failure, ID: response[1]}.Append(nil)
		}
		response, err = peer.Receive(time.Now(), packet)
		if err != nil {
			return fmt.Errorf("the station ignored the %v: %w", reply.Code, err)
		}
		if reply.Code != radius.CodeAccessChallenge || peer.Done() {
			return agreed(peer, reply)
		}
		state = reply.Get(rfc2865.State_Type)
	}
	return fmt.Errorf("the conversation has not ended after %d rounds", maxRounds)
}

func accessRequest(identity, state, response []byte) *radius.Packet {
	p := radius.New(radius.CodeAccessRequest, nil)
	p.Add(rfc2865.UserName_Type, identity)
	p.Add(rfc2865.NASIdentifier_Type, []byte("covey"))
	p.Add(rfc2865.NASPortType_Type, radius.NewInteger(uint32(rfc2865.NASPortType_Value_Wireless80211)))
	if state != nil {
		p.Add(rfc2865.State_Type, state)
	}
	eapradius.AddEAP(p, response)
	return p
}

// agreed stands in for the four-way handshake, which fails unless both have the MSK.
func agreed(peer *eap.Peer, reply *radius.Packet) error {
	keys, succeeded := peer.Keys()
	switch {
	case !peer.Done() || succeeded != (reply.Code == radius.CodeAccessAccept):
		return fmt.Errorf("the %v holds an EAP packet that says otherwise", reply.Code)
	case !succeeded:
		return nil
	}
	msk, err := eapradius.MSK(reply)
	if err == nil && !msk.Equal(keys.MSK) {
		err = errors.New("the MPPE keys are not the station's MSK")
	}
	return err
}

// exchange gives a request an identifier, signs it, and sends it until a genuine reply comes.
func (ap *AccessPoint) exchange(ctx context.Context, p *radius.Packet) (*radius.Packet, error) {
	select {
	case p.Identifier = <-ap.free:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	defer func() {
		ap.open[p.Identifier].Store(nil)
		ap.free <- p.Identifier
	}()
	p.Secret = ap.secret
	request, err := eapradius.Seal(p)
	if err != nil {
		return nil, err
	}
	c := &call{request, make(chan *radius.Packet, 1)}
	ap.open[p.Identifier].Store(c)
	for try := range ap.cfg.Tries {
		ap.hooks.Packet(trace.Packet{Link: trace.RADIUS, Sent: true, Local: ap.addr, Remote: ap.cfg.Server, Data: request})
		if _, err := ap.conn.WriteToUDPAddrPort(request, ap.cfg.Server); err != nil {
			return nil, err
		}
		select {
		case reply := <-c.reply:
			return reply, nil
		case <-time.After(ap.cfg.Retry << try):
		case <-ap.closed:
			return nil, net.ErrClosed
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return nil, fmt.Errorf("%w at %v", ErrNoAnswer, ap.cfg.Server)
}

func (ap *AccessPoint) receive(from netip.AddrPort, b []byte) {
	ap.hooks.Packet(trace.Packet{Link: trace.RADIUS, Local: ap.addr, Remote: from, Data: b})
	if from != ap.cfg.Server || len(b) < 2 {
		return
	}
	slot := &ap.open[b[1]]
	c := slot.Load()
	if c == nil {
		return
	}
	reply, err := eapradius.OpenReply(b, c.request, ap.secret)
	if err != nil {
		return
	}
	first := slot.CompareAndSwap(c, nil)
	if first {
		c.reply <- reply
	}
}
