package serving

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

// This file relays enrolment, PATH and FILTER between the HSS and whoever may ask.

const relaysPerDevice = 2

// client is a gateway, or else a device.
type client struct {
	gateway *gateway
	conn    Conn
}

type relay struct {
	client client
	rid    group.RID
	group  group.ID
}

// FromDevice takes the envelope of a Generic NAS Transport from an attached
// device that is no gateway: PATH-REQUEST, or ENROL or ENROL-PROOF for its own IMSI.
// If it fails, the device has been sent STATUS, unless the envelope could not be read.
func (e *Engine) FromDevice(now time.Time, conn Conn, imsi eps.IMSI, serving eps.PLMN, envelope []byte) error {
	m, err := group.ParseSingle(envelope)
	if err != nil || m.Type == group.TypeStatus {
		return err
	}
	block, from := m.Blocks[0], client{conn: conn}
	to, net, err := Subject(m.Type, block.Content)
	switch {
	case err != nil:
	case (m.Type == group.TypeEnrol || m.Type == group.TypeEnrolProof) && to.IMSI == imsi,
		m.Type == group.TypePathRequest && net == group.LTE(serving):
		err = e.relay(now, from, relaysPerDevice, to, m.Type, block)
	default:
		err = fmt.Errorf("%w: %v is not this device's to send", ErrRefused, m.Type)
	}
	if err != nil {
		e.deliver(from, block.RID, status(err))
	}
	return err
}

func (e *Engine) relayFromGateway(now time.Time, g *gateway, t group.Type, block group.Block) error {
	to, net, err := Subject(t, block.Content)
	switch {
	case err != nil:
	case t == group.TypePathRequest:
		err = g.speaksIn(to.Group, net)
	case t == group.TypeFilterRequest:
		err = g.speaksFor(to.Group)
	}
	if err != nil {
		return err
	}
	return e.relay(now, client{gateway: g}, e.cfg.Limits.Requests/gatewayShare, to, t, block)
}

// Subject returns what a request that may be relayed is about: its IMSI or
// Group, and the network that it names.
func Subject(t group.Type, content []byte) (Request, group.Net, error) {
	switch t {
	case group.TypeEnrol:
		m, err := group.ParseEnrol(content)
		return Request{IMSI: m.IMSI}, "", err
	case group.TypeEnrolProof:
		m, err := group.ParseEnrolProof(content)
		return Request{IMSI: m.IMSI}, "", err
	case group.TypePathRequest:
		m, err := group.ParsePathRequest(content)
		return Request{Group: m.Group}, m.Net, err
	case group.TypeFilterRequest:
		m, err := group.ParseFilterRequest(content)
		return Request{Group: m.Group}, "", err
	}
	return Request{}, "", ErrUnsupported
}

func (e *Engine) relay(now time.Time, from client, share int, to Request, t group.Type, block group.Block) error {
	if e.relays[from] >= share || e.relayed >= e.cfg.Limits.Requests {
		return ErrBusy
	}
	e.relays[from]++
	e.relayed++
	e.ask(now, relay{from, block.RID, to.Group}, to, group.Message{Type: t, Blocks: []group.Block{block}})
	return nil
}

func (r relay) rids() []group.RID { return []group.RID{r.rid} }

func (r relay) answered(e *Engine, _ time.Time, answers []group.Raw) {
	switch g := r.client.gateway; {
	case answers[0].Kind == group.TypeWelcome:
		e.grants.Welcomed()
	case answers[0].Kind == group.TypeFilter && g != nil:
		g.rekeys[r.group] = true
	}
	r.end(e, answers[0])
}

// failed never says "refused": the HSS may have taken a proof whose answer is lost,
// and on a refusal the device would erase that KD.
func (r relay) failed(e *Engine, _ time.Time, err error) {
	if errors.Is(err, ErrUnsupported) {
		r.end(e, group.Unsupported)
	} else {
		r.end(e, group.Busy)
	}
}

func (r relay) end(e *Engine, answer group.Body) {
	e.relayed--
	e.relays[r.client]--
	if e.relays[r.client] == 0 {
		delete(e.relays, r.client)
	}
	e.deliver(r.client, r.rid, answer)
}

func (e *Engine) deliver(to client, rid group.RID, body group.Body) {
	if g := to.gateway; g == nil {
		e.out.ToDevices = append(e.out.ToDevices, Downlink[Conn]{to.conn, group.Encode(group.Common, rid, body)})
	} else if e.gateways[g.peer] == g {
		e.send(g, group.NewMessage(group.Common, rid, body))
	}
}
