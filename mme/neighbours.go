package mme

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/trace"
)

// HandoverConfig is about devices that move.
type HandoverConfig struct {
	// Timeout is how long an S1 handover may take, until the device arrives.
	Timeout time.Duration `yaml:"timeout"`
	// ReleaseDelay is how much longer the source is kept, to forward data.
	ReleaseDelay time.Duration `yaml:"release_delay"`
	// Neighbours are the only MMEs with which devices and their keys are exchanged.
	Neighbours []Neighbour `yaml:"neighbours"`
	// SEGHASENBs are the ids of the eNBs that send and take bundles.
	SEGHASENBs []uint32 `yaml:"seghas_enbs"`
}

// Neighbour is another MME that uses the same SGWs. Its networks, group and
// code are as in its own configuration, and its address is its s11.listen.
type Neighbour struct {
	Address  netip.AddrPort `yaml:"address"`
	Networks []Network      `yaml:"networks"`
	GroupID  eps.MMEGroupID `yaml:"group_id"`
	Code     eps.MMECode    `yaml:"code"`
}

func (c HandoverConfig) validate() error {
	for i, n := range c.Neighbours {
		if err := n.validate(); err != nil {
			return conf.Under(fmt.Sprint("neighbours.", i), err)
		}
	}
	return cmp.Or(
		require(c.Timeout > 0, "timeout", "must be above zero"),
		require(c.ReleaseDelay >= 0, "release_delay", "must not be negative"),
	)
}

func (n Neighbour) validate() error {
	return cmp.Or(
		require(n.Address.IsValid() && n.Address.Port() != 0, "address", "needs an address and a port"),
		Config{Networks: n.Networks}.validateNetworks(),
	)
}

// AddNeighbour is for an MME whose address was not known when this one started.
func (s *Server) AddNeighbour(n Neighbour) error {
	if err := n.validate(); err != nil {
		return err
	}
	reply := make(chan struct{})
	_, added := query(s, newNeighbour{n, reply}, reply)
	if !added {
		return errors.New("the MME is closed or stalled")
	}
	return nil
}

func (m *core) neighbour(is func(Neighbour) bool) *Neighbour {
	if i := slices.IndexFunc(m.cfg.Handover.Neighbours, is); i >= 0 {
		return &m.cfg.Handover.Neighbours[i]
	}
	return nil
}

func (m *core) neighbourServing(tai eps.TAI) *Neighbour {
	return m.neighbour(func(n Neighbour) bool {
		return slices.ContainsFunc(n.Networks, func(net Network) bool { return net.PLMN == tai.PLMN && slices.Contains(net.TACs, tai.TAC) })
	})
}

func (m *core) neighbourNamed(name eps.GUMMEI) *Neighbour {
	return m.neighbour(func(n Neighbour) bool {
		return n.GroupID == name.Group && n.Code == name.Code &&
			slices.ContainsFunc(n.Networks, func(net Network) bool { return net.PLMN == name.PLMN })
	})
}

// mobility is what the core knows of devices that move.
type mobility struct {
	open int // handovers that are not closed
	// byTEID has the handovers that another MME takes part in, and arriving those that it began.
	byTEID   map[eps.TEID]*handover
	arriving map[eps.IMSI]*handover
	// leaving has the devices whose tracking area update is at another MME.
	leaving map[eps.IMSI]*outgoingContext
	// unpacking is set while a PDU from a bundle is processed.
	unpacking  *member
	bundling   map[*enb]struct{} // eNBs for which something waits
	gatherings map[gatheringID]*gathering
}

func newMobility() mobility {
	return mobility{
		byTEID: map[eps.TEID]*handover{}, arriving: map[eps.IMSI]*handover{}, leaving: map[eps.IMSI]*outgoingContext{},
		bundling: map[*enb]struct{}{}, gatherings: map[gatheringID]*gathering{},
	}
}

// ownS10 returns an F-TEID that no handover has.
func (m *core) ownS10() eps.Tunnel {
	for {
		if teid := eps.TEID(m.random.Uint32()); teid != 0 && m.mobility.byTEID[teid] == nil {
			return eps.Tunnel{Addr: m.local, TEID: teid}
		}
	}
}

// isS10 reports whether a request is of a kind that MMEs send.
func isS10(msg gtp.Message) bool {
	switch msg.(type) {
	case *gtp.ContextRequest, *gtp.ForwardRelocationRequest, *gtp.ForwardAccessContextNotification,
		*gtp.ForwardRelocationCompleteNotification, *gtp.RelocationCancelRequest:
		return true
	}
	return false
}

func (m *core) onS10(in *gtp.Incoming) {
	if m.neighbour(func(n Neighbour) bool { return n.Address == in.Peer }) == nil {
		m.gtp.Refuse(in, 0, gtp.InvalidPeer)
		m.hooks.Outcome(trace.Outcome{Link: trace.S10, Procedure: in.Type.String(), Result: "refused",
			Detail: fmt.Sprintf("%v is not under handover.neighbours", in.Peer)})
		return
	}
	switch req := in.Message.(type) {
	case *gtp.ContextRequest:
		m.onContextRequest(in, req)
	case *gtp.ForwardRelocationRequest:
		m.onForwardRelocationRequest(in, req)
	case *gtp.ForwardAccessContextNotification:
		m.onForwardAccessContext(in, req)
	case *gtp.ForwardRelocationCompleteNotification:
		m.onForwardRelocationComplete(in)
	case *gtp.RelocationCancelRequest:
		m.onRelocationCancelRequest(in, req)
	}
}

// traceS10 adds an answer to a device's ladder, if one came.
func (m *core) traceS10(imsi eps.IMSI, r gtpResult) {
	if r.err == nil {
		m.step(imsi, trace.S10, false, r.in.Type.String())
	}
}

func (m *core) replyS10(imsi eps.IMSI, in *gtp.Incoming, teid eps.TEID, msg gtp.Message) {
	m.step(imsi, trace.S10, true, msg.Type().String())
	if err := m.gtp.Reply(in, teid, msg); err != nil {
		m.log.Warn("cannot answer on S10", "imsi", imsi, "message", msg.Type(), "cause", err)
	}
}
