package mme

import (
	"errors"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// This file checks the items of NAS-UP, each alone. One that fails changes
// nothing, since anyone on the way may have made it.

const (
	uplinkProcedure   = "relayed uplink"
	copyProcedure     = "repeated uplink"
	downlinkProcedure = "relayed downlink"
)

// Why an item is not accepted, beside the errors of its key.
var (
	errNoMember     = errors.New("its S-TMSI is not that of a member which a round of this group has registered")
	errNoArea       = errors.New("its gateway has no served tracking area in the network where the member is registered")
	errTooEarly     = errors.New("the member has not been sent Attach Accept")
	errNotRelayed   = errors.New("such a message is not relayed")
	errOwnRadio     = errors.New("of a member with a radio, only Attach Complete is relayed")
	errCountInDoubt = errors.New("its stored COUNTs are in doubt, so it must join a round")
	errDetached     = errors.New("the member is not registered, and must join a round")
)

// errNotYet is for a good item that must come again. Its COUNT is not spent.
var errNotYet = errors.New("the member's earlier readings still wait for the HSS or the SGW")

// onUplinks answers a NAS-UP. NAS-ACK leaves as any S1 message does, once the COUNTs are stored.
// It cannot say "not yet", so then none leaves: the gateway repeats the block, whose other items are by then copies.
func (m *core) onUplinks(batch serving.Uplinks) {
	accepted, decided := group.NewBitmap(len(batch.Uplinks)), true
	for i, up := range batch.Uplinks {
		d := m.bySTMSI(up.STMSI)
		switch {
		case d == nil || d.relay == nil || d.relay.group != batch.Group:
			m.report(uplinkProcedure, 0, time.Time{}, resultRefused, errNoMember.Error())
		case d.relay.last == up.Item.Tag() && up.Item.Verify(d.security.KASME, nas.Uplink):
			accepted.Set(i)
			m.report(copyProcedure, 0, time.Time{}, trace.Success, "")
		default:
			err := m.onItem(d, up, serving.Route{Peer: batch.Peer, Gateway: batch.RID.Gateway(), Handle: up.Handle})
			if errors.Is(err, errNotYet) {
				decided = false
				m.report(uplinkProcedure, d.imsi, time.Time{}, "put off", err.Error())
				continue
			}
			if err != nil {
				m.report(uplinkProcedure, d.imsi, time.Time{}, resultRefused, err.Error())
				continue
			}
			d.relay.last = up.Item.Tag()
			accepted.Set(i)
			m.report(uplinkProcedure, 0, time.Time{}, trace.Success, "")
		}
	}
	if decided {
		m.groups.engine.Acknowledge(batch.Peer, batch.RID, accepted)
	}
}

// onItem verifies an item that is not a copy of the last, and returns why it was not served.
func (m *core) onItem(d *device, up group.Uplink, route serving.Route) error {
	trial := d.security
	plain, count, err := group.OpenItem(&trial, up.Item, nas.Uplink)
	if err != nil {
		return err
	}
	msg, malformed := m.codec.Decode(plain, nas.Uplink)
	at := m.locateGateway(route.Peer, d.tai.PLMN)
	if err := d.mayRelay(msg, at); err != nil {
		return err
	}
	expected := d.security.UplinkCount
	d.security = trial
	m.verified(d, count, expected)
	if d.keyUnsafe {
		if d.conn != nil {
			d.conn.release(s1ap.CauseNormalRelease)
		}
		return errCountInDoubt
	}
	m.hear(d)
	m.confirmGUTIByUse(d, up.STMSI)
	in := uplink{plain: plain, verified: true, count: count, sender: d}
	if !d.isRelayed() {
		return d.onRelayedAttachComplete(msg, in)
	}
	d.relay.route, d.idleSince = route, m.now
	c := m.openRelayed(d)
	c.moveToGateway(at)
	if err := d.barred(); err != nil && d.state != deregistered { // on this gateway's radio type
		m.detachByNetwork(d, nas.ReattachRequired, err.Error())
		return errDetached
	}
	err = malformed
	if err != nil {
		c.malformed(in, err)
	} else {
		err = c.serveItem(msg, in)
	}
	if isCall := c.inService || c.waiting.name != noWait; !isCall && (d.dataWaiting || d.pendingDetach != 0) {
		m.callMember(d) // opening the connection has stopped the paging
	}
	return err
}

// mayRelay returns why a message, which is nil if it is malformed, may not come from d as an item.
func (d *device) mayRelay(msg nas.Message, at gatewayLocation) error {
	switch msg.(type) {
	case *nas.AttachRequest, *nas.ServiceRequest, *nas.ExtendedServiceRequest, *nas.ControlPlaneServiceRequest:
		return errNotRelayed
	}
	switch _, completes := msg.(*nas.AttachComplete); {
	case d.state == attaching && !d.accepted:
		return errTooEarly
	case !d.isRelayed() && !completes:
		return errOwnRadio
	case d.isRelayed() && !at.isValid():
		return errNoArea
	case d.mustPutOff(msg):
		return errNotYet
	}
	return nil
}

// mustPutOff reports whether to take msg now could lose a reading that NAS-ACK has accepted.
func (d *device) mustPutOff(msg nas.Message) bool {
	held := 0
	for _, t := range d.held {
		if _, is := t.(heldReading); is {
			held++
		}
	}
	if _, isReading := msg.(*nas.ESMDataTransport); isReading {
		return held >= maxHeld || len(d.s11.calls) >= maxCalls/2 // which leaves room for those that are held
	}
	return held > 0 // it might end the session
}

// onRelayedAttachComplete takes the one item of a member with a radio. After a restart it is registered already.
func (d *device) onRelayedAttachComplete(msg nas.Message, in uplink) error {
	if d.awaitsFirstUplink() {
		d.conn.handle(msg, in)
	}
	return d.checkRegistered()
}

// serveItem passes a relayed member's message to its procedure.
func (c *conn) serveItem(msg nas.Message, in uplink) error {
	d := c.dev
	switch msg.(type) {
	case *nas.DetachRequest, *nas.DetachAccept:
		c.handle(msg, in)
		return nil
	case *nas.AttachComplete:
	default:
		d.completeRegistration()
	}
	if _, isUpdate := msg.(*nas.TAURequest); !isUpdate && (!c.inService || d.state == deregistered) {
		c.onServiceRequest(serviceRequest{implied: true}, in)
		if d.state == deregistered || c.releasing {
			return errDetached
		}
	}
	c.handle(msg, in)
	return d.checkRegistered()
}

func (d *device) checkRegistered() error {
	if d.state != registered {
		return errDetached
	}
	return nil
}

// requireRound takes the place of a new authentication, which only a round can give a relayed member.
func (c *conn) requireRound(why string) { c.core.detachByNetwork(c.dev, nas.ReattachRequired, why) }
