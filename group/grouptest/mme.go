package grouptest

import (
	"errors"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// This file stands in for the MME's NAS behind a round: it accepts every candidate, and keeps what they send.

// Context is what the MME has of a member that a round has registered.
type Context struct {
	Security nas.Security
	Request  group.Request
	Route    serving.Route
	// Uplinks are the plain messages that have verified, of which Attach Complete is the first.
	Uplinks [][]byte
}

// Accept registers a candidate. Its M-TMSI is its place in Contexts, from 1.
func (l *Lab) Accept(c serving.Candidate) {
	algs := group.Algorithms{EEA: nas.EEA2, EIA: nas.EIA2}
	context := &Context{Security: algs.Security(c.Key, c.Box)}
	context.Request, _ = group.OpenRequest(c.Key, c.Box)
	l.Contexts, l.latest[c.IMSI] = append(l.Contexts, context), context

	activate := &nas.ActivateDefaultBearerRequest{
		ESMHeader: nas.ESMHeader{EBI: 5, PTI: 1}, QoS: eps.QoS{QCI: 9}, APN: "internet",
		Address: eps.PDNAddress{Type: eps.IPv4, IPv4: netip.MustParseAddr("10.45.0.2")},
	}
	accept := &nas.AttachAccept{
		Result: nas.AttachedEPSOnly, T3412: nas.NewTimer(time.Hour), TAIs: nas.TAIList{{PLMN: PLMN, TAC: 1}},
		GUTI: eps.GUTI{GUMMEI: MME, MTMSI: eps.MTMSI(len(l.Contexts))}, ESM: check.Must(nas.Append(nil, activate)),
		Features: nas.NetworkCPCIoT,
	}
	item := check.Must(group.SealItem(&context.Security, check.Must(nas.Append(nil, accept)), nas.Downlink))
	l.Engine.Decide(c.Place, group.Outcome{Algorithms: algs, Item: item})
}

// Context returns the member's latest, or nil.
func (m *Member) Context() *Context { return m.lab.latest[m.IMSI] }

func (l *Lab) takeUplinks(m serving.Uplinks) {
	accepted := group.NewBitmap(len(m.Uplinks))
	for i, u := range m.Uplinks {
		if u.STMSI.MTMSI == 0 || int(u.STMSI.MTMSI) > len(l.Contexts) {
			continue
		}
		c := l.Contexts[u.STMSI.MTMSI-1]
		plain, _, err := group.OpenItem(&c.Security, u.Item, nas.Uplink)
		if err == nil {
			c.Uplinks, c.Route = append(c.Uplinks, plain), serving.Route{Peer: m.Peer, Gateway: m.RID.Gateway(), Handle: u.Handle}
		}
		if err == nil || errors.Is(err, nas.ErrReplay) {
			accepted.Set(i)
		}
	}
	l.Engine.Acknowledge(m.Peer, m.RID, accepted)
}

// SendDown sends a NAS message to a relayed member.
func (l *Lab) SendDown(m *Member, msg nas.Message) {
	c := m.Context()
	l.Engine.SendDown(c.Route, check.Must(group.SealItem(&c.Security, check.Must(nas.Append(nil, msg)), nas.Downlink)))
	l.tickEngine()
}
